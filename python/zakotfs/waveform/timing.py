"""The receiver's FFT windows, and the basis expansion model (BEM) of the channel within each.

A Doppler shift changes the channel during an OFDM symbol. The BEM writes the gain of subcarrier i
at position t of the FFT window, 0 <= t < 1, as a short series:

    H_i(t) = sum_p H[p, i] b_p(t),    0 <= p < P,

where b_p are the orthonormal Legendre polynomials. H[0] is the mean gain, which is all that a
one-tap OFDM equalizer uses. H[1] is the slope. The terms with p > 0 cause inter-carrier
interference (ICI). The channel of a slot is P x F x K such coefficients.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, phasor
from .layout import slot_layout
from .numerology import FAST_DOPPLER_SPACINGS
from .pilots import SlotFormat
from .profile import Profile

# The BEM has enough terms to miss at most this share of a path's power. It is -33 dB, which is
# 14 dB below the noise at which MCS 28 decodes.
_MODEL_ERROR = 5e-4
# That must hold up to this multiple of the design Doppler, because the error of the synchroniser's
# frequency estimate adds to the shift of every path.
_DOPPLER_MARGIN = 1.3
# A doubly spread profile's header finds the middle of the Doppler spectrum to within about a tenth
# of the symbol's spacing. So in format 3 the margin is at most this many spacings.
_MOST_MARGIN_SPACINGS = 0.12
# `long_reach` models at most this many delay bins, as the estimator's tables grow with its square.
# The prefix lasts 9/128 of a symbol, so 120 bins cover all of it for up to 1700 subcarriers.
_MAX_LONG_BINS = 120


def is_doubly_spread(profile: Profile) -> bool:
    """Return whether the design delay or Doppler is too much for a one-tap equalizer.

    The header of such a profile is read by the estimator and the equalizer of a payload.
    """
    return (
        not profile.has_nr_prefix
        or profile.max_doppler_hz > FAST_DOPPLER_SPACINGS * profile.spacing_hz
        or profile.max_delay_s * profile.sample_rate_hz > min(profile.prefix_lengths)
        or profile.delay_taps > _MAX_LONG_BINS
    )


def learns_delay_profile(profile: Profile) -> bool:
    """Return whether this profile's receiver learns the channel's delay profile from each slot.

    The other receivers choose among fixed priors. That is faster, and as good while the pilot
    region is wide enough to keep all echoes of the data away from the pilot.
    """
    return profile.burst_format == 3 and is_doubly_spread(profile)


def unchecked_copy(profile: Profile, **changes: Any) -> Profile:
    """Return a changed copy of a profile without validating it.

    Such a copy only sizes tables, or describes the symbols of a preamble and header.
    """
    copy = object.__new__(Profile)
    for key, value in (dataclasses.asdict(profile) | changes).items():
        object.__setattr__(copy, key, value)
    return copy


def window_samples(profile: Profile) -> int:
    """Return how many samples at the start of each cyclic prefix the transmit window occupies."""
    if profile.window == "rectangular":
        return 0
    return max(1, round(profile.window_fraction * min(profile.prefix_lengths)))


def doppler_taps(profile: Profile, slot_format: SlotFormat) -> Array:
    """Return the integer Doppler offsets that the paper's estimator reads in the pilot region."""
    n = slot_format.doppler_bins if slot_layout(slot_format).strip else 1
    reach = math.ceil(profile.max_doppler_hz / profile.spacing_hz)
    return np.arange(-min(n // 2, reach), min((n - 1) // 2, reach) + 1)


class SlotTiming:
    """The FFT windows of a slot and their BEM. Times are in samples from the start of the slot.

    Attributes:
        backoff: The number of samples by which the FFT window opens before the end of the cyclic
            prefix. It is half of what the design delay leaves of the prefix, so that early and
            late timing errors are tolerated equally. These samples are rotated to the end of the
            window, so the backoff causes no phase slope.
        starts: `(F,)`. The first sample after each cyclic prefix.
        frame_s: The mean time from one frame to the next, in seconds.
        terms: P, the number of BEM terms that the design Doppler needs.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        size = profile.fft_size
        prefixes = profile.prefix_lengths
        spare = min(prefixes) - window_samples(profile)
        self.backoff = max(0, round((spare - profile.max_delay_s * profile.sample_rate_hz) / 2))
        self.starts = np.cumsum(prefixes) + size * np.arange(len(prefixes))
        self.frame_s = profile.slot_samples / len(prefixes) / profile.sample_rate_hz
        self._offsets = np.arange(size) - self.backoff
        self._positions = (np.arange(size) + 0.5) / size
        design = profile.max_doppler_hz / profile.spacing_hz
        shift = _DOPPLER_MARGIN * design
        if profile.burst_format == 3 and profile.pilot != "point":
            shift = min(shift, design + _MOST_MARGIN_SPACINGS)
        else:
            shift = max(shift, np.abs(doppler_taps(profile, profile.slot_format)).max())
        # By Parseval's theorem, the power that the terms do not hold is the modelling error.
        self.terms = 2
        while 1 - np.sum(np.abs(self.window_moments(np.array([shift]))) ** 2) > _MODEL_ERROR:
            self.terms += 1

    def basis(self, positions: Array) -> Array:
        """Return b_p, of shape `(P, ...)`, at positions from 0 to 1 across the FFT window."""
        values = legendre.legvander(2 * positions - 1, self.terms - 1)
        return np.moveaxis(values * np.sqrt(2 * np.arange(self.terms) + 1), -1, 0)

    def window_moments(self, shifts: Array) -> Array:
        """Return the BEM coefficients `(P, shifts)` of complex exponentials.

        Their frequencies, `shifts`, are in subcarrier spacings. Their phase is 0 at the first
        sample after the cyclic prefix.
        """
        tones = phasor(np.outer(self._offsets, shifts) / self.profile.fft_size)
        return self.basis(self._positions) @ tones / self.profile.fft_size

    def moments(self, dopplers_hz: Array) -> Array:
        """Return the BEM coefficients `(P, F, dopplers)` of exp(j 2 pi doppler t) in each frame."""
        within = self.window_moments(dopplers_hz / self.profile.spacing_hz)
        across = phasor(np.outer(self.starts, dopplers_hz) / self.profile.sample_rate_hz)
        return within[:, None] * across

    def interference(self, distances: Array) -> Array:
        """Return the ICI `(P, distances)` that term p of a subcarrier causes so far above it."""
        spectra = np.fft.fft(np.roll(self.basis(self._positions), -self.backoff, -1))
        return spectra[:, distances] / self.profile.fft_size

    def bin_positions(self, delay_bins: int) -> Array:
        """Return the positions `(M, N)` in the FFT window, from 0 to 1, of each bin's pulses.

        Delay bin k is sent as N pulses in time, of which pulse q is at (k + qM) / MN of the symbol.
        """
        profile = self.profile
        pulses = np.arange(profile.carriers).reshape(-1, delay_bins).T
        return (pulses / profile.carriers + self.backoff / profile.fft_size) % 1


@functools.lru_cache(maxsize=64)
def slot_timing(profile: Profile) -> SlotTiming:
    return SlotTiming(profile)


@functools.lru_cache(maxsize=16)
def long_reach(profile: Profile) -> Profile:
    """Return the profile with its design delay extended to the whole cyclic prefix.

    The receiver uses it for a burst whose echoes exceed the design delay. A receiver that
    learns the delay profile always allows for the whole prefix.
    """
    prefix_s = min(profile.prefix_lengths) / profile.sample_rate_hz
    longest_s = min(prefix_s, _MAX_LONG_BINS / profile.bandwidth_hz)
    if longest_s <= profile.max_delay_s or learns_delay_profile(profile):
        return profile
    # The copy keeps the pilot region that the original's design delay gives.
    return unchecked_copy(profile, max_delay_s=longest_s, pilot_bins=profile.strip_bins)


def carrier_indices(profile: Profile) -> Array:
    """Return the frequency of each subcarrier in spacings, from -K/2 to K/2 - 1."""
    return np.arange(profile.carriers) - profile.carriers // 2
