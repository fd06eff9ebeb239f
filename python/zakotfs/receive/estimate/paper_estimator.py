"""The `paper` receiver's channel estimates."""

import numpy as np

from ...arrays import Array, as_complex64, as_float32, phasor, power
from ...errors import InputError
from ...waveform.layout import SlotLayout, slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import doppler_taps, slot_timing
from .interface import Estimate, Estimator


def cross_ambiguity(frames: Array, pilot_bin: tuple[int, int], ks: Array, ls: Array) -> Array:
    """h[..., k, l] at delays `ks` and Dopplers `ls`, from frames that hold a unit point pilot.

    For y = h *_sigma x, a pilot at (k_p, l_p) gives y[k_p + k, l_p + l] = h[k, l] exp(j 2 pi
    l k_p / MN). The delays must not run off the frame.
    """
    m, n = frames.shape[-2:]
    k_p, l_p = pilot_bin
    return frames[..., (k_p + ks)[:, None], (l_p + ls) % n] * phasor(-ls * k_p / (m * n))


def guard_noise(frames: Array, pilot_bin: tuple[int, int], taps: int) -> Array:
    """(slots,) the power in the quietest guard bin of frames `(slots, F, M, N)`.

    Beside noise that is the leakage of pilot and data, which the equalizer suffers too.
    """
    k_p = pilot_bin[0]
    guards = [*range(k_p - 1 - taps, k_p - 1), k_p + 1 + taps]
    levels = power(frames[:, :, guards]).mean(axis=(1, 3))
    # The least of a few single samples would be far too low.
    return levels.min(axis=1) if frames.shape[1] * frames.shape[3] >= 8 else np.median(levels, 1)


def paper_estimator(profile: Profile, slot_format: SlotFormat) -> Estimator | None:
    """None for a strip with more than a point pilot."""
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
    """Zak-OTFS: each frame alone, from the point pilot."""

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        (k_p,), (l_p,) = np.nonzero(layout.pilots[0])
        self._pilot_bin, self._taps = (int(k_p), int(l_p)), (layout.format.size - 3) // 2
        self._ks, self._ls = np.arange(-1, self._taps + 1), doppler_taps(profile, layout.format)
        self._pilots = layout.pilots[:, k_p, l_p, None, None]
        size = profile.carriers
        self._to_carriers = phasor(-np.outer(np.arange(size), self._ks) / size)
        self._twist = phasor(-np.outer(self._ks, self._ls) / size)
        self._to_terms = slot_timing(profile).window_moments(self._ls)

    def __call__(self, frames: Array, conditions: object) -> Estimate:
        taps = cross_ambiguity(frames, self._pilot_bin, self._ks, self._ls) / self._pilots
        terms = np.einsum("sfkl,pl->spkf", taps * self._twist, self._to_terms)
        noise = guard_noise(frames, self._pilot_bin, self._taps)
        error = self._twist.size / power(self._pilots[:, 0, 0])
        return _estimate(self._to_carriers @ terms, noise[:, None] * (1 + error), noise)


class InterpolatingEstimator:
    """CP-OFDM: linear interpolation between the pilots, and no inter-carrier interference."""

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        timing, self._frames = slot_timing(profile), layout.pilot_frames
        self._comb = np.flatnonzero(layout.pilots[self._frames[0]])
        self._pilots = layout.pilots[self._frames, 0][:, self._comb]
        places = np.interp(np.arange(profile.carriers), self._comb, np.arange(len(self._comb)))
        self._below = np.minimum(places.astype(int), len(self._comb) - 2)
        self._share = (places - self._below)[:, None]  # of the pilot above
        self._terms = timing.terms
        starts = timing.starts[: layout.shape[0]]
        known = starts[self._frames]
        self._to_frames = np.array([np.interp(starts, known, row) for row in np.eye(len(known))])

    def __call__(self, frames: Array, conditions: object) -> Estimate:
        comb = (frames[:, self._frames, 0][..., self._comb] / self._pilots).transpose(0, 2, 1)
        gains = comb[:, self._below] * (1 - self._share) + comb[:, self._below + 1] * self._share
        channel = np.zeros((len(frames), self._terms, gains.shape[1], frames.shape[1]), complex)
        channel[:, 0] = gains @ self._to_frames
        # A second difference across pilots cancels the channel and has 6 times their noise.
        pilot_noise = power(np.diff(comb, 2, axis=1)).mean(axis=(1, 2)) / 6
        noise = pilot_noise * power(self._pilots[0, 0])
        noise_gain = np.mean(self._share**2 + (1 - self._share) ** 2)
        error = noise_gain * np.outer(pilot_noise, np.sum(self._to_frames**2, axis=0))
        error += self._interpolation_error(comb, pilot_noise)
        return _estimate(channel, noise[:, None] + error, noise)

    def _interpolation_error(self, comb: Array, pilot_noise: Array) -> Array:
        """(slots, F), for a Gaussian Doppler spectrum that fits the change between the DMRS.

        Without it, the frames far from a DMRS would be trusted as much as those next to one.
        """
        if len(self._frames) == 1:
            return np.zeros(1)
        signal = np.maximum(power(comb).mean(axis=(1, 2)) - pilot_noise, 1e-30)
        change = power(np.diff(comb, axis=2)).mean(axis=(1, 2)) / 2 - pilot_noise
        likeness = np.clip(1 - change / signal, 0.01, 1)[:, None, None]
        frames, weights = np.arange(self._to_frames.shape[1]), self._to_frames
        lags = np.subtract.outer(self._frames, frames) / np.diff(self._frames).mean()
        to_frames = likeness ** (lags**2)
        kept = np.sum((to_frames[:, :, self._frames] @ weights - 2 * to_frames) * weights, axis=1)
        return signal[:, None] * np.maximum(1 + kept, 0)


def _estimate(channel: Array, frame_noise: Array, noise: Array) -> Estimate:
    return Estimate(as_complex64(channel), as_float32(frame_noise), as_float32(noise))
