"""The `slot` receiver's channel estimator: LMMSE over all pilots of a slot, with learned priors.

The pilots give observations O, `(W, S)` (observations.py). For each delay prior and noise level, a
matrix A whitens the noise and the data's leakage, and diagonalises the signal along delay. For each
Doppler prior, a unitary U diagonalises it along time. The entries of Z = A O U are then independent
with variances proportional to 1 + a_r b_q, where a and b are the two sets of eigenvalues. So the
likelihood of a pair of priors is a plain sum over Z, and the LMMSE estimate `(P, K, F)` is

    H = C_delay [Z_rq / (1 + a_r b_q)] C_doppler,

where the C are the cross-covariances of the channel with Z. This module computes those matrices
once for every prior in priors.py. The C++ class PilotEstimator searches among them for each slot.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.layout import slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import learns_delay_profile, slot_timing
from ..conditions import Conditions
from .inpainting import Inpainter
from .interface import Estimate
from .observations import Observations, observations
from .priors import delay_bases, doppler_bank, term_steering

# The candidate noise levels, relative to the channel's power, span SNRs from 46 dB (more than any
# MCS needs) to -10 dB. The log-likelihood is nearly parabolic over a step of 4 dB, so the kernel
# interpolates between levels.
_NOISE_LEVELS = 10 ** (np.arange(-46, 11, 4) / 10)
# The kernel stores the frames of each BEM term in a tile of this many columns.
_TILE = 16
# An eigenvalue of a Doppler prior below this fraction of the largest is lost in float32 rounding.
_NEGLIGIBLE = 1e-6
# The frequency response is computed at this many points in each cycle of the longest delay. The
# kernel's 6-point Lagrange interpolation between them is then accurate to -45 dB.
_SAMPLES_PER_CYCLE = 6
# With a design delay of fewer bins than this, it is as fast to compute every subcarrier.
_LEAST_TAPS_TO_INTERPOLATE = 8
# The search's cost grows with the square of the design delay, and passes the equalizer's at about
# this many bins. From there on the slots of a burst reuse its result.
_LEAST_TAPS_TO_REUSE = 16
_NO_CHOICES = np.zeros(0, _kernels.PRIOR_CHOICE)


def reuses_priors(profile: Profile) -> bool:
    """Return whether a burst's later slots take their priors from its earlier ones."""
    return profile.delay_taps >= _LEAST_TAPS_TO_REUSE and not learns_delay_profile(profile)


def new_choices(antennas: int) -> Array:
    """Return the array in which a burst keeps the priors that were chosen for each antenna."""
    return np.zeros(antennas, _kernels.PRIOR_CHOICE)


class SlotEstimator:
    """The estimator for one slot format. It implements `interface.Estimator`."""

    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        self._observe = observations(profile, slot_format)
        self._inpaint = Inpainter(profile, slot_format, self._observe)
        self._carrier_power = slot_layout(slot_format).carrier_power
        self._shape = (slot_timing(profile).terms, profile.carriers, slot_format.shape[0])
        self._kernel = _kernels.PilotEstimator(
            _delay_bank(profile, slot_format.whole),
            _doppler_bank(_TimeSampling.of(profile, slot_format, self._observe)),
            profile.carriers,
            _stride(profile),
        )

    def __call__(
        self,
        frames: Array,
        conditions: Mapping[int, Conditions],
        bursts: Sequence[tuple[slice, Array]] = (),
    ) -> Estimate:
        """`bursts` divides the rows of `frames` among bursts, each with its `new_choices`.

        Without it, every row is estimated on its own.
        """
        slots = len(frames)
        observed = self._observe(frames)
        for slot, found in conditions.items():
            level = float(power(frames[slot]).mean()) / self._carrier_power
            observed[slot] = self._inpaint(observed[slot], level + 1e-36, found)
        channel = np.empty((slots, *self._shape), np.complex64)
        error = np.empty((slots, self._shape[-1]), np.float32)
        priors = np.empty(slots, _kernels.SLOT_REPORT)
        for rows, choices in bursts or [(slice(None), _NO_CHOICES)]:
            self._kernel.estimate(observed[rows], channel[rows], error[rows], priors[rows], choices)
        error += priors["noise"][:, None]
        return Estimate(channel, error, priors["noise"], priors)


