"""Finds our signal in a recording: its frequency, its profile, and whether I and Q are swapped.

The spectrum proposes places (see band_finder.py), and only a header that passes its CRC confirms
one. The place and profile that the user or the recording states are monitored all the time, so
the search costs no sensitivity there.
"""

import functools
import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..arrays import Array, as_complex64
from ..errors import InputError
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from ..waveform.burst import Burst
from ..waveform.head import head_numerology, head_symbols
from ..waveform.profile import MAX_CFO_HZ, Profile
from ..waveform.timing import is_doubly_spread
from .band_finder import BandFinder
from .burst_scout import BurstScout, capture_range_hz, trailing_silence
from .samples import Mixer, Resampler, empty_chunk, finite

# The resampler's passband ends at 91% of the Nyquist frequency, and 1 / 0.91 = 1.1.
_LEAST_OVERSAMPLING = 1.1
# A higher ratio is far more likely to be a mistyped rate than a real recording.
_MAX_DECIMATION = 1000
# The spectrum is searched in windows of this duration, but of at most 32 MB.
_WINDOW_S = 0.1
_MAX_WINDOW_SAMPLES = 1 << 22
# This many samples (64 MB) from before the first header found are kept, and decoded too.
_KEPT_SAMPLES = 1 << 23
# Trying a place costs about as much as receiving the window, so only the best few are tried.
_MOST_PLACES = 6
# Several profiles with a free numerology have the same bandwidth, and so propose the same places.
# They are tried after the others, each at this many places, so that they crowd out none of those.
_MOST_FREE_PLACES = 2


class Tuning(NamedTuple):
    """Where a signal lies in a recording. `offset_hz` applies after I and Q are swapped back."""

    profile: Profile
    rate_hz: float
    offset_hz: float = 0.0
    swap_iq: bool = False
    antennas: int = 1

    def check(self) -> None:
        """Raises an InputError if the signal cannot lie in the recording."""
        profile = self.profile
        if not self.has_room:
            raise InputError(
                f"a sample rate of {self.rate_hz:g} Hz cannot hold profile {profile.name}, which "
                f"takes from {_LEAST_OVERSAMPLING * profile.bandwidth_hz:g} to "
                f"{_MAX_DECIMATION * profile.sample_rate_hz:g} Hz"
            )
        if not abs(self.offset_hz) <= self.rate_hz / 2:
            raise InputError(
                f"an offset of {self.offset_hz:g} Hz lies outside a recording at "
                f"{self.rate_hz:g} Hz; it counts from the recording's centre"
            )

    @property
    def has_room(self) -> bool:
        least_hz = _LEAST_OVERSAMPLING * self.profile.bandwidth_hz
        return least_hz <= self.rate_hz <= _MAX_DECIMATION * self.profile.sample_rate_hz

    @property
    def window_samples(self) -> int:
        """The number of the recording's samples whose spectrum is searched at a time."""
        return min(round(_WINDOW_S * self.rate_hz), _MAX_WINDOW_SAMPLES)


class Tuner:
    """Brings a recording's chunks to zero frequency and to the profile's sample rate.

    The offset and the swap of `tuning` may be changed between chunks. The offset also moves by
    itself, at the rate `drift_hz_per_s`.
    """

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.drift_hz_per_s = 0.0
        self._mix = Mixer()
        self._resample = Resampler(tuning.rate_hz, tuning.profile.sample_rate_hz, tuning.antennas)

    def __call__(self, chunk: Array) -> Array:
        # Swapping I and Q gives j times the conjugate, and the constant phase does not matter.
        chunk = chunk.conj() if self.tuning.swap_iq else chunk
        rate_hz = self.tuning.rate_hz
        offset_hz = self.tuning.offset_hz
        moved_hz = self.drift_hz_per_s * len(chunk) / rate_hz
        self.tuning = self.tuning._replace(offset_hz=offset_hz + moved_hz)
        mixed = self._mix(chunk, offset_hz / rate_hz, self.drift_hz_per_s / rate_hz**2)
        return self._resample(mixed)

    def finish(self) -> Array:
        """Returns what the resampler still holds, followed by some silence."""
        antennas = self.tuning.antennas
        rest = self._resample(empty_chunk(antennas), is_last=True)
        return np.concatenate([rest, trailing_silence(self.tuning.profile, antennas)])


