"""Tells whether two bursts in two recordings are the same transmission, without decoding them.

Equal headers are not enough, because all format 1 bursts of a file have the same one. So the
waveforms are compared by noncoherent cross-correlation. With X[m, k] and Y[m, k] the spectra of
block m of the two bursts, each of unit energy and with its carrier offset removed,

    P[d] = mean over m of |sum over k of X[m, k] conj(Y[m, k]) exp(j 2 pi k d / n)|^2.

A block is n = `fft_size` samples long, so the channels hardly change within it. The *similarity*
is the sum of P over the lags d within a cyclic prefix, less the floor that the other lags show.

The preambles of any two bursts are equal, so their similarity shows what the SNRs and channels
allow. The payloads reach about that similarity if they are the same. If they are not, only their
pilots correlate, and a pilot share of p gives p^2 times as much.

A doubly spread channel does change within a block, which lowers the similarity of everything but
the chirp: a Doppler shift only delays a chirp. There the comparison therefore starts after it.
"""

import bisect
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..arrays import Array, as_complex64, power
from ..waveform.head import head_numerology, head_symbols
from ..waveform.profile import Profile
from ..waveform.timing import is_doubly_spread
from .burst_scout import Sighting
from .samples import Mixer, finite

# Free-running sample clocks are assumed to differ by at most 200 ppm. Cheap SDRs are within 100.
MAX_CLOCK_ERROR = 2e-4
# Every burst's preamble and header last at least 3 symbols, and at most 22.
_PREAMBLE_BLOCKS = 3
_PAYLOAD_START_BLOCKS = 24
# With 48 carriers, the noise in the similarity of this many blocks is about 0.01. A true match
# at an SNR of 0 dB in both recordings gives 0.25.
_PAYLOAD_BLOCKS = 28
_LEAST_SIMILARITY = 0.03
# This lies between 1 for a true match and 0.25 for a false one with half its energy in pilots.
_LEAST_RATIO = 0.45
# Short packets in long slots share their padding too, so only this ratio ends the search early.
_CERTAIN_RATIO = 0.85
# Up to this many bursts of each recording are compared with all of the other's.
_PROBES = 6
# A match is confirmed on up to this many pairs of bursts that have the same lag.
_CONFIRMING_PAIRS = 4


class Candidates(NamedTuple):
    """The bursts of one recording in order of time, and access to a range of its samples."""

    sightings: Sequence[Sighting]
    peek: Callable[[int, int], Array]


class Match(NamedTuple):
    """A run of bursts with one lag. `first` and `second` are its earliest in each recording."""

    first: Sighting
    second: Sighting
    last: tuple[Sighting, Sighting]
    similarity: float
    is_certain: bool

    def ends_before(self, other: "Match") -> bool:
        return self.last[0].start < other.first.start and self.last[1].start < other.second.start


