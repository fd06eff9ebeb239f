"""The packets and the channel that every benchmark of a profile uses."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from ..arrays import Array
from ..blocks.channel import channel
from ..blocks.transmitter import transmitter
from ..channels.channel import SCENARIOS
from ..waveform.encoder import BurstEncoder
from ..waveform.profile import Profile
from ..waveform.profiles import load_profile
from ..waveform.shaper import BurstShaper

# The recorded signal, which the runs play in a loop, has at most this many samples and packets.
_MAX_SAMPLES = 1 << 24
_MOST_PACKETS = 200
# These are within 3 dB of each receiver's limit in scenario II at 14 dB.
_HARD_MCS = {"slot": 11, "turbo": 14}


@dataclass(frozen=True)
class Workload:
    """A stream of back-to-back bursts with one packet each, which lasts `seconds`."""

    profile: Profile
    mcs: int
    packet_bytes: int
    scenario: str
    snr_db: float
    receiver: str
    seconds: float
    burst_format: int = 1
    antennas: int = 1
    fading: str = "shift"
    low_papr: bool = False

    def hard(self) -> "Workload":
        """Returns this workload in fast fading at 14 dB, near the receiver's limit."""
        mcs = _HARD_MCS.get(self.receiver, _HARD_MCS["slot"])
        return dataclasses.replace(
            self, scenario="II", snr_db=14, burst_format=2, mcs=mcs, fading="jakes"
        )

    def transmitter(self) -> transmitter:
        """Returns a transmitter that gives each packet a burst of its own."""
        return transmitter(
            self.profile,
            self.mcs,
            burst_format=self.burst_format,
            max_burst_s=0,
            low_papr=self.low_papr,
        )

    @property
    def burst_samples(self) -> int:
        """The length of a burst and the gap after it."""
        shaper = BurstShaper(self.profile, low_papr=self.low_papr)
        burst = BurstEncoder(self.profile, self.burst_format).describe(
            [self.packet_bytes], self.mcs
        )
        return shaper.burst_samples(burst) + shaper.gap

    @property
    def bursts(self) -> int:
        """The number of bursts in a run, which covers every packet at least once."""
        wanted = round(self.seconds * self.profile.sample_rate_hz / self.burst_samples)
        return max(wanted, len(self.packets()))

    def packets(self) -> list[bytes]:
        """Returns the distinct packets, which a run goes through in a loop."""
        rng = np.random.default_rng(0)
        count = _MAX_SAMPLES // self.burst_samples
        return [rng.bytes(self.packet_bytes) for _ in range(min(max(count, 2), _MOST_PACKETS))]

    def record(self, path: Path) -> None:
        """Saves the packets' bursts, each through its own draw of the channel, as complex64."""
        profile = self.profile
        scenario = SCENARIOS[self.scenario]
        graph = gr.top_block()
        sender = self.transmitter()
        fader = channel(
            profile.sample_rate_hz,
            profile.bandwidth_hz,
            **dataclasses.replace(scenario, fading=self.fading).channel_settings,
            snr_db=self.snr_db,
            redraw=True,
            antennas=self.antennas,
        )
        sinks = [blocks.file_sink(gr.sizeof_gr_complex, str(each)) for each in self.files(path)]
        graph.connect(sender, fader)
        for port, sink in enumerate(sinks):
            graph.connect((fader, port), sink)
        graph.start()
        for packet in self.packets():
            sender.send(packet)
        sender.finish()
        graph.wait()
        for sink in sinks:
            sink.close()

    def files(self, path: Path) -> list[Path]:
        """Returns the files in which `record` saves each antenna's samples."""
        return [path, path.with_suffix(".second")][: self.antennas]

    def read(self, path: Path, samples: int) -> Array:
        """Returns the recorded signal as `(antennas, samples)`. A count of -1 reads all."""
        return np.array([np.fromfile(each, np.complex64, samples) for each in self.files(path)])


def hills_workload(seconds: float) -> Workload:
    """Returns the doubly spread workload. At its MCS most bursts need the turbo passes."""
    return Workload(
        load_profile("hills-720k"), 16, 8000, "hills", 20, "turbo", seconds, 3, 1, "jakes"
    )
