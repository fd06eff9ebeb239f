"""The channel estimators of the `paper` receiver, which follows arXiv:2508.03906.

Zak-OTFS reads the channel's delay-Doppler taps h directly from the response y to a point pilot at
(k_p, l_p). This is the cross-ambiguity of the received frame with the pilot:

    h[k, l] = y[k_p + k, l_p + l] exp(-j 2 pi l k_p / MN) / pilot.

CP-OFDM takes least-squares estimates at its pilots, and interpolates them linearly in frequency
and time. Both turn frames `(slots, F, M, N)` into a channel `(slots, P, K, F)`.
"""

import numpy as np

from ...arrays import Array, as_complex64, as_float32, phasor, power
from ...errors import InputError
from ...waveform.layout import SlotLayout, slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import doppler_taps, slot_timing
from .interface import Estimate, Estimator


def cross_ambiguity(frames: Array, pilot_bin: tuple[int, int], ks: Array, ls: Array) -> Array:
    """Return the taps h[..., k, l] at delays `ks` and Dopplers `ls`, for a unit point pilot.

    The channel acts by twisted convolution, so a pilot at (k_p, l_p) gives y[k_p + k, l_p + l] =
    h[k, l] exp(j 2 pi l k_p / MN). Every k_p + k must lie within the frame.
    """
    m, n = frames.shape[-2:]
    k_p, l_p = pilot_bin
    return frames[..., (k_p + ks)[:, None], (l_p + ls) % n] * phasor(-ls * k_p / (m * n))


def guard_noise(frames: Array, pilot_bin: tuple[int, int], taps: int) -> Array:
    """Return the noise `(slots,)` as the power in the weakest guard bin of `(slots, F, M, N)`.

    That includes leakage from the pilot and the data, which disturbs the equalizer as noise does.
    """
    k_p = pilot_bin[0]
    guards = [*range(k_p - 1 - taps, k_p - 1), k_p + 1 + taps]
    levels = power(frames[:, :, guards]).mean(axis=(1, 3))
    # With few samples in each bin, the minimum would be biased far too low, so the median is used.
    return levels.min(axis=1) if frames.shape[1] * frames.shape[3] >= 8 else np.median(levels, 1)


def paper_estimator(profile: Profile, slot_format: SlotFormat) -> Estimator | None:
    """Return the estimator for a slot format, or None if its Zak-OTFS pilot is not a point."""
    layout = slot_layout(slot_format)
    if not layout.strip:
        return InterpolatingEstimator(profile, layout)
    is_point = np.count_nonzero(layout.pilots[0]) == 1 and slot_format.size >= 3
    return CrossAmbiguityEstimator(profile, layout) if is_point else None


def check_paper_pilot(profile: Profile) -> None:
    if paper_estimator(profile, profile.slot_format) is None:
        raise InputError(
            f"the paper receiver needs a profile with `pilot: point`, and {profile.name} has "
            f"the {profile.pilot} pilot. The paper also sets `pilot_energy: 0.5`"
        )


class CrossAmbiguityEstimator:
    """The Zak-OTFS estimator, which estimates each frame separately from its point pilot."""

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        (k_p,), (l_p,) = np.nonzero(layout.pilots[0])
        self._pilot_bin = int(k_p), int(l_p)
        # The pilot region is 2L + 3 bins wide for a design delay of L bins.
        self._taps = (layout.format.size - 3) // 2
        self._ks = np.arange(-1, self._taps + 1)
        self._ls = doppler_taps(profile, layout.format)
        self._pilots = layout.pilots[:, k_p, l_p, None, None]
        size = profile.carriers
        self._to_carriers = phasor(-np.outer(np.arange(size), self._ks) / size)
        self._twist = phasor(-np.outer(self._ks, self._ls) / size)
        self._to_terms = slot_timing(profile).window_moments(self._ls)

    def __call__(self, frames: Array, conditions: object) -> Estimate:
        taps = cross_ambiguity(frames, self._pilot_bin, self._ks, self._ls) / self._pilots
        terms = np.einsum("sfkl,pl->spkf", taps * self._twist, self._to_terms)
        noise = guard_noise(frames, self._pilot_bin, self._taps)
        # Each estimated tap adds the noise, divided by the pilot's energy, to the error.
        error = self._twist.size / power(self._pilots[:, 0, 0])
        return _estimate(self._to_carriers @ terms, noise[:, None] * (1 + error), noise)


class InterpolatingEstimator:
    """The CP-OFDM estimator. It interpolates linearly, and ignores inter-carrier interference."""

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        timing = slot_timing(profile)
        self._frames = layout.pilot_frames
        self._comb = np.flatnonzero(layout.pilots[self._frames[0]])
        self._pilots = layout.pilots[self._frames, 0][:, self._comb]
        places = np.interp(np.arange(profile.carriers), self._comb, np.arange(len(self._comb)))
        # Each subcarrier lies between the pilot `_below` and the next, which has weight `_share`.
        self._below = np.minimum(places.astype(int), len(self._comb) - 2)
        self._share = (places - self._below)[:, None]
        self._terms = timing.terms
        starts = timing.starts[: layout.shape[0]]
        known = starts[self._frames]
        self._to_frames = np.array([np.interp(starts, known, row) for row in np.eye(len(known))])

    def __call__(self, frames: Array, conditions: object) -> Estimate:
        comb = (frames[:, self._frames, 0][..., self._comb] / self._pilots).transpose(0, 2, 1)
        gains = comb[:, self._below] * (1 - self._share) + comb[:, self._below + 1] * self._share
        channel = np.zeros((len(frames), self._terms, gains.shape[1], frames.shape[1]), complex)
        channel[:, 0] = gains @ self._to_frames
        # The second difference across pilots cancels a smooth channel, and has 1 + 4 + 1 = 6 times
        # the variance of their noise.
        pilot_noise = power(np.diff(comb, 2, axis=1)).mean(axis=(1, 2)) / 6
        noise = pilot_noise * power(self._pilots[0, 0])
        noise_gain = np.mean(self._share**2 + (1 - self._share) ** 2)
        error = noise_gain * np.outer(pilot_noise, np.sum(self._to_frames**2, axis=0))
        error += self._interpolation_error(comb, pilot_noise)
        return _estimate(channel, noise[:, None] + error, noise)

    def _interpolation_error(self, comb: Array, pilot_noise: Array) -> Array:
        """Return the error `(slots, F)` of interpolating in time.

        It assumes a Gaussian Doppler spectrum, fitted to the channel's change between pilot frames.
        Without this term, frames far from a pilot would be trusted as much as those next to one.
        """
        if len(self._frames) == 1:
            return np.zeros(1)
        signal = np.maximum(power(comb).mean(axis=(1, 2)) - pilot_noise, 1e-30)
        change = power(np.diff(comb, axis=2)).mean(axis=(1, 2)) / 2 - pilot_noise
        correlation = np.clip(1 - change / signal, 0.01, 1)[:, None, None]
        frames = np.arange(self._to_frames.shape[1])
        weights = self._to_frames
        lags = np.subtract.outer(self._frames, frames) / np.diff(self._frames).mean()
        to_frames = correlation ** (lags**2)
        kept = np.sum((to_frames[:, :, self._frames] @ weights - 2 * to_frames) * weights, axis=1)
        return signal[:, None] * np.maximum(1 + kept, 0)


def _estimate(channel: Array, frame_noise: Array, noise: Array) -> Estimate:
    return Estimate(as_complex64(channel), as_float32(frame_noise), as_float32(noise))
