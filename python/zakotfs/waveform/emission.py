"""Filtered OFDM: the low-pass filter that limits a format-2 burst's adjacent-channel leakage.

The filter is a Kaiser-windowed sinc with unit gain at DC. With K subcarriers and an FFT of size n,

    h[m] ~ sinc(2 f_c m K / n) kaiser(m),    |m| <= 20 n / K,

where f_c is the cutoff as a fraction of the occupied bandwidth B. The filter is longer than the
cyclic prefix. It nevertheless uses up almost none of the prefix, because its response is flat over
the occupied subcarriers and only the out-of-band part of the signal makes it ring.
"""

import numpy as np

from .. import _kernels
from ..arrays import Array, as_float32
from .profile import Profile
from .timing import carrier_indices

# In Kaiser's design formulas, this window parameter gives a stop-band attenuation A of 36 dB.
_KAISER_BETA = 3.0
# The filter extends this many delay bins, of 1 / B each, to either side of its centre. Its
# transition band is therefore (A - 8) / (14.4 * 40) = 0.05 B wide.
_HALF_LENGTH_BINS = 20
# This cutoff puts the transition between 0.505 B and 0.555 B. The upper end is the edge of a
# channel that the signal fills to 90%, as in 3GPP. The unfiltered signal is 18 dB down there.
_CUTOFF = 0.53


def filter_lead(profile: Profile) -> int:
    """Return the number of samples that the filter adds at each end of a burst."""
    return _HALF_LENGTH_BINS * profile.fft_size // profile.carriers


def filter_taps(profile: Profile) -> Array:
    """Return the `2 * filter_lead(profile) + 1` real taps of the filter."""
    lead = filter_lead(profile)
    bins = np.arange(-lead, lead + 1) * profile.carriers / profile.fft_size
    taps = np.sinc(2 * _CUTOFF * bins) * np.kaiser(len(bins), _KAISER_BETA)
    return as_float32(taps / taps.sum())


def passband_ripple(profile: Profile) -> Array:
    """Return the filter's gain on each subcarrier, less 1."""
    lead = filter_lead(profile)
    turns = np.outer(carrier_indices(profile), np.arange(-lead, lead + 1)) / profile.fft_size
    return np.cos(2 * np.pi * turns) @ filter_taps(profile) - 1


class EmissionFilter:
    """The filter for a stream of samples. It makes each burst `length` samples longer."""

    def __init__(self, profile: Profile) -> None:
        self.length = 2 * filter_lead(profile)
        self._kernel = _kernels.FirFilter(filter_taps(profile))

    def apply(self, samples: Array) -> Array:
        """Filter the next samples in place, and limit their magnitude to full scale."""
        self._kernel.apply(samples, samples)
        _kernels.scale_and_limit(samples, 1, samples)
        return samples

    def finish(self) -> Array:
        """Flush the filter at the end of a burst, and return its decaying output."""
        return self.apply(np.zeros(self.length, np.complex64))