class SpectrumSearch:
    """Looks for a burst in one window of samples.

    `profiles` are tried beside the stated one, and `may_move` allows other frequencies and a
    swap of I and Q. Without `is_rate_known`, each profile is tried at its own sample rate.
    """

    def __init__(
        self, stated: Tuning, profiles: Iterable[Profile], may_move: bool, is_rate_known: bool
    ) -> None:
        self._stated = stated
        self._may_move = may_move
        # Profiles with the same numerology share their preamble, and form a family.
        self._families: dict[Tuning, list[Profile]] = {}
        candidates = sorted(dict.fromkeys([stated.profile, *profiles]), key=_numerology)
        for _, group in itertools.groupby(candidates, _numerology):
            family = list(group)
            rate_hz = stated.rate_hz if is_rate_known else family[0].sample_rate_hz
            tuning = stated._replace(profile=family[0], rate_hz=rate_hz)
            if tuning.has_room:
                self._families[tuning] = family

    def __call__(self, samples: Array) -> Tuning | None:
        samples = finite(samples.conj() if self._stated.swap_iq else samples)
        for antenna in np.atleast_2d(samples.T):
            found = self._search_in(_Window(as_complex64(antenna)))
            if found:
                return found
        return None

    def _search_in(self, window: "_Window") -> Tuning | None:
        for tuning, centre_hz in self._best_places(window):
            baseband = window.baseband(tuning, centre_hz)
            for is_swapped in (False, True) if self._may_move else (False,):
                found = self._confirm(tuning, baseband.conj() if is_swapped else baseband)
                if not found:
                    continue
                profile, burst = found
                if not self._may_move:
                    return tuning._replace(profile=profile)
                offset_hz = round((-centre_hz if is_swapped else centre_hz) + burst.cfo_hz, -2)
                # The synchroniser removes a small offset itself, and DC then stays at the centre.
                if abs(offset_hz) <= capture_range_hz(profile) / 2:
                    offset_hz = 0.0
                return tuning._replace(profile=profile, offset_hz=offset_hz, swap_iq=is_swapped)
        return None

    def _best_places(self, window: "_Window") -> list[tuple[Tuning, float]]:
        """Returns the families and the frequencies to try, in order."""
        usual = []
        free = []
        counts: Counter[Tuning] = Counter()
        for _, tuning, centre_hz in sorted(self._places(window), key=lambda place: -place[0]):
            counts[tuning] += 1
            if tuning.profile.has_nr_prefix or tuning.profile == self._stated.profile:
                usual.append((tuning, centre_hz))
            elif counts[tuning] <= _MOST_FREE_PLACES:
                free.append((tuning, centre_hz))
        return usual[:_MOST_PLACES] + free

    def _places(self, window: "_Window") -> Iterator[tuple[float, Tuning, float]]:
        """Yields each candidate's score, its family's tuning, and the frequency to try."""
        for tuning in self._families:
            for score, centre_hz in window.bands(tuning.rate_hz)(tuning.profile.bandwidth_hz):
                if self._may_move:
                    yield score, tuning, centre_hz
                elif abs(centre_hz - tuning.offset_hz) < 2 * MAX_CFO_HZ:
                    yield score, tuning, tuning.offset_hz

    def _confirm(self, tuning: Tuning, samples: Array) -> tuple[Profile, Burst] | None:
        for profile in self._families[tuning]:
            scout = BurstScout(profile)
            sightings = scout(np.concatenate([samples, trailing_silence(profile)]))
            if sightings:
                return profile, sightings[0].burst
            # A format 1 burst with other pilots shows as a preamble whose header fails. Without
            # even a preamble, the rest of the family need not be tried.
            if not scout.headers_failed:
                break
        return None