# A link has four slot formats, each with and without long echoes.
@functools.lru_cache(maxsize=8)
def _delay_bank(profile: Profile, slot_format: SlotFormat) -> Any:
    observe = observations(profile, slot_format)
    stride = _stride(profile)
    return _kernels.DelayBank([_delay_prior(observe, b, stride) for b in delay_bases(profile)])


def _stride(profile: Profile) -> int:
    """Return the distance in subcarriers between the points at which the channel is computed."""
    taps = profile.delay_taps
    if taps < _LEAST_TAPS_TO_INTERPOLATE:
        return 1
    return max(profile.carriers // (_SAMPLES_PER_CYCLE * taps), 1)


def _sampled(basis: Array, stride: int) -> Array:
    """Resample a basis at every `stride`-th subcarrier, and a little past both band edges."""
    if stride == 1:
        return basis
    # This import is a fifth of the start-up time of a command, and narrow profiles never need it.
    import scipy.interpolate

    carriers = np.arange(len(basis))
    # The 6-point interpolation needs two samples before each interval, and three after its start.
    samples = (np.arange((len(basis) - 1) // stride + 6) - 2) * stride
    return scipy.interpolate.make_interp_spline(carriers, basis, k=5)(samples)


def _delay_prior(observe: Observations, basis: Array, stride: int) -> Any:
    """Compute A, a and C_delay for one delay prior, at each noise level."""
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


@dataclass(frozen=True)
class _TimeSampling:
    """How a slot format's pilots sample the channel in time, which is all that U and b depend on.

    Formats that differ only in their pilot's width or energy compare equal, and share one bank.
    """

    profile: Profile
    frames: int
    contents: bytes
    steering: Array = field(compare=False)
    penalties: Array = field(compare=False)

    @classmethod
    def of(
        cls, profile: Profile, slot_format: SlotFormat, observe: Observations
    ) -> "_TimeSampling":
        steering = observe.steering
        penalties = _penalties(profile, slot_format, len(steering))
        contents = steering.tobytes() + penalties.tobytes()
        return cls(profile, slot_format.shape[0], contents, steering, penalties)


@functools.lru_cache(maxsize=32)
def _doppler_bank(sampling: _TimeSampling) -> Any:
    """Compute U, b and C_doppler for every spectrum of the bank."""
    profile = sampling.profile
    bank = doppler_bank(profile)
    frames = sampling.frames
    observed = sampling.steering
    targets = np.pad(term_steering(profile)[:, :frames], ((0, 0), (0, _TILE - frames), (0, 0)))

    def covariances(first: Array, second: Array) -> Array:
        """Return the cross-covariance of two sets of steering vectors under each spectrum."""
        products = np.einsum("ag,bg->gab", first, second.conj(), order="C")
        parts = bank.spectra @ products.reshape(len(products), -1).view(float)
        return parts.view(complex).reshape(-1, len(first), len(second))

    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariances(observed, observed)))
    values = as_float32(np.where(values > _NEGLIGIBLE * values[:, :1], values, 0))
    cross = covariances(targets.reshape(-1, targets.shape[-1]), observed) @ vectors
    rotations = as_complex64(vectors.conj())
    cross = as_complex64(cross.transpose(0, 2, 1))
    ranks = np.count_nonzero(values, axis=1)
    penalties = sampling.penalties.tolist()
    is_start = bank.is_start.tolist()
    neighbours = bank.neighbours.tolist()
    priors = [
        _kernels.DopplerPrior(
            rotations[i], values[i], cross[i, :rank], penalties[i], is_start[i], neighbours[i]
        )
        for i, rank in enumerate(ranks)
    ]
    return _kernels.DopplerBank(priors, frames)


def _penalties(profile: Profile, slot_format: SlotFormat, columns: int) -> Array:
    """Return the bank's penalties, raised for spectra that sparse pilots cannot identify."""
    bank = doppler_bank(profile)
    frames = slot_layout(slot_format).pilot_frames
    if columns == 1:
        # One column shows no Doppler, and is useful only in a static channel. Penalising the rms
        # shift selects the narrowest spectrum.
        return np.sqrt(bank.spectra @ bank.dopplers_hz**2)
    if columns != len(frames):
        return bank.penalties
    # A spectrum centred beyond half the pilot frames' rate is an alias of a likelier one.
    gap_s = np.diff(slot_timing(profile).starts[frames]).min() / profile.sample_rate_hz
    is_alias = np.abs(bank.spectra @ bank.dopplers_hz) > 0.5 / gap_s
    return np.where(is_alias, np.inf, bank.penalties)
