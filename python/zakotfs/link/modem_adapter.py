"""The adapter between a station's PDUs and the modem's samples. Its clock counts samples."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..coding.mcs import MAX_256QAM_MCS
from ..receive.burst_result import BurstResult
from ..receive.pipeline import Pace, ReceivePipeline
from ..receive.statistics import ANTENNA_SNRS
from ..waveform.crest import best_reduction
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from .protocol.adaptation import GAP_SYMBOLS, slot_formats
from .protocol.connection import Reception, Transmission
from .protocol.mac import Horizon, Mac
from .protocol.pdus import Report

# The station looks for something to send after each step of received samples. This is a fifth of
# a full burst. A shorter step gives quicker ACKs, and costs more processor time.
STEP_S = 0.002
# A receiver with threads of its own may fall this far behind samples that can wait for it. That is
# one full burst for gathering, and one for each of its two stages.
_WAITING_BACKLOG_S = 0.03
# Samples that cannot wait are dropped while the backlog is this multiple of the receiver's limit.
# By then the receiver has shed everything but its search for bursts.
_DROPPING_BACKLOGS = 3
# Rounding a radio's timestamp can move it by one sample, which is no loss.
_TIME_TOLERANCE = 1
# A burst's time is found from the losses of samples before it. There is at most one loss in each
# step, so this many reach back much further than any backlog.
_REMEMBERED_LOSSES = 1000
_NO_SAMPLES = np.empty(0, np.complex64)
_REPEATABLE = Pace()


class ModemAdapter:
    """Joins a station or a hub to the modem. One object serves one thread, which makes all calls
    to the station. With a `pace` that has threads, only the demodulator runs elsewhere.

    `deliver` is called with each packet from the peer. `collect` returns the packets that wait to
    be sent. It is called just before each burst is made, so an instant reply rides with the ACK.
    """

    def __init__(
        self,
        profile: Profile,
        station: Mac,
        deliver: Callable[[bytes], object],
        antennas: int,
        collect: Callable[[], Iterable[bytes]] = tuple,
        pace: Pace = _REPEATABLE,
    ) -> None:
        self.profile = profile
        self._station = station
        self.is_scheduled = station.is_scheduled
        self._deliver = deliver
        self._collect = collect
        self._max_backlog_s = math.inf if pace.sheds else _WAITING_BACKLOG_S
        # Every table that either station can need is built now, as that would stall the samples.
        formats = {each for each in slot_formats(profile) if each}
        self.demodulator = ReceivePipeline(profile, antennas, pace)
        self.demodulator.prepare(formats)
        self._modulators = {
            each: Modulator(profile, profile.burst_format, each, station.low_papr)
            for each in formats
        }
        if station.low_papr:
            for each, mcs in itertools.product(formats, range(MAX_256QAM_MCS + 1)):
                best_reduction(profile, each, mcs)
        self._gap = GAP_SYMBOLS * profile.fft_size
        self.step = math.ceil(STEP_S * profile.sample_rate_hz)
        # This is the radio's time of the first sample, at which the station's clock reads 0.
        self.origin: int | None = None
        # This is the station's clock in samples, which counts the lost ones too.
        self._now = 0
        # Each pair is an index in the demodulator's stream, and the samples lost before it.
        self._losses = deque([(0, 0)], _REMEMBERED_LOSSES)
        # These are the first sample and the end of each span that the demodulator does not get.
        self._deaf: deque[tuple[int, int]] = deque()
        self._is_dropping = False
        self.overflows = 0
        # This is what `transmit` has not yet given out of the current burst.
        self._unsent = _NO_SAMPLES

    @property
    def now_s(self) -> float:
        return self._now / self.profile.sample_rate_hz

    def send(self, packet: bytes) -> None:
        self._station.send(packet, self.now_s)

    def status(self) -> dict[str, Any]:
        shed = self.demodulator.shed_counts()
        return {"time_s": self.now_s} | self._station.status(self.now_s) | shed

    def close(self) -> None:
        """Ends the demodulator's threads, if it has any."""
        self.demodulator.close()

    def receive(self, samples: Array, start: int | None = None) -> None:
        """Takes `(antennas, n)` samples, and delivers the packets that have been completed.

        `start` is the radio's time of the first sample. Without it, no samples are ever lost. The
        caller must not change the samples afterwards.
        """
        if start is not None:
            if self.origin is None:
                self.origin = start
            if start - self.origin > self._now + _TIME_TOLERANCE:
                self._now = start - self.origin
        self._listen(samples)
        for result in self.demodulator.take(self._max_backlog_s):
            if result.header and not result.is_truncated:
                for packet in self._station.receive(self._reception(result), self.now_s):
                    self._deliver(packet)

    def ignore(self, start: int, end: int) -> None:
        """Keeps the samples between two times of the radio from the demodulator.

        On one frequency these hold the node's own burst, or the noise of its antenna switch.
        """
        origin = self.origin or 0
        self._deaf.append((start - origin, end - origin))

    def poll(self, horizon: Horizon | None = None) -> Transmission | None:
        """Gives the station the packets that wait, and returns its next burst if it has one."""
        now_s = self.now_s
        for packet in self._collect():
            self._station.send(packet, now_s)
        return self._station.poll(now_s, horizon or Horizon(now_s, now_s, now_s))

    def modulate(self, sent: Transmission, prefix: int = 0, suffix: int | None = None) -> Array:
        """Returns a burst's samples between runs of zeros. The default `suffix` is its gap."""
        silence = prefix, self._gap if suffix is None else suffix
        modulate = self._modulators[sent.mode.slot_format]
        return modulate([sent.pdu], sent.mode.mcs, sent.block, sent.attempt, silence)

    def transmit(self, out: Array) -> None:
        """Fills `out` with the next samples of a continuous stream, which is zero when idle."""
        while len(out):
            if not len(self._unsent):
                sent = self.poll()
                self._unsent = self.modulate(sent) if sent else _NO_SAMPLES
            count = min(len(out), len(self._unsent))
            if count == 0:
                out[:] = 0
                return
            out[:count] = self._unsent[:count]
            self._unsent = self._unsent[count:]
            out = out[count:]

    def _listen(self, samples: Array) -> None:
        """Demodulates the samples that start now but for the ignored ones, and moves the clock."""
        first = self._now
        end = first + samples.shape[1]
        while self._now < end:
            deaf_from, deaf_until = self._deaf[0] if self._deaf else (end, end)
            if self._now < deaf_from:
                until = min(deaf_from, end)
                self._demodulate(samples[:, self._now - first : until - first])
                self._now = until
            else:
                self._now = max(self._now, min(deaf_until, end))
                if deaf_until <= end:
                    self._deaf.popleft()

    def _demodulate(self, samples: Array) -> None:
        """Gives the demodulator the samples that start now, unless it is too far behind."""
        demodulator = self.demodulator
        if demodulator.backlog_s > _DROPPING_BACKLOGS * demodulator.backlog_limit_s:
            if not self._is_dropping:
                self.overflows += 1
            self._is_dropping = True
            return
        self._is_dropping = False
        lost = self._now - demodulator.samples_put
        if lost != self._losses[-1][1]:
            self._losses.append((demodulator.samples_put, lost))
        demodulator.put(samples)

    def _reception(self, result: BurstResult) -> Reception:
        header = result.header
        assert header
        lost = next((n for at, n in reversed(self._losses) if at <= result.sample), 0)
        return Reception(
            pdu=result.packets[-1].data if result.packets else None,
            block=header.block,
            attempt=header.attempt,
            measured=_report(result),
            duration_s=result.duration_s,
            start_s=(result.sample + lost) / self.profile.sample_rate_hz,
        )


def _report(result: BurstResult) -> Report:
    measured = result.measurements
    snrs_db = [measured[key] for key in ANTENNA_SNRS if key in measured] or [measured["snr_db"]]
    # Maximum-ratio combining adds the antennas' SNRs.
    snr_db = 10 * math.log10(sum(10 ** (each / 10) for each in snrs_db))
    long_echo_s = result.findings.get("needs_max_delay_s", 0.0)
    return Report(snr_db, measured["doppler_spread_hz"], measured["delay_spread_s"], long_echo_s)