class SignalSearch:
    """Looks for the first signal in a stream. The arguments are those of `SpectrumSearch`."""

    def __init__(
        self, stated: Tuning, profiles: Sequence[Profile], may_move: bool, is_rate_known: bool
    ) -> None:
        stated.check()
        self._stated = stated
        self._search_spectrum = SpectrumSearch(stated, profiles, may_move, is_rate_known)
        cheap = [profile for profile in profiles if not is_doubly_spread(profile)]
        self._cheap_search = SpectrumSearch(stated, cheap, may_move, is_rate_known)
        self._tune = Tuner(stated)
        self._scout = BurstScout(stated.profile, stated.antennas)
        # Each chunk is kept with the number of headers that had failed before it.
        self._kept: deque[tuple[Array, int]] = deque()
        self._kept_samples = 0
        self._unsearched = 0
        # Windows overlap by as much of a burst as is needed to sight it.
        self._overlap_s = max(map(_sighting_s, (stated.profile, *profiles)))

    def feed(self, chunk: Array) -> Tuning | None:
        """Takes the next chunk, and returns the signal's tuning if it has now been found.

        An empty chunk marks a pause or the end of the stream, and has the rest searched at once.
        """
        self._keep(chunk)
        if len(chunk) and self._scout(self._tune(chunk)):
            return self._stated
        is_due = self._unsearched >= self._stated.window_samples or not len(chunk)
        if not (is_due and self._unsearched):
            return None
        wanted = self._unsearched + round(self._overlap_s * self._stated.rate_hz)
        self._unsearched = 0
        return self._search_spectrum(self._latest(wanted))

    def give_up_doubly_spread_profiles(self) -> None:
        """Stops trying the profiles for which each false preamble costs milliseconds."""
        self._search_spectrum = self._cheap_search

    def kept(self) -> Iterator[Array]:
        """Yields the most recent chunks, and lets go of them."""
        while self._kept:
            yield self._kept.popleft()[0]

    @property
    def earlier_failures(self) -> int:
        """The number of the stated profile's headers that failed before the chunks kept."""
        return self._kept[0][1] if self._kept else 0

    def _keep(self, chunk: Array) -> None:
        if len(chunk):
            self._kept.append((chunk, self._scout.headers_failed))
        self._kept_samples += len(chunk)
        self._unsearched += len(chunk)
        while self._kept_samples > _KEPT_SAMPLES:
            self._kept_samples -= len(self._kept.popleft()[0])

    def _latest(self, count: int) -> Array:
        parts = []
        total = 0
        for chunk, _ in reversed(self._kept):
            parts.append(chunk)
            total += len(chunk)
            if total >= count:
                break
        return np.concatenate(parts[::-1])[-count:]


class _Window:
    """One antenna's samples, from which any band can be cut with one FFT and one inverse FFT."""

    def __init__(self, samples: Array) -> None:
        self._samples = samples
        self.bands = functools.cache(functools.partial(BandFinder, samples))

    @functools.cached_property
    def _spectrum(self) -> Array:
        size = scipy.fft.next_fast_len(len(self._samples))
        return as_complex64(scipy.fft.fft(self._samples, size))

    def baseband(self, tuning: Tuning, centre_hz: float) -> Array:
        """Returns the band around `centre_hz` at the profile's sample rate."""
        size = len(self._spectrum)
        count = max(round(size * tuning.profile.sample_rate_hz / tuning.rate_hz), 1)
        bins = np.arange(min(count, size)) - min(count, size) // 2
        part = np.zeros(count, np.complex64)
        part[bins] = self._spectrum[(bins + round(centre_hz / tuning.rate_hz * size)) % size]
        return as_complex64(scipy.fft.ifft(part))


def _sighting_s(profile: Profile) -> float:
    """Returns the duration of the longest preamble and header, a slot, and the look-ahead."""
    symbols = head_symbols(profile, profile.burst_format, mcs=0) + LOOKAHEAD_SYMBOLS
    symbol_samples = head_numerology(profile).fft_size + min(profile.prefix_lengths)
    return (symbols * symbol_samples + profile.slot_samples) / profile.sample_rate_hz


def _numerology(profile: Profile) -> tuple[int, float, int, tuple[int, ...]]:
    return profile.carriers, profile.spacing_hz, profile.fft_size, profile.prefix_lengths
