"""Measures a channel's extent in delay and Doppler, even far beyond the profile's limits.

A slot's pilots alias beyond those limits. The preamble and the decoded header do not, because all
their samples x are known. Their cross-ambiguity function with the received samples y is

    A(tau, nu) = |sum_t y(t) x*(t - tau) exp(-j 2 pi nu t)|^2 / sum_t |x(t - tau)|^2,

an array `(delays, dopplers)` with a peak at every path. Everything else in y, including the other
paths, adds a floor whose values are exponentially distributed about the mean power of y.

A survey first screens A for a peak beyond the limits, which takes about a millisecond. Only if
there is one does matching pursuit take the paths out of y one by one, which lowers the floor and
removes their sidelobes. The extent is then the range that holds nearly all of the paths' power.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, as_complex64, phasor, power
from ...waveform.burst import Burst
from ...waveform.head import head_numerology, modulate_head
from ...waveform.profile import Profile

# Only this many central subcarriers and this many points of the header are used, which bounds the
# cost for any profile.
_MOST_CARRIERS = 192
_MOST_POINTS = 1200
# Echoes are sought this share of a symbol on each side. The cyclic prefix has its own peak at 1.
_DELAY_REACH = 0.45
# Shifts are sought this many of the header's spacings beyond twice the design Doppler.
_DOPPLER_REACH = 2.0
# The grid has this many points to a bin, which is 1 / bandwidth in delay and 1 / duration in
# Doppler. A path between two points then loses at most 0.4 dB in each direction.
_POINTS_PER_BIN = 3
# The floor exceeds this multiple of its mean with a probability of e^-16 = 1e-7 in each of at most
# 20,000 independent cells.
_PEAK_OVER_FLOOR = 16.0
# The screen ignores peaks below this share of the highest, -15 dB. A path's own sidelobes are that
# low from this many bins away, so the screen allows as much on each side of the limits.
_SIDELOBE_SHARE = 0.03
_SCREEN_BINS = 1.7
# The pursuit visits this many delays, and takes up to this many paths from each. It stops sooner
# at paths below this share of the received power, -25 dB.
_PURSUIT_DELAYS = 16
_PATHS_PER_DELAY = 4
_LEAST_PATH_SHARE = 0.003
# An extent leaves out this share of the power at each end. That much does not stop MCS 10.
_EDGE_SHARE = 0.02
# An extent is beyond a limit if it exceeds it by this many bins, which is how far the pursuit
# spreads a single path. The Doppler limit is first multiplied by the margin that the estimator has.
_DELAY_EXCESS_BINS = 1.5
_DOPPLER_EXCESS_BINS = 0.6
_DOPPLER_MARGIN = 1.15
# A report rests on this many of the latest surveys.
_REMEMBERED = 5
# Surveys are this far apart in the stream while the channel is within the limits, and while it is
# not. When it first seems to exceed them, the following bursts are surveyed without a pause.
_CLEAN_INTERVAL_S = 2.0
_EXCEEDED_INTERVAL_S = 0.5
# A short header may miss the outermost paths, so the reported limit is this much higher.
_ADVICE_MARGIN = 1.1
# The synchroniser reports a burst when its first slot is complete, or a few symbols after its
# header if that is later. The longest preamble and header has 42 symbols.
_HISTORY_SYMBOLS = 64


class Extent(NamedTuple):
    """The limits that a channel needs. Each is 0 if the profile's own limit is enough."""

    delay_s: float = 0.0
    doppler_hz: float = 0.0