def _probes(sightings: Sequence[Sighting]) -> Sequence[Sighting]:
    return sightings[:: len(sightings) // _PROBES + 1]


def have_same_header(first: Sighting, second: Sighting) -> bool:
    a = first.burst
    b = second.burst
    return (a.mcs, a.length, a.header) == (b.mcs, b.length, b.header)


class BurstMatcher:
    """Finds one transmission that both recordings hold. Each instance serves one search."""

    def __init__(self, profile: Profile, first: Candidates, second: Candidates) -> None:
        self._profile = profile
        self._sides = (first, second)
        self._spectra: dict[tuple[int, int], Array] = {}
        size = profile.fft_size
        distances = np.abs(np.fft.fftfreq(size, 1 / size))
        self._is_occupied = distances <= profile.carriers / 2
        self._is_near = distances <= min(max(profile.prefix_lengths), size // 4)
        symbol = head_numerology(profile).fft_size + min(profile.prefix_lengths)
        self._skipped = symbol if is_doubly_spread(profile) else 0
        # With a free numerology, the longest header may outlast _PAYLOAD_START_BLOCKS.
        longest_head = head_symbols(profile, profile.burst_format, mcs=0) * symbol
        self._payload_start = max(_PAYLOAD_START_BLOCKS, (longest_head - self._skipped) // size)

    def find(self) -> Match | None:
        """Returns the first pair of bursts with the best lag, or None if no lag is confirmed."""
        firsts = self._sides[0].sightings
        seconds = self._sides[1].sightings
        rows = [[(a, b) for b in seconds] for a in _probes(firsts)]
        rows += [[(a, b) for a in firsts] for b in _probes(seconds)]
        matches = []
        for row in rows:
            pairs = [pair for pair in row if have_same_header(*pair)]
            if pairs:
                matches.append(self._confirm(*max(pairs, key=self._payload_similarity)))
        confirmed = [match for match in matches if match]
        best = None
        while confirmed:
            best = max(confirmed, key=lambda match: match.similarity)
            # If a radio dropped samples, another lag holds before this one, and is needed first.
            confirmed = [match for match in confirmed if match.ends_before(best)]
        return best

    def _payload_similarity(self, pair: tuple[Sighting, Sighting]) -> float:
        return self._similarities(*pair)[1]

    def _confirm(self, first: Sighting, second: Sighting) -> Match | None:
        """Tests this pair's lag on the nearest pairs too, and returns the earliest with it."""
        pairs = list(self._pairs_with_lag_of(first, second))
        nearest = sorted(pairs, key=lambda pair: abs(pair[0].start - first.start))
        similarities = [self._similarities(*pair) for pair in nearest[:_CONFIRMING_PAIRS]]
        preamble, payload = np.mean(similarities, axis=0)
        if payload < max(_LEAST_RATIO * preamble, _LEAST_SIMILARITY):
            return None
        return Match(*pairs[0], pairs[-1], payload, bool(payload > _CERTAIN_RATIO * preamble))

    def _pairs_with_lag_of(
        self, first: Sighting, second: Sighting
    ) -> Iterator[tuple[Sighting, Sighting]]:
        seconds = self._sides[1].sightings
        starts = [each.start for each in seconds]
        for a in self._sides[0].sightings:
            elapsed = a.start - first.start
            tolerance = self._profile.fft_size + MAX_CLOCK_ERROR * abs(elapsed)
            index = bisect.bisect_left(starts, second.start + elapsed - tolerance)
            is_there = index < len(starts) and starts[index] <= second.start + elapsed + tolerance
            if is_there and have_same_header(a, seconds[index]):
                yield a, seconds[index]

    def _similarities(self, first: Sighting, second: Sighting) -> tuple[float, float]:
        """Returns the similarity of the preambles and that of the payloads."""
        x = self._spectra_of(0, first)
        y = self._spectra_of(1, second)
        blocks = min(len(x), len(y))
        by_lag = power(scipy.fft.ifft(x[:blocks] * y[:blocks].conj(), norm="forward"))
        near = by_lag[:, self._is_near].sum(axis=1)
        floor = by_lag[:, ~self._is_near].mean(axis=1) * self._is_near.sum()
        # Oversampling spreads each path over fft_size / carriers lags.
        excess = (near - floor) * self._profile.carriers / self._profile.fft_size
        return float(excess[:_PREAMBLE_BLOCKS].mean()), float(excess[_PREAMBLE_BLOCKS:].mean())

    def _spectra_of(self, side: int, sighting: Sighting) -> Array:
        """Returns `(blocks, fft_size)`: the preamble's blocks, followed by the payload's."""
        key = (side, sighting.start)
        if key not in self._spectra:
            size = self._profile.fft_size
            start = sighting.start + self._skipped
            length = max((sighting.end - start) // size, _PREAMBLE_BLOCKS + 1)
            payload_start = min(max(length // 2, _PREAMBLE_BLOCKS), self._payload_start)
            count = min(length, payload_start + _PAYLOAD_BLOCKS) * size
            samples = finite(self._sides[side].peek(start, start + count))
            samples = Mixer()(samples, sighting.burst.cfo_hz / self._profile.sample_rate_hz)
            # A burst can be cut off by either end of the recording.
            samples = np.pad(samples, (0, count - len(samples)))
            blocks = np.delete(samples.reshape(-1, size), np.s_[_PREAMBLE_BLOCKS:payload_start], 0)
            spectra = scipy.fft.fft(blocks.astype(complex)) * self._is_occupied
            norms = np.linalg.norm(spectra, axis=1, keepdims=True)
            self._spectra[key] = as_complex64(spectra / np.maximum(norms, np.finfo(float).tiny))
        return self._spectra[key]
