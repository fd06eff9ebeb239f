"""A link's station between the modem's transmit and receive chains. Its clock counts samples."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array, power
from ..receive.chain import ReceiveChain
from ..receive.decode.packet_decoder import Packet
from ..receive.demodulator import FrontEnd
from ..receive.slot_receiver import SoftSlots
from ..receive.statistics import ANTENNA_SNRS, slot_measures, summarise
from ..recordings.samples import NO_SAMPLES
from ..waveform.burst import Burst, plan_of
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from .protocol.connection import Reception
from .protocol.pdus import Report
from .protocol.station import Station

# The samples that a continuous stream sends before any have come. They cover a burst's decoding.
STREAM_LEAD_S = 0.005
_GAP_SYMBOLS = 3  # after a burst, in which the far end sees the air without us
_STEP_S = 0.002  # the most that is received between two looks at what to send


class Transceiver:
    """`deliver` is called with each packet from the far end. One object serves one thread.

    `collect` gives the packets that are waiting. It is asked just before each burst is made, so
    that an instant reply rides with the acknowledgement.
    """

    def __init__(
        self,
        profile: Profile,
        station: Station,
        deliver: Callable[[bytes], object],
        antennas: int,
        collect: Callable[[], Iterable[bytes]] = tuple,
    ) -> None:
        self.profile, self.antennas = profile, antennas
        self._station, self._deliver, self._collect = station, deliver, collect
        self._front_end, self._chain = (
            FrontEnd(profile, antennas),
            ReceiveChain(profile, "slot", antennas),
        )
        self._modulator = functools.lru_cache(maxsize=4)(functools.partial(Modulator, profile, 2))
        self.samples = 0  # the time
        self._rest = NO_SAMPLES  # of the burst that the stream is sending
        self._measures: list[list[float]] = []  # of the burst being received, as is:
        self._delays = 0.0, 0.0
        self._ended: list[tuple[Burst, Report]] = []

    @property
    def now_s(self) -> float:
        return self.samples / self.profile.sample_rate_hz

    def send(self, packet: bytes) -> None:
        self._station.send(packet, self.now_s)

    def status(self) -> dict[str, Any]:
        return {"time_s": self.now_s} | self._station.status(self.now_s)

    def lead(self) -> Array:
        return np.zeros(round(STREAM_LEAD_S * self.profile.sample_rate_hz), np.complex64)

    def exchange(self, received: Array) -> Array:
        """For `(antennas, n)`, the next n samples of a stream that is zero when idle."""
        out = np.zeros(received.shape[1], np.complex64)
        step = math.ceil(_STEP_S * self.profile.sample_rate_hz)
        for first in range(0, len(out), step):
            self.hear(received[:, first : first + step])
            room = out[first : first + step]
            while len(room) and (len(self._rest) or len(self._fetch())):
                count = min(len(room), len(self._rest))
                room[:count], self._rest, room = (
                    self._rest[:count],
                    self._rest[count:],
                    room[count:],
                )
        return out

    def hear(self, samples: Array) -> None:
        self.samples += samples.shape[1]
        for carriers, marks in self._front_end(samples):
            self._chain.feed(carriers, marks, self._conclude, self._measure)

    def next_burst(self) -> Array:
        """With its gap; empty if there is nothing to send."""
        for packet in self._collect():
            self.send(packet)
        if not (sent := self._station.poll(self.now_s)):
            return NO_SAMPLES
        mcs, slot_format = sent.mode
        samples = self._modulator(slot_format)([sent.frame], mcs, sent.block, sent.attempt)
        return np.concatenate(
            [samples, np.zeros(_GAP_SYMBOLS * self.profile.fft_size, np.complex64)]
        )

    def _fetch(self) -> Array:
        self._rest = self.next_burst()
        return self._rest

    def _measure(self, soft: SoftSlots) -> None:
        measures, stop = slot_measures(soft.statistics), 0
        for burst, first, slots in soft.run.segments:
            start, stop = stop, stop + slots
            if not (burst and burst.header and soft.estimate):
                continue
            if first == 0:
                self._measures = []
                found = soft.run.conditions.get(start * self.antennas)
                spread_s = self._delay_spread_s(
                    soft.estimate.channel[start], soft.estimate.noise[start]
                )
                self._delays = spread_s, found.long_echo_s if found else 0.0
            self._measures += measures[start:stop]
            if first + slots == burst.slots:
                summary = summarise(self.profile, self._measures, 0)
                snrs_db = [summary[key] for key in ANTENNA_SNRS if key in summary] or [
                    summary["snr_db"]
                ]
                snr_db = 10 * math.log10(sum(10 ** (each / 10) for each in snrs_db))
                report = Report(snr_db, summary["doppler_spread_hz"], *self._delays)
                self._ended.append((burst, report))

    def _delay_spread_s(self, channel: Array, noise: Array) -> float:
        """The rms, from the gains' correlation over a quarter turn of the design delay."""
        step = max(self.profile.carriers // (4 * max(self.profile.delay_taps, 1)), 1)
        gains = channel[:, 0, ::step] / np.sqrt(noise + 1e-30)[:, None, None]
        low, high = gains[:, :-1], gains[:, 1:]
        coherence = abs(np.vdot(low, high)) / (
            math.sqrt(power(low).sum() * float(power(high).sum())) + 1e-30
        )
        radians = math.sqrt(-2 * math.log(min(max(1e-3, coherence), 1)))
        return radians / (2 * math.pi * step * self.profile.spacing_hz)

    def _conclude(self, packets: list[Packet]) -> None:
        """Tells the station of the bursts that have ended, decoded or not."""
        frames = {metadata["sample"]: data for data, metadata in packets}
        ended, self._ended = self._ended, []
        for burst, report in ended:
            assert burst.header
            duration_s = plan_of(burst.header).frames / self.profile.spacing_hz
            numbers = burst.header.block, burst.header.attempt
            reception = Reception(frames.get(burst.sample), *numbers, report, duration_s)
            for packet in self._station.hear(reception, self.now_s):
                self._deliver(packet)