class _Ambiguity:
    """The cross-ambiguity function against one preamble and header, at one sample to a delay bin.

    Attributes:
        received: `(n,)`. The received samples.
        delays_s: `(G,)`. The grid of delays.
        dopplers_hz: `(V,)`. The grid of Doppler shifts.
        chirp_samples: The number of samples that the first symbol of the preamble takes.
    """

    def __init__(self, profile: Profile, sent: Array, received: Array) -> None:
        symbols = head_numerology(profile)
        carriers = min(symbols.carriers, _MOST_CARRIERS)
        period = symbols.fft_size + symbols.prefix_lengths[0]
        count = min(len(sent), _MOST_POINTS * symbols.fft_size // carriers)
        # A symbol of padding keeps the circular filter below from wrapping either end around.
        size = scipy.fft.next_fast_len(count + symbols.fft_size)
        kept = round(size * carriers / symbols.fft_size)
        bins = np.arange(kept) - kept // 2

        def resampled(samples: Array, factor: int) -> Array:
            spectrum = np.zeros(factor * kept, np.complex64)
            spectrum[bins] = scipy.fft.fft(samples[:count], size)[bins]
            return as_complex64(scipy.fft.ifft(spectrum))

        rate_hz = profile.sample_rate_hz * kept / size
        reach_hz = 2 * profile.max_doppler_hz + _DOPPLER_REACH * symbols.spacing_hz
        # Products are summed in blocks before the FFT. That loses under 1 dB at the reach.
        self._block = max(int(rate_hz / (4 * reach_hz)), 1)
        n = count * kept // size // self._block * self._block
        self.received = resampled(received, 1)[:n]
        self.chirp_samples = period * kept // size
        self.delay_bin_s = 1 / rate_hz
        self.doppler_bin_hz = rate_hz / n

        lags = _POINTS_PER_BIN * int(_DELAY_REACH * carriers)
        fine = np.roll(resampled(sent, _POINTS_PER_BIN).conj(), lags)
        windows = sliding_window_view(fine, _POINTS_PER_BIN * n)[: 2 * lags + 1, ::_POINTS_PER_BIN]
        self._conjugates = windows
        # For each block, this is the spectrum of the part of x that it meets at any delay.
        step = _POINTS_PER_BIN * self._block
        delay_bins = math.ceil(len(windows) / _POINTS_PER_BIN)
        length = _POINTS_PER_BIN * scipy.fft.next_fast_len(self._block + delay_bins)
        parts = sliding_window_view(np.pad(fine, (0, length)), length)[::step][: n // self._block]
        self._spectra = scipy.fft.fft(as_complex64(parts)).reshape(len(parts), _POINTS_PER_BIN, -1)
        self._energy = float(power(windows[lags]).sum())
        self.delays_s = (lags - np.arange(len(windows))) * self.delay_bin_s / _POINTS_PER_BIN
        self._size = scipy.fft.next_fast_len(_POINTS_PER_BIN * n // self._block)
        self.dopplers_hz = np.fft.fftfreq(self._size, self._block / rate_hz)
        self._times_s = np.arange(n) / rate_hz

    def __call__(self, samples: Array, rows: slice) -> Array:
        """Return A for some of the delays. Each block is correlated with x through an FFT."""
        blocks = samples.reshape(-1, 1, self._block)
        products = self._spectra * scipy.fft.ifft(blocks, self._spectra.shape[-1], norm="forward")
        sums = scipy.fft.ifft(products.reshape(len(blocks), -1))[:, : len(self.delays_s)]
        return self._by_doppler(sums.T[rows])

    def at_delay(self, samples: Array, row: int) -> Array:
        """Return A for one delay."""
        return self._by_doppler((self._conjugates[row] * samples).reshape(-1, self._block).sum(1))

    def _by_doppler(self, sums: Array) -> Array:
        return power(scipy.fft.fft(sums, self._size)) / self._energy

    def take_path(self, samples: Array, row: int, column: int) -> float:
        """Subtract one path from `samples` in place, and return its energy."""
        path = self._conjugates[row].conj() * phasor(self.dopplers_hz[column] * self._times_s)
        energy = float(power(path).sum())
        gain = np.vdot(path, samples) / energy
        samples -= gain * path
        return float(abs(gain)) ** 2 * energy


def _seems_exceeded(profile: Profile, ambiguity: _Ambiguity) -> bool:
    """Return whether the peaks of A span more than the profile's limits."""
    # The chirp is left out, because it cannot tell a delay from a Doppler shift.
    samples = ambiguity.received.copy()
    samples[: ambiguity.chirp_samples] = 0
    rows = slice(None, None, 2)
    surface = ambiguity(samples, rows)
    least = max(_PEAK_OVER_FLOOR * power(samples).mean(), _SIDELOBE_SHARE * surface.max())
    delays, dopplers = np.nonzero(surface > least)
    if not len(delays):
        return True
    delay_s = np.ptp(ambiguity.delays_s[rows][delays]) - 2 * _SCREEN_BINS * ambiguity.delay_bin_s
    doppler_hz = np.ptp(ambiguity.dopplers_hz[dopplers]) / 2
    # Without the chirp the samples are shorter, which widens each peak and its sidelobes.
    widening = len(samples) / (len(samples) - ambiguity.chirp_samples)
    doppler_hz -= _SCREEN_BINS * widening * ambiguity.doppler_bin_hz
    return bool(delay_s > profile.max_delay_s or doppler_hz > profile.max_doppler_hz)


def _pursue(ambiguity: _Ambiguity) -> Array:
    """Return `(paths, 3)`: the delay, the Doppler shift and the energy of each path."""
    residual = ambiguity.received.copy()
    weakest = _LEAST_PATH_SHARE * float(power(residual).sum())
    paths = []
    for _ in range(_PURSUIT_DELAYS):
        peaks = ambiguity(residual, slice(None)).max(axis=1)
        row = int(peaks.argmax())
        least = max(_PEAK_OVER_FLOOR * float(power(residual).mean()), weakest)
        if not peaks[row] > least:
            break
        # Much weaker peaks at this delay may be the sidelobes of paths at other delays.
        least = max(least, peaks[row] / 4)
        for _ in range(_PATHS_PER_DELAY):
            spectrum = ambiguity.at_delay(residual, row)
            column = int(spectrum.argmax())
            if spectrum[column] < least:
                break
            energy = ambiguity.take_path(residual, row, column)
            paths.append((ambiguity.delays_s[row], ambiguity.dopplers_hz[column], energy))
    return np.reshape(paths, (-1, 3))


def _span(values: Array, energies: Array) -> float:
    """Return the width of the range of `values` that holds all but the edges of the energy."""
    order = np.argsort(values)
    shares = np.cumsum(energies[order]) / energies.sum()
    low, high = values[order][np.searchsorted(shares, [_EDGE_SHARE, 1 - _EDGE_SHARE])]
    return float(high - low)


def measure_extent(profile: Profile, sent: Array, received: Array, is_screened: bool) -> Extent:
    """Return the limits that the channel from `sent` to `received` needs, beyond the profile's."""
    ambiguity = _Ambiguity(profile, sent, received)
    if is_screened and not _seems_exceeded(profile, ambiguity):
        return Extent()
    delays_s, dopplers_hz, energies = _pursue(ambiguity).T
    if not len(energies):
        return Extent()
    delay_s = _span(delays_s, energies)
    doppler_hz = _span(dopplers_hz, energies) / 2
    most_s = profile.max_delay_s + _DELAY_EXCESS_BINS * ambiguity.delay_bin_s
    most_hz = _DOPPLER_MARGIN * profile.max_doppler_hz
    most_hz += _DOPPLER_EXCESS_BINS * ambiguity.doppler_bin_hz
    return Extent(delay_s if delay_s > most_s else 0.0, doppler_hz if doppler_hz > most_hz else 0.0)


class Surveyor:
    """Surveys some of a stream's bursts. It keeps samples only while a survey is due.

    Attributes:
        extent: The limits that most of the latest surveys found to be exceeded.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._history = _HISTORY_SYMBOLS * head_numerology(profile).fft_size + profile.slot_samples
        self._chunks: deque[Array] = deque()
        self._first = 0  # This is the position in the stream of the first sample kept.
        self._end = 0
        self._due = 0
        self._surveys: deque[Extent] = deque(maxlen=_REMEMBERED)
        self.extent = Extent()

    def feed(self, streams: list[Array], bursts: list[Burst], lead: int) -> None:
        """Take the samples that the synchroniser consumed, and the bursts that it found in them.

        From format 2 on, a burst's first prefix begins `lead` samples after its `sample`.
        """
        start = self._end
        self._end += len(streams[0])
        for burst in bursts:
            position = burst.sample + (lead if burst.header else 0)
            if position >= max(self._first, self._due):
                self._survey(burst, position, streams, start)
        if self._end <= self._due:
            self._chunks.clear()
            self._first = self._end
        elif self._end > start:
            self._keep(streams)

    def _keep(self, streams: list[Array]) -> None:
        """Copy the end of `streams`, and drop the chunks that no burst can still need."""
        if len(streams[0]) >= self._history:
            self._chunks.clear()
            self._first = self._end - self._history
        self._chunks.append(np.array([stream[-self._history :] for stream in streams]))
        while self._end - self._first - self._chunks[0].shape[1] >= self._history:
            self._first += self._chunks.popleft().shape[1]

    def _survey(self, burst: Burst, position: int, streams: list[Array], start: int) -> None:
        profile = self._profile
        sent = modulate_head(profile, burst)
        skipped = max(position - start, 0)
        stop = max(position + len(sent) - start, 0)
        parts = [np.array([stream[skipped:stop] for stream in streams])]
        if position < start:
            kept = np.concatenate(self._chunks, axis=1)[:, position - self._first :]
            parts.insert(0, kept)
        received = np.nan_to_num(np.concatenate(parts, axis=1)[:, : len(sent)], posinf=0, neginf=0)
        # The stronger antenna is used, at a level at which float32 cannot overflow.
        levels = np.abs(received).mean(axis=1, dtype=float)
        turns = -burst.cfo_hz / profile.sample_rate_hz * np.arange(received.shape[1])
        samples = as_complex64(received[levels.argmax()] * phasor(turns) / (levels.max() + 1e-300))
        was_clean = not any(map(any, self._surveys))
        found = measure_extent(profile, sent, samples, is_screened=was_clean)
        if was_clean and any(found):
            # Earlier surveys do not vote on a channel that has changed, but one finding is too few.
            self._surveys = deque(list(self._surveys)[-1:], _REMEMBERED)
        self._surveys.append(found)
        self.extent = Extent(*map(_agreed, zip(*self._surveys, strict=True)))
        is_clean = len(self._surveys) > 1 and not any(map(any, self._surveys))
        if is_clean or len(self._surveys) == _REMEMBERED:
            interval_s = _CLEAN_INTERVAL_S if is_clean else _EXCEEDED_INTERVAL_S
            self._due = position + math.ceil(interval_s * profile.sample_rate_hz)


def _agreed(values: tuple[float, ...]) -> float:
    """Return the upper quartile of the excesses, or 0 unless most of the surveys found one."""
    excesses = [value for value in values if value]
    if 2 * len(excesses) <= len(values):
        return 0.0
    return _ADVICE_MARGIN * float(np.percentile(excesses, 75))
