"""Automatic frequency control for a recording: follows a drifting signal, and finds a lost one.

A synchroniser runs ahead of the output and measures the frequency of every burst. When the signal
has moved by half the synchroniser's capture range, the output is retuned. That is done exactly at
the start of a burst, so no burst suffers a frequency step. A drift that is too fast for the
receiver to track within a burst is removed by sweeping the output's oscillator along with it.

Stretches in which no burst was found are searched across the whole spectrum. A signal found there
gets a second synchroniser. The first one keeps running and has priority, so a transmitter that
only paused is not lost to another one elsewhere in the band.

Following costs about two thirds as much as receiving. So once the signal is steady, a stretch of
samples is skipped, and only the first burst after it is measured. If that burst has moved or does
not come, the skipped samples are followed after all. What this misses is a steady signal that
leaves its frequency and returns to it within one such stretch.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .burst_scout import BurstScout, capture_range_hz, latency
from .samples import SampleBuffer
from .signal_search import SpectrumSearch, Tuner, Tuning

# A track can retune this often. With 60 kHz in reserve, that allows a drift of 3 MHz/s.
_STEP_S = 0.02
# A signal that has moved by less than this share of the capture range counts as stationary. At
# 15 kHz, that is well above the scatter that fading gives the measured offsets.
_STATIONARY_SHARE = 1 / 8
# The drift is the slope of a line through the frequencies of up to this many bursts on each side.
_FITTED_BURSTS = 4
# The line must rise by this many times the scatter about it, which excludes hops and fading.
_LEAST_RISE = 20
# The receiver itself tracks a slower drift. The value was chosen by trial with narrow-15k.
_LEAST_DRIFT_HZ_PER_S = 30e3
# A signal is steady once this many bursts in a row have come at one frequency.
_STEADY_BURSTS = 8
# A steady signal is measured again after this long, or after this many samples (64 MB) if sooner.
_SKIPPED_S = 1.0
_MAX_SKIPPED_SAMPLES = 1 << 23


class _Located(NamedTuple):
    """A burst, with its range in the recording's samples and its own frequency as a tuning."""

    start: int
    end: int
    tuning: Tuning
    has_priority: bool


class _Steering:
    """Decides when a tuner must move to stay with a signal."""

    def __init__(self, tuning: Tuning) -> None:
        self.tuner = Tuner(tuning)
        self._range_hz = capture_range_hz(tuning.profile)
        self.first_hz: float | None = None

    def is_near(self, signal: Tuning) -> bool:
        tuning = self.tuner.tuning
        error_hz = abs(signal.offset_hz - tuning.offset_hz)
        return signal.swap_iq == tuning.swap_iq and error_hz <= self._range_hz / 2

    def follow(self, signal: Tuning) -> bool:
        """Takes the place of a burst, and returns whether the tuner was moved there."""
        if self.first_hz is None:
            self.first_hz = signal.offset_hz
        tuning = self.tuner.tuning
        is_stationary = abs(signal.offset_hz - self.first_hz) < _STATIONARY_SHARE * self._range_hz
        is_in_range = (
            signal.swap_iq == tuning.swap_iq
            and abs(signal.offset_hz - tuning.offset_hz) <= self._range_hz
        )
        if self.is_near(signal) or (is_stationary and is_in_range):
            return False
        self.tuner.tuning = signal
        return True


class _Track:
    """A synchroniser that stays with one signal, from sample `origin` of the recording on."""

    def __init__(self, tuning: Tuning, origin: int = 0, has_priority: bool = False) -> None:
        self.steering = _Steering(tuning)
        self._scout = BurstScout(tuning.profile, tuning.antennas)
        self._origin = origin
        self._position = origin
        self._has_priority = has_priority
        self._ratio = tuning.rate_hz / tuning.profile.sample_rate_hz
        self._step = round(_STEP_S * tuning.rate_hz)
        # A burst is reported late, so this records from which sample on each tuning applied.
        self._history = deque([(origin, tuning)])
        self._last: _Located | None = None
        self._steady_bursts = 0

    @property
    def is_steady(self) -> bool:
        return self._steady_bursts >= _STEADY_BURSTS

    def resumed_at(self, origin: int) -> "_Track":
        """Returns a track that carries on from a later sample. This one stays as it is."""
        track = _Track(self.steering.tuner.tuning, origin, self._has_priority)
        track.steering.first_hz = self.steering.first_hz
        track._last = self._last
        track._steady_bursts = self._steady_bursts
        return track

    def scan(self, chunk: Array) -> list[_Located]:
        located = []
        for first in range(0, len(chunk), self._step):
            part = chunk[first : first + self._step]
            self._position += len(part)
            located += self._locate(self.steering.tuner(part))
        return located

    def finish(self) -> list[_Located]:
        return self._locate(self.steering.tuner.finish())

    def _locate(self, baseband: Array) -> list[_Located]:
        located = []
        for sighting in self._scout(baseband):
            start = self._origin + round(sighting.start * self._ratio)
            end = self._origin + round(sighting.end * self._ratio)
            while len(self._history) > 1 and self._history[1][0] <= start:
                self._history.popleft()
            tuning = self._history[0][1]
            signal = tuning._replace(offset_hz=round(tuning.offset_hz + sighting.burst.cfo_hz, -2))
            burst = _Located(start, end, signal, self._has_priority)
            is_steady = self._last is not None and _is_unmoved(self._last, burst)
            self._steady_bursts = self._steady_bursts + 1 if is_steady else 1
            self._last = burst
            located.append(burst)
        if located and self.steering.follow(located[-1].tuning):
            self._history.append((self._position, self.steering.tuner.tuning))
        return located


