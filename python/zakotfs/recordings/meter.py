"""Measures the level, the clipping and the spectrum (by Welch's method) of a stream."""

import math

import numpy as np
import scipy.fft

from ..arrays import Array, power

_BINS = 1024
# The largest 8-bit value is 127/128 = 0.992, so this is below the rail of every integer format.
_FULL_SCALE = 0.98
# Only this many segments of each chunk enter the level and the spectrum, which keeps them cheap.
_SEGMENTS = 4
# A chunk is divided into rows of this many I and Q values. Only a row whose peak is at full scale
# is searched for clipped samples. The size is a compromise, and is not derived.
_ROW_VALUES = 1 << 14


class SignalMeter:
    """`samples` counts the samples seen, and `clipped` those with I or Q at full scale."""

    def __init__(self) -> None:
        self.samples = 0
        self.clipped = 0
        self._window = np.blackman(_BINS).astype(np.float32)
        self._spectrum = np.zeros(_BINS)
        self._segments = 0

    def add(self, samples: Array) -> None:
        """Takes `(n,)` or `(n, antennas)`. Level and spectrum are the means over the antennas."""
        self.samples += len(samples)
        self.clipped += _clipped(samples.view(np.float32))
        count = len(samples) // _BINS
        if count:
            segments = samples[: count * _BINS].reshape(count, _BINS, -1)[:: -(-count // _SEGMENTS)]
            segments = segments.swapaxes(1, 2).reshape(-1, _BINS)
            with np.errstate(over="ignore", invalid="ignore"):
                spectra = power(scipy.fft.fft(segments * self._window))
            spectra = spectra[np.isfinite(spectra).all(axis=1)]
            self._spectrum += spectra.sum(axis=0, dtype=float)
            self._segments += len(spectra)

    @property
    def spectrum(self) -> Array:
        """The mean power in each bin, from the lowest frequency up. The bins sum to the level."""
        gain = max(self._segments, 1) * _BINS * np.sum(self._window**2)
        return np.fft.fftshift(self._spectrum) / gain

    @property
    def level_dbfs(self) -> float:
        total = self.spectrum.sum()
        return 10 * math.log10(total) if total else -math.inf


def _clipped(parts: Array) -> int:
    """Counts the samples with I or Q near full scale, or on a flat top above it."""
    parts = parts.ravel()
    starts = np.arange(0, len(parts), _ROW_VALUES)
    peaks = np.maximum(np.maximum.reduceat(parts, starts), -np.minimum.reduceat(parts, starts))
    peak = peaks.max(initial=0)
    if not _FULL_SCALE <= peak < math.inf:
        return 0
    rail = _FULL_SCALE if peak <= 1 else peak
    count = 0
    for start in starts[peaks >= rail]:
        on_rail = np.abs(parts[start : start + _ROW_VALUES]) >= rail
        # Each pair of booleans, for I and Q, is read as one number.
        count += int(np.count_nonzero(on_rail.view(np.uint16)))
    # Any signal has a largest value, so one or two samples are no sign of clipping.
    return count if count > 2 else 0
