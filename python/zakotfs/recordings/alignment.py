"""Aligns the recordings of two independent radios, so that they can be combined as two antennas.

The radios may start at different times, drop samples, and differ in carrier frequency and sample
clock. The second recording y is mapped onto the time of the first, anew for each burst that both
hold. If that burst starts at samples a and b, the output is

    y'[a + n] = y(b + r n) exp(-j 2 pi f n),

where f is the difference of the two measured carrier offsets, in cycles per sample, and r is the
ratio of the sample clocks, from the spacing of the bursts matched so far.

Bursts that only one radio received are passed on as well. Wherever the lag is unknown, the two
recordings take turns and the other antenna is silent, so different bursts are never combined.
The inputs are chunks `(n,)` at the profile's sample rate, and the output is chunks `(n, 2)`.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator

from ..arrays import Array
from ..waveform.profile import Profile
from .burst_matching import MAX_CLOCK_ERROR, BurstMatcher, Candidates, Match, have_same_header
from .burst_scout import capture_range_hz
from .radio_stream import RadioStream
from .samples import CHUNK_SAMPLES, NO_SAMPLES, Mixer, Resampler, empty_chunk

# The search for a common burst looks this far ahead in each recording, which takes 128 MB.
HORIZON_SAMPLES = 1 << 24
# While the lag is known, this much is read ahead. It is the delay that a live stream suffers.
_STEP_S = 0.1
# Asking a stalled pipe again takes 0.2 s, so the other stream then advances by longer steps.
_STALLED_STEP_S = 1.0
# The lag is sought again once each radio has had this many bursts that the other lacked.
_LONE_BURSTS = 3
# The carrier difference is the median over this many bursts, which removes the scatter of fading.
_SMOOTHED_BURSTS = 5
# A stretch is resampled if the clocks drift apart by more than this many delay bins within it.
_HARMLESS_DRIFT_BINS = 0.25


class Aligner:
    """Iterates over the aligned chunks. `shared_bursts` counts the bursts that both radios had."""

    def __init__(self, profile: Profile, first: Iterator[Array], second: Iterator[Array]) -> None:
        self.shared_bursts = 0
        self._profile = profile
        self._first = RadioStream(first, profile)
        self._second = RadioStream(second, profile)
        self._streams = (self._first, self._second)
        self._step = round(_STEP_S * profile.sample_rate_hz)
        # The pair of bursts that gave the present lag, or None while the lag is unknown.
        self._anchor: Match | None = None
        self._last_shared = 0
        self._clock_ratio = 1.0
        self._fraction = 0.0
        self._differences_hz: deque[float] = deque([0.0], _SMOOTHED_BURSTS)
        self._mix = Mixer()

    def __iter__(self) -> Iterator[Array]:
        while not all(stream.has_ended and not stream.held for stream in self._streams):
            self._read_ahead()
            if any(stream.held for stream in self._streams):
                yield from self._advance()
            else:
                yield empty_chunk(2)

    def _read_ahead(self) -> None:
        """Reads to the end of the next burst and a step beyond."""
        step = self._step
        for stream in self._streams:
            if stream.is_stalled:
                stream.read()
                step = round(_STALLED_STEP_S * self._profile.sample_rate_hz)
        self._fill(max(stream.busy for stream in self._streams) + step)
        ends = [each.ahead(each.sightings[0].end) for each in self._streams if each.sightings]
        self._fill(min(ends, default=0) + step)

    def _fill(self, span: int) -> None:
        """Reads the two streams in step, until `span` samples of each are known."""
        span = min(span, HORIZON_SAMPLES)
        while True:
            behind, other = sorted(self._streams, key=lambda stream: stream.known)
            if behind.known >= span:
                return
            behind.read()
            # One program may write both pipes, and wait until the other has been emptied.
            if behind.pauses and not other.has_ended and other.held < HORIZON_SAMPLES:
                other.read()

    def _advance(self) -> Iterator[Array]:
        """Outputs the samples up to the start of the next burst."""
        early, late = sorted(self._streams, key=lambda stream: stream.next_start)
        # Half a step is kept back, so that a burst is never handled before its twin is known.
        limit = min(stream.known for stream in self._streams) - self._step // 2
        limit = min(limit, max(stream.held for stream in self._streams))
        if early.next_start >= limit:
            yield from self._side_by_side(int(limit))
            return
        elapsed = abs(self._first.buffer.start + early.next_start - self._last_shared)
        tolerance = self._profile.fft_size + MAX_CLOCK_ERROR * elapsed
        is_simultaneous = late.next_start - early.next_start <= tolerance
        is_alone = early.ahead(early.sightings[0].end) <= late.next_start + self._profile.fft_size
        is_doubtful = min(stream.lone_bursts for stream in self._streams) >= _LONE_BURSTS
        if self._anchor is None:
            yield from self._acquire()
        elif is_simultaneous and have_same_header(early.sightings[0], late.sightings[0]):
            yield from self._begin_shared_burst(self._anchor)
        elif is_alone and not is_doubtful:
            yield from self._begin_lone_burst(early)
        else:
            yield from self._acquire()

    def _begin_shared_burst(self, anchor: Match) -> Iterator[Array]:
        a = self._first.sightings[0]
        b = self._second.sightings[0]
        if a.start != anchor.first.start:
            ratio = (b.start - anchor.second.start) / (a.start - anchor.first.start)
            self._clock_ratio = min(max(ratio, 1 - MAX_CLOCK_ERROR), 1 + MAX_CLOCK_ERROR)
        yield from self._output(self._first.ahead(a.start), self._second.ahead(b.start))
        for stream in self._streams:
            stream.begin_burst()
            stream.lone_bursts = 0
        self._drop_cut_off_copy()
        self._note_difference(b.burst.cfo_hz - a.burst.cfo_hz)
        self._last_shared = a.start
        self.shared_bursts += 1

    def _begin_lone_burst(self, stream: RadioStream) -> Iterator[Array]:
        """Keeps the present lag, since a burst too weak to be detected still adds some energy."""
        sighting = stream.sightings[0]
        length = stream.ahead(sighting.start)
        if stream is self._first:
            yield from self._side_by_side(length)
        else:
            yield from self._output(round(length / self._clock_ratio), length)
            # The difference may be out of date, and must not shift this burst out of range.
            shifted_hz = sighting.burst.cfo_hz - statistics.median(self._differences_hz)
            if abs(shifted_hz) > capture_range_hz(self._profile):
                self._note_difference(sighting.burst.cfo_hz)
        stream.begin_burst()
        stream.lone_bursts += 1
        self._drop_cut_off_copy()

    def _drop_cut_off_copy(self) -> None:
        """Silences a recording that ends within the burst now starting, if the other has more.

        An antenna that vanishes within a slot does more harm than one that is absent.
        """
        short, long = sorted(self._streams, key=lambda stream: stream.remaining)
        if short.remaining < min(long.busy, long.remaining) - self._profile.fft_size:
            short.take(short.held)

    def _note_difference(self, difference_hz: float) -> None:
        change_hz = difference_hz - statistics.median(self._differences_hz)
        # Fading cannot explain a larger change, so one of the recordings has been retuned.
        if abs(change_hz) > self._profile.max_doppler_hz:
            self._differences_hz.clear()
        self._differences_hz.append(difference_hz)

    def _acquire(self) -> Iterator[Array]:
        """Searches for a burst that both recordings hold, and takes the lag from it."""
        busy = max(stream.busy for stream in self._streams)
        before_next = min(stream.next_start for stream in self._streams)
        yield from self._side_by_side(int(min(busy, before_next)))
        match = self._find_match()
        has_reached_anchor = not self._anchor or self._anchor.first.start < self._first.buffer.start
        self._anchor = match
        self._clock_ratio = 1.0
        self._differences_hz = deque([0.0], _SMOOTHED_BURSTS)
        if match is None:
            yield from self._pass_unmatched()
            return
        a = match.first
        b = match.second
        before_a = self._first.ahead(a.start)
        before_b = self._second.ahead(b.start)
        # The new lag is applied to the earlier bursts too. If that has just led to a conflict,
        # samples were dropped on the way to the match, and the earlier bursts are kept apart.
        overlap = min(before_a, before_b) if has_reached_anchor else 0
        yield from self._in_turn(before_a - overlap, before_b - overlap)
        # A recording that starts within a burst joins in only after it.
        joining, leading = sorted(self._streams, key=lambda stream: stream.busy)
        rest = int(min(leading.busy, joining.next_start, leading.next_start))
        if not joining.busy:
            joining.take(rest)
            yield from self._in_turn(*((rest, 0) if leading is self._first else (0, rest)))
        difference_hz = b.burst.cfo_hz - a.burst.cfo_hz
        self._differences_hz = deque([difference_hz], _SMOOTHED_BURSTS)
        self._last_shared = a.start
        for stream in self._streams:
            stream.lone_bursts = 0

    def _find_match(self) -> Match | None:
        span = self._step
        while True:
            self._fill(span)
            first, second = (Candidates(list(s.sightings), s.buffer.peek) for s in self._streams)
            match = BurstMatcher(self._profile, first, second).find()
            has_all = all(math.isinf(stream.known) for stream in self._streams)
            is_hopeless = any(stream.has_ended and not stream.sightings for stream in self._streams)
            if (match and match.is_certain) or has_all or is_hopeless or span >= HORIZON_SAMPLES:
                return match
            span *= 2

    def _pass_unmatched(self) -> Iterator[Array]:
        """Outputs half of what has been searched. The other half may yet find its match."""
        wanted = int(min(HORIZON_SAMPLES, *(stream.known for stream in self._streams))) // 2
        lengths = [stream.safe_length(wanted) for stream in self._streams if stream.sightings]
        if len(lengths) == 2:
            yield from self._in_turn(*lengths)
        else:
            yield from self._side_by_side(max(lengths, default=0))

    def _in_turn(self, first_length: int, second_length: int) -> Iterator[Array]:
        yield from _chunks(self._first.take(first_length), NO_SAMPLES, first_length)
        yield from _chunks(NO_SAMPLES, self._second.take(second_length), second_length)

    def _side_by_side(self, length: int) -> Iterator[Array]:
        """Outputs `length` samples at the present lag and clock ratio."""
        exact = length * self._clock_ratio + self._fraction
        second_length = max(round(exact), 0)
        self._fraction = exact - second_length
        return self._output(length, second_length)

    def _output(self, length: int, second_length: int) -> Iterator[Array]:
        """Outputs `length` samples of the first stream beside `second_length` of the second."""
        profile = self._profile
        frequency = statistics.median(self._differences_hz) / profile.sample_rate_hz
        second = self._mix(self._second.take(second_length), frequency)
        drift_s = abs(self._clock_ratio - 1) * len(second) / profile.sample_rate_hz
        if drift_s * profile.bandwidth_hz > _HARMLESS_DRIFT_BINS:
            second = Resampler(self._clock_ratio, 1)(second, is_last=True)
        return _chunks(self._first.take(length), second, length)


def _chunks(first: Array, second: Array, length: int) -> Iterator[Array]:
    """Yields two antennas' samples, cut or padded with zeros to `length`."""
    for start in range(0, length, CHUNK_SAMPLES):
        chunk = empty_chunk(2, min(CHUNK_SAMPLES, length - start))
        for antenna, samples in enumerate((first, second)):
            part = samples[start : start + len(chunk)]
            chunk[: len(part), antenna] = part
        yield chunk
