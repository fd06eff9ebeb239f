"""Finds our signal in a recording: its frequency, its profile, and whether I and Q are swapped.

The spectrum proposes places, and only a header whose CRC holds confirms one. What the user or the
recording states is heard all the time, so the search costs that nothing in sensitivity.
"""

import functools
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..arrays import Array, as_complex64
from ..errors import InputError
from ..receive.demodulator import FrontEnd
from ..waveform.burst import Burst
from ..waveform.profile import MAX_CFO_HZ, Profile
from .band_finder import BandFinder
from .samples import Resampler, empty_chunk, finite, mixed_down, resampled

_LEAST_OVERSAMPLING, _MAX_DECIMATION = 1.1, 1000
_WINDOW_S, _MAX_WINDOW = 0.1, 1 << 22
_OVERLAP_S = 0.005  # the longest head, and the slot after it
_KEPT_SAMPLES = 1 << 23  # 64 MB from before the first header found, which are decoded too
_MOST_TRIED = 6  # places in a window
_SILENT_SYMBOLS = 32  # after the samples, so that a burst at their end is cut into slots


class Tuning(NamedTuple):
    """`offset_hz` is where the signal lies once I and Q are in their places."""

    profile: Profile
    rate_hz: float
    offset_hz: float = 0.0
    swap_iq: bool = False
    antennas: int = 1

    def check(self) -> None:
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

    def centred(self, chunks: Iterable[Array]) -> Iterable[Array]:
        # The conjugate is the swap, turned by a quarter.
        chunks = map(np.conj, chunks) if self.swap_iq else chunks
        return mixed_down(chunks, self.offset_hz / self.rate_hz) if self.offset_hz else chunks

    def __call__(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """A recording's samples as the receiver takes them."""
        rates_hz = self.rate_hz, self.profile.sample_rate_hz
        yield from resampled(self.centred(chunks), *rates_hz, self.antennas)
        yield _silence(self.profile, self.antennas)


class SignalSearch:
    """`profiles` are those to try beside the stated one, and `may_move` lets it try other places.

    Without `is_rate_known`, each profile is tried as if the samples were at its own rate.
    """

    def __init__(
        self, stated: Tuning, profiles: Sequence[Profile], may_move: bool, is_rate_known: bool
    ) -> None:
        stated.check()
        self._stated, self._may_move = stated, may_move
        # Profiles with one numerology share their preamble.
        self._families: dict[Tuning, list[Profile]] = {}
        for _, group in itertools.groupby(
            sorted(dict.fromkeys([stated.profile, *profiles]), key=_numerology), _numerology
        ):
            family = list(group)
            rate_hz = stated.rate_hz if is_rate_known else family[0].sample_rate_hz
            if (first := stated._replace(profile=family[0], rate_hz=rate_hz)).has_room:
                self._families[first] = family
        self._front_end = FrontEnd(stated.profile, stated.antennas)
        self._kept: deque[tuple[Array, int]] = deque()  # with the headers that failed before each
        self._kept_samples = self._unseen = 0

    def __call__(self, chunks: Iterator[Array]) -> Tuning:
        """Takes chunks until it has found a signal, or else all. `kept` then has the last ones."""
        stated = self._stated
        window = min(_WINDOW_S * stated.rate_hz, _MAX_WINDOW)
        resample = Resampler(stated.rate_hz, stated.profile.sample_rate_hz, stated.antennas)
        for chunk in stated.centred(map(self._keep, chunks)):
            if _first_burst(self._front_end, as_complex64(resample(chunk).T)):
                return stated
            is_due = self._unseen >= window or not len(chunk)
            if is_due and (found := self._search()):
                return found
        return self._search() or stated

    def kept(self) -> Iterator[Array]:
        while self._kept:
            yield self._kept.popleft()[0]

    @property
    def earlier_failures(self) -> int:
        """The stated profile's headers that failed before the chunks kept."""
        return self._kept[0][1] if self._kept else 0

    def _keep(self, chunk: Array) -> Array:
        if len(chunk):
            self._kept.append((chunk, self._front_end.synchronize.stats()["headers_failed"]))
        self._kept_samples += len(chunk)
        self._unseen += len(chunk)
        while self._kept_samples > _KEPT_SAMPLES:
            self._kept_samples -= len(self._kept.popleft()[0])
        return chunk

    def _search(self) -> Tuning | None:
        if not self._unseen:
            return None
        wanted, self._unseen = self._unseen + round(_OVERLAP_S * self._stated.rate_hz), 0
        parts, count = [], 0
        for chunk, _ in reversed(self._kept):
            parts.append(chunk)
            if (count := count + len(chunk)) >= wanted:
                break
        samples = finite(np.concatenate(parts[::-1])[-wanted:])
        streams = np.atleast_2d((samples.conj() if self._stated.swap_iq else samples).T)
        return next(
            filter(None, (self._search_in(_Window(as_complex64(s))) for s in streams)), None
        )

    def _search_in(self, window: "_Window") -> Tuning | None:
        places = sorted(self._places(window), key=lambda place: -place[0])[:_MOST_TRIED]
        for _, first, centre_hz in places:
            baseband = window.baseband(first, centre_hz)
            for is_swapped in (False, True) if self._may_move else (False,):
                heard = baseband.conj() if is_swapped else baseband
                if found := self._confirm(first, heard):
                    profile, burst = found
                    if not self._may_move:
                        return first._replace(profile=profile)
                    offset_hz = (-centre_hz if is_swapped else centre_hz) + burst.cfo_hz
                    offset_hz = round(offset_hz, -2) if abs(offset_hz) > MAX_CFO_HZ / 2 else 0.0
                    return first._replace(profile=profile, offset_hz=offset_hz, swap_iq=is_swapped)
        return None

    def _places(self, window: "_Window") -> Iterator[tuple[float, Tuning, float]]:
        for first in self._families:
            for score, centre_hz in window.bands(first.rate_hz)(first.profile.bandwidth_hz):
                if self._may_move:
                    yield score, first, centre_hz
                elif abs(centre_hz - first.offset_hz) < 2 * MAX_CFO_HZ:
                    yield score, first, first.offset_hz

    def _confirm(self, first: Tuning, samples: Array) -> tuple[Profile, Burst] | None:
        for profile in self._families[first]:
            front_end = FrontEnd(profile)
            if burst := _first_burst(front_end, np.concatenate([samples, _silence(profile)])):
                return profile, burst
            # Format 1 with other pilots shows as a preamble whose header fails.
            if not front_end.synchronize.stats()["headers_failed"]:
                break
        return None


class _Window:
    """Some samples, from which any band can be cut by an FFT."""

    def __init__(self, samples: Array) -> None:
        self._samples = samples
        self.bands = functools.cache(functools.partial(BandFinder, samples))

    @functools.cached_property
    def _spectrum(self) -> Array:
        return as_complex64(
            scipy.fft.fft(self._samples, scipy.fft.next_fast_len(len(self._samples)))
        )

    def baseband(self, tuning: Tuning, centre_hz: float) -> Array:
        size = len(self._spectrum)
        count = max(round(size * tuning.profile.sample_rate_hz / tuning.rate_hz), 1)
        bins = np.arange(min(count, size)) - min(count, size) // 2
        part = np.zeros(count, np.complex64)
        part[bins] = self._spectrum[(bins + round(centre_hz / tuning.rate_hz * size)) % size]
        return as_complex64(scipy.fft.ifft(part))


def _numerology(profile: Profile) -> tuple[int, float]:
    return profile.carriers, profile.spacing_hz


def _silence(profile: Profile, antennas: int = 1) -> Array:
    return empty_chunk(antennas, _SILENT_SYMBOLS * profile.fft_size)


def _first_burst(front_end: FrontEnd, samples: Array) -> Burst | None:
    return next((burst for _, marks in front_end(samples) for burst in marks.starts.values()), None)
