"""The `slot` receiver's channel estimate: LMMSE over all pilots of a slot.

This module diagonalises each prior once; pilot_estimator.h applies them.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.interpolate

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.layout import slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing
from ..conditions import Conditions
from .inpainting import Inpainter
from .interface import Estimate
from .observations import Observations, observations
from .priors import delay_bases, doppler_bank, term_steering

# The noise over the channel's power: from 46 dB of SNR, past any MCS, to -10 dB. The likelihood is
# near a parabola over 4 dB, so the kernel interpolates between them.
_NOISE_LEVELS = 10 ** (np.arange(-46, 11, 4) / 10)
_TILE = 16  # the kernel's stride from one term to the next
_NEGLIGIBLE = 1e-6  # an eigenvalue of a Doppler prior, over the largest, that float32 cannot use
# The gains are computed 6 times to a turn of the longest delay, where the kernel's 6-point Lagrange
# interpolation is good to -45 dB. With fewer delay bins than 8, computing them all is as quick.
_SAMPLES_A_TURN, _LEAST_TAPS_TO_INTERPOLATE = 6, 8


class SlotEstimator:
    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        self._observe = observations(profile, slot_format)
        self._inpaint = Inpainter(profile, self._observe)
        self._carrier_power = slot_layout(slot_format).carrier_power
        self._shape = (slot_timing(profile).terms, profile.carriers, slot_format.shape[0])
        banks = _delay_bank(profile, slot_format.whole), _doppler_bank(profile, slot_format)
        self._kernel = _kernels.PilotEstimator(*banks, profile.carriers, _stride(profile))

    def __call__(self, frames: Array, conditions: Mapping[int, Conditions]) -> Estimate:
        slots, seen = len(frames), self._observe(frames)
        for slot, found in conditions.items():
            level = float(power(frames[slot]).mean()) / self._carrier_power
            seen[slot] = self._inpaint(seen[slot], level + 1e-36, found)
        channel = np.empty((slots, *self._shape), np.complex64)
        error = np.empty((slots, self._shape[-1]), np.float32)
        priors = np.empty(slots, _kernels.SLOT_REPORT)
        self._kernel.estimate(seen, channel, error, priors)
        error += priors["noise"][:, None]
        return Estimate(channel, error, priors["noise"], priors)


@functools.lru_cache(maxsize=4)
def _delay_bank(profile: Profile, slot_format: SlotFormat) -> Any:
    observe, stride = observations(profile, slot_format), _stride(profile)
    return _kernels.DelayBank([_delay_prior(observe, b, stride) for b in delay_bases(profile)])


def _stride(profile: Profile) -> int:
    """Carriers from one computed gain to the next."""
    taps = profile.delay_taps
    if taps < _LEAST_TAPS_TO_INTERPOLATE:
        return 1
    return max(profile.carriers // (_SAMPLES_A_TURN * taps), 1)


def _sampled(basis: Array, stride: int) -> Array:
    """The basis on the kernel's carriers, which run a little past the band."""
    if stride == 1:
        return basis
    carriers = np.arange(len(basis))
    samples = (np.arange((len(basis) - 1) // stride + 6) - 2) * stride
    return scipy.interpolate.make_interp_spline(carriers, basis, k=5)(samples)


def _delay_prior(observe: Observations, basis: Array, stride: int) -> Any:
    response = observe.response(basis)
    leakage, axes = np.linalg.eigh(observe.leakage(basis))
    amplitudes = np.sqrt(np.mean(np.abs(basis) ** 2, axis=0))
    filters = []
    for noise in _NOISE_LEVELS:
        floor = np.maximum(leakage, 0) + noise
        whitener = axes.conj().T / np.sqrt(floor)[:, None]
        left, gains, right = np.linalg.svd(whitener @ response)
        filters.append(
            _kernels.DelayFilter(
                as_complex64(left.conj().T @ whitener),
                as_float32(np.pad(gains**2, (0, len(floor) - len(gains)))),
                as_complex64(amplitudes[:, None] * right[: len(gains)].conj().T * gains),
                noise,
                np.log(floor).sum(),
            )
        )
    return _kernels.DelayPrior(as_complex64(_sampled(basis / amplitudes, stride)), filters)


@functools.lru_cache(maxsize=32)
def _doppler_bank(profile: Profile, slot_format: SlotFormat) -> Any:
    bank, frames = doppler_bank(profile), slot_format.shape[0]
    seen = observations(profile, slot_format).steering
    targets = np.pad(term_steering(profile)[:, :frames], ((0, 0), (0, _TILE - frames), (0, 0)))

    def covariances(first: Array, second: Array) -> Array:
        """Of two sets of rows over the bank's grid, under each spectrum."""
        products = np.einsum("ag,bg->gab", first, second.conj(), order="C")
        parts = bank.spectra @ products.reshape(len(products), -1).view(float)
        return parts.view(complex).reshape(-1, len(first), len(second))

    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariances(seen, seen)))
    values = as_float32(np.where(values > _NEGLIGIBLE * values[:, :1], values, 0))
    cross = covariances(targets.reshape(-1, targets.shape[-1]), seen) @ vectors
    rotations, cross = as_complex64(vectors.conj()), as_complex64(cross.transpose(0, 2, 1))
    ranks = np.count_nonzero(values, axis=1)
    penalties = _penalties(profile, slot_format, len(seen))
    rest = penalties.tolist(), bank.is_start.tolist(), bank.neighbours.tolist()
    priors = [
        _kernels.DopplerPrior(rotations[i], values[i], cross[i, : ranks[i]], *more)
        for i, more in enumerate(zip(*rest, strict=True))
    ]
    return _kernels.DopplerBank(priors, frames)


def _penalties(profile: Profile, slot_format: SlotFormat, columns: int) -> Array:
    """The bank's own, and more for spectra that sparse pilots cannot tell from likelier ones."""
    bank, frames = doppler_bank(profile), slot_layout(slot_format).pilot_frames
    if columns == 1:  # then the estimate is of use only if the channel is still
        return np.sqrt(bank.spectra @ bank.dopplers_hz**2)
    if columns != len(frames):
        return bank.penalties
    gap_s = np.diff(slot_timing(profile).starts[frames]).min() / profile.sample_rate_hz
    is_alias = np.abs(bank.spectra @ bank.dopplers_hz) > 0.5 / gap_s
    return np.where(is_alias, np.inf, bank.penalties)