class SignalFollower:
    """Turns a recording's chunks into chunks at the profile's rate, with the signal centred.

    It starts at `tuning`, and also monitors `alternative`. `may_search` allows the search for a
    lost signal. Afterwards, `first_tuning` is the tuning at the first burst, `retunes` counts the
    later jumps and the sweeps, and `span_hz` holds the frequencies of the first and last bursts.
    """

    def __init__(self, tuning: Tuning, may_search: bool, alternative: Tuning | None = None) -> None:
        self.first_tuning = tuning
        self.retunes = 0
        self.span_hz: tuple[float, float] | None = None
        self._output = _Steering(tuning)
        self._main = _Track(tuning, has_priority=True)
        self._other: _Track | None = None
        if alternative and not self._output.is_near(alternative):
            self._other = _Track(alternative)
        centre = tuning._replace(offset_hz=0.0, swap_iq=False)
        self._search = SpectrumSearch(centre, (), True, True) if may_search else None
        ratio = tuning.rate_hz / tuning.profile.sample_rate_hz
        self._latency = round(latency(tuning.profile) * ratio)
        self._symbol = round(tuning.profile.fft_size * ratio)
        self._buffer = SampleBuffer(tuning.antennas)
        self._located: list[_Located] = []
        # This is the end of the last burst that the output was tuned to.
        self._busy_until = 0
        self._has_ended = False
        self._recent: deque[_Located] = deque(maxlen=_FITTED_BURSTS)
        # One latency lets the tracks report every burst, and a second lets searches overlap.
        self._held = 2 * self._latency
        self._skipped = min(round(_SKIPPED_S * tuning.rate_hz), _MAX_SKIPPED_SAMPLES)

    def __call__(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """An empty chunk marks a pause. It is passed on, after all the samples before it."""
        stream = iter(chunks)
        for chunk in stream:
            yield from self._follow(chunk)
            if self._may_skip():
                yield from self._skip(stream)
        self._has_ended = True
        for track in self._tracks():
            self._located += track.finish()
        yield from self._release(self._buffer.end)
        yield self._output.tuner.finish()

    def _follow(self, chunk: Array) -> Iterator[Array]:
        buffer = self._buffer
        if not len(chunk):
            yield from self._release(buffer.end)
            yield chunk
            return
        buffer.append(chunk)
        for track in self._tracks():
            self._located += track.scan(chunk)
        if buffer.end - buffer.start >= self.first_tuning.window_samples + self._held:
            yield from self._release(buffer.end - self._held)

    def _may_skip(self) -> bool:
        return self._main.is_steady and not self._other and not self._output.tuner.drift_hz_per_s

    def _skip(self, stream: Iterator[Array]) -> Iterator[Array]:
        """Passes over one stretch of the stream, or follows it if the signal has not stayed."""
        buffer = self._buffer
        yield from self._release(buffer.end - self._held)
        if not self._may_skip():
            return
        chunks: list[Array] = []
        probe = None
        located: list[_Located] = []
        count = 0
        for chunk in stream:
            chunks.append(chunk)
            if not len(chunk) or count >= 2 * self._skipped:
                break
            if count >= self._skipped:
                probe = probe or self._main.resumed_at(buffer.end + count)
                located = probe.scan(chunk)
                if located:
                    break
            count += len(chunk)
        else:
            # The stream has ended, so the bursts in the stretch's last eighth stand for the next.
            if chunks and not probe:
                tail = np.concatenate(chunks[7 * len(chunks) // 8 :])
                probe = self._main.resumed_at(buffer.end + count - len(tail))
                located = probe.scan(tail)
        if probe and located and probe.is_steady:
            self._main = probe
            self._located += located
            for chunk in chunks:
                buffer.append(chunk)
            # The stretch counts as occupied, so that it is not searched for another signal.
            self._busy_until = located[0].start
            yield from self._release(located[0].start)
        else:
            for chunk in chunks:
                yield from self._follow(chunk)

    def _tracks(self) -> list[_Track]:
        return [self._main, self._other] if self._other else [self._main]

    def _release(self, end: int) -> Iterator[Array]:
        """Outputs the samples before `end`, retuning at the starts of bursts where needed."""
        if self._search:
            self._search_gaps(self._search, end)
        if self._other and self._main.steering.is_near(self._other.steering.tuner.tuning):
            self._other = None
        self._located.sort(key=_start)
        while self._located and self._located[0].start < end:
            burst = self._located.pop(0)
            if burst.start + self._symbol < self._busy_until and not burst.has_priority:
                continue
            self._busy_until = burst.end
            tuner = self._output.tuner
            drift = _drift_hz_per_s([*self._recent, burst, *self._located[:_FITTED_BURSTS]])
            self._recent.append(burst)
            if drift or tuner.drift_hz_per_s or not self._output.is_near(burst.tuning):
                yield from self._tuned_until(burst.start)
            self._steer(burst.tuning, drift)
        yield from self._tuned_until(end)

    def _steer(self, signal: Tuning, drift_hz_per_s: float) -> None:
        tuner = self._output.tuner
        is_new_sweep = bool(drift_hz_per_s) and not tuner.drift_hz_per_s
        has_jumped = self._output.follow(signal)
        tuner.drift_hz_per_s = drift_hz_per_s
        if self.span_hz is None:
            self.first_tuning = tuner.tuning
            self.span_hz = (signal.offset_hz, signal.offset_hz)
            has_jumped = False
        self.span_hz = (self.span_hz[0], signal.offset_hz)
        if has_jumped or is_new_sweep:
            self.retunes += 1

    def _tuned_until(self, end: int) -> Iterator[Array]:
        for chunk in self._buffer.take_until(end):
            tuned = self._output.tuner(chunk)
            if len(tuned):
                yield tuned

    def _search_gaps(self, search: SpectrumSearch, end: int) -> None:
        """Searches each stretch without bursts that starts before `end`."""
        position = max(self._buffer.start, self._busy_until)
        while position < end:
            later = [each for each in self._located if each.end > position]
            burst = min(later, key=_start, default=None)
            gap_end = burst.start if burst else self._buffer.end
            if gap_end - position >= self._latency and self._search_gap(search, position, gap_end):
                continue  # What is left of the gap may hold yet another signal.
            position = burst.end if burst else end

    def _search_gap(self, search: SpectrumSearch, first: int, end: int) -> bool:
        """Starts a track if the stretch holds a signal. Returns whether that found bursts there."""
        signal = search(self._buffer.peek(first, end))
        if signal is None or any(track.steering.is_near(signal) for track in self._tracks()):
            return False
        # The new track starts a little early, since a preamble may begin right at `first`.
        origin = max(first - self._symbol, self._buffer.start)
        self._other = _Track(signal, origin)
        located = self._other.scan(self._buffer.peek(origin, self._buffer.end))
        if self._has_ended:
            located += self._other.finish()
        self._located += located
        return any(each.start < end and each.end > first for each in located)


def _drift_hz_per_s(bursts: list[_Located]) -> float:
    """Fits the drift of consecutive bursts by least squares. A slow or unclear one gives 0."""
    hertz = np.array([each.tuning.offset_hz for each in bursts])
    seconds = np.array([(each.start - bursts[0].start) / each.tuning.rate_hz for each in bursts])
    # A line through fewer than four bursts says too little about their scatter.
    if len(bursts) < 4 or np.ptp(hertz) <= _LEAST_DRIFT_HZ_PER_S * np.ptp(seconds):
        return 0.0
    hertz -= hertz.mean()
    seconds -= seconds.mean()
    slope = float(seconds @ hertz / (seconds @ seconds))
    is_clear = abs(slope) * np.ptp(seconds) > _LEAST_RISE * np.std(hertz - slope * seconds)
    return slope if is_clear and abs(slope) > _LEAST_DRIFT_HZ_PER_S else 0.0


def _is_unmoved(earlier: _Located, later: _Located) -> bool:
    """Returns whether two bursts lie at one frequency, but for a drift that needs no sweep."""
    tuning = later.tuning
    limit_hz = _STATIONARY_SHARE * capture_range_hz(tuning.profile)
    elapsed_s = (later.start - earlier.start) / tuning.rate_hz
    # Fading moves the measured frequency of each burst by up to the Doppler shift.
    drift_hz = _LEAST_DRIFT_HZ_PER_S * elapsed_s + 2 * tuning.profile.max_doppler_hz
    return abs(tuning.offset_hz - earlier.tuning.offset_hz) < min(limit_hz, drift_hz)


def _start(burst: _Located) -> int:
    return burst.start
