"""The adapter between a station's PDUs and the modem's samples. Its clock counts samples."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..coding.mcs import MAX_256QAM_MCS
from ..receive.burst_result import BurstResult
from ..receive.choice import usual_receiver
from ..receive.demodulator import Demodulator
from ..receive.statistics import ANTENNA_SNRS
from ..waveform.crest import best_reduction
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from .protocol.adaptation import GAP_SYMBOLS, slot_formats
from .protocol.connection import Reception
from .protocol.pdus import Report
from .protocol.station import Station

# The station looks for something to send after each step of received samples. This is a fifth of
# a full burst. A shorter step gives quicker ACKs, and costs more processor time.
STEP_S = 0.002
_NO_SAMPLES = np.empty(0, np.complex64)


class ModemAdapter:
    """Joins a station to the modem. One object serves one thread.

    `deliver` is called with each packet from the peer. `collect` returns the packets that wait to
    be sent. It is called just before each burst is made, so an instant reply rides with the ACK.
    """

    def __init__(
        self,
        profile: Profile,
        station: Station,
        deliver: Callable[[bytes], object],
        antennas: int,
        collect: Callable[[], Iterable[bytes]] = tuple,
    ) -> None:
        self.profile = profile
        self._station = station
        self._deliver = deliver
        self._collect = collect
        # Every table that either station can need is built now, as that would stall the samples.
        formats = {each for each in slot_formats(profile) if each}
        self._demodulator = Demodulator(profile, usual_receiver(profile), antennas)
        self._demodulator.prepare(formats)
        self._modulators = {
            each: Modulator(profile, profile.burst_format, each, station.low_papr)
            for each in formats
        }
        if station.low_papr:
            for each, mcs in itertools.product(formats, range(MAX_256QAM_MCS + 1)):
                best_reduction(profile, each, mcs)
        self._gap = np.zeros(GAP_SYMBOLS * profile.fft_size, np.complex64)
        self.step = math.ceil(STEP_S * profile.sample_rate_hz)
        self._samples_received = 0
        # This is what `transmit` has not yet given out of the current burst.
        self._unsent = _NO_SAMPLES

    @property
    def now_s(self) -> float:
        return self._samples_received / self.profile.sample_rate_hz

    def send(self, packet: bytes) -> None:
        self._station.send(packet, self.now_s)

    def status(self) -> dict[str, Any]:
        return {"time_s": self.now_s} | self._station.status(self.now_s)

    def receive(self, samples: Array) -> None:
        """Takes `(antennas, n)` samples, and delivers the packets that they complete."""
        self._samples_received += samples.shape[1]
        for result in self._demodulator.bursts(samples):
            if not result.header or result.is_truncated:
                continue
            pdu = result.packets[-1].data if result.packets else None
            reception = Reception(
                pdu, result.header.block, result.header.attempt, _report(result), result.duration_s
            )
            for packet in self._station.receive(reception, self.now_s):
                self._deliver(packet)

    def next_burst(self) -> Array:
        """Returns the next burst with its gap, or no samples if there is nothing to send."""
        for packet in self._collect():
            self.send(packet)
        sent = self._station.poll(self.now_s)
        if not sent:
            return _NO_SAMPLES
        modulate = self._modulators[sent.mode.slot_format]
        burst = modulate([sent.pdu], sent.mode.mcs, sent.block, sent.attempt)
        return np.concatenate([burst, self._gap])

    def transmit(self, out: Array) -> None:
        """Fills `out` with the next samples of a continuous stream, which is zero when idle."""
        while len(out):
            if not len(self._unsent):
                self._unsent = self.next_burst()
            count = min(len(out), len(self._unsent))
            if count == 0:
                out[:] = 0
                return
            out[:count] = self._unsent[:count]
            self._unsent = self._unsent[count:]
            out = out[count:]


def _report(result: BurstResult) -> Report:
    measured = result.measurements
    snrs_db = [measured[key] for key in ANTENNA_SNRS if key in measured] or [measured["snr_db"]]
    # Maximum-ratio combining adds the antennas' SNRs.
    snr_db = 10 * math.log10(sum(10 ** (each / 10) for each in snrs_db))
    long_echo_s = result.findings.get("needs_max_delay_s", 0.0)
    return Report(snr_db, measured["doppler_spread_hz"], measured["delay_spread_s"], long_echo_s)
