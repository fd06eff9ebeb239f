"""Signal measurements: SNR, carrier offset, Doppler spread and delay spread.

Each slot at each antenna gives one row of 5 + F numbers:

    noise, received power, channel energy, Re R, Im R, and then the noise of each frame

R is the channel estimate's correlation from one frame to the next, T later (slot_measures.h). With
each quantity summed over the slots, the pulse-pair estimator of weather radar gives:

    SNR = received power / noise - 1
    mean Doppler shift = arg(R) / (2 pi T)
    rms Doppler spread = sqrt(2 ln(energy / |R|)) / (2 pi T)

The last is exact for a Gaussian Doppler spectrum, and close for any spectrum that is narrow
compared with 1 / T. A doubly spread profile's spectrum is not, so there T is a shorter lag, and R
follows from the channel's derivative within the frames.
"""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from .. import _kernels
from ..arrays import Array, power
from ..waveform.profile import Profile
from ..waveform.timing import is_doubly_spread, slot_timing
from .estimate.interface import Estimate

_NOISE = 0
_RECEIVED = 1
_MEASURES = 5  # A row has this many numbers before the noise of each frame.
# The Doppler spectrum of a doubly spread profile is measured on about this many carriers.
_SAMPLED_CARRIERS = 24
ANTENNA_SNRS = "antenna0_snr_db", "antenna1_snr_db"


def row_size(profile: Profile) -> int:
    """Returns the length of a whole slot's row."""
    return _MEASURES + profile.frames_per_slot


def stated_estimate(channel: Array, rows: Array) -> Estimate:
    """Rebuilds one antenna's `Estimate` from its channel and the rows that `measure` made."""
    return Estimate(channel, rows[:, _MEASURES:][:, : channel.shape[-1]].copy(), rows[:, _NOISE])


def slot_measures(rows: Array) -> list[list[float]]:
    """Takes `(slots, antennas, row_size)`. Returns each slot's five measures for each antenna."""
    return rows[..., :_MEASURES].reshape(len(rows), -1).tolist()


def measure(profile: Profile, frames: Array, estimate: Estimate) -> Array:
    """Takes frames `(slots, antennas, F, M, N)`, and returns `(slots, antennas, row_size)`."""
    slots, antennas, count = frames.shape[:3]
    measures = np.empty((slots * antennas, _MEASURES - 1), np.float32)
    _kernels.measure_slots(
        frames, estimate.channel.reshape(-1, *estimate.channel.shape[2:]), measures
    )
    if is_doubly_spread(profile):
        channel = estimate.channel.reshape(-1, *estimate.channel.shape[2:])
        measures[:, 1:] = _short_lag_correlation(profile, channel)
    rows = np.empty((slots, antennas, _MEASURES + count), np.float32)
    rows[..., _NOISE] = estimate.noise
    rows[..., _MEASURES:] = estimate.frame_noise
    rows[..., _RECEIVED:_MEASURES] = measures.reshape(slots, antennas, -1)
    return rows


@functools.lru_cache(maxsize=16)
def _lag_s(profile: Profile) -> float:
    """Returns T. At a short lag, a path at the design Doppler turns by an eighth of a cycle."""
    frame_s = slot_timing(profile).frame_s
    if not is_doubly_spread(profile):
        return frame_s
    return 1 / max(8 * profile.max_doppler_hz, 1 / frame_s)


@functools.lru_cache(maxsize=16)
def _derivative(terms: int) -> Array:
    """Returns `(P, P)`, which takes a gain's terms to those of its change over one symbol."""
    scale = np.sqrt(2 * np.arange(terms) + 1)
    derivative = np.pad(legendre.legder(np.diag(scale), scl=2), ((0, 1), (0, 0)))
    return (derivative / scale[:, None]).astype(np.float32)


def _short_lag_correlation(profile: Profile, channel: Array) -> Array:
    """Returns the energy, Re R and Im R of each channel `(P, K, F)`, from its Doppler moments."""
    step = max(profile.carriers // _SAMPLED_CARRIERS, 1)
    gains = channel[:, :, ::step].reshape(*channel.shape[:2], -1).astype(complex)
    slopes = _derivative(channel.shape[1]) @ gains * (profile.spacing_hz * _lag_s(profile))
    energy = power(gains).sum(axis=(1, 2)) + 1e-300
    turn = (gains.conj() * slopes).sum(axis=(1, 2)).imag / energy
    spread = np.maximum(power(slopes).sum(axis=(1, 2)) / energy - turn**2, 0)
    energy *= step / profile.carriers
    correlation = energy * np.exp(1j * turn - spread / 2)
    return np.column_stack([energy, correlation.real, correlation.imag])


def received_power(rows: Array) -> Array:
    """Returns the power of signal plus noise in each row."""
    return rows[..., _RECEIVED]


def noise_and_power(measures: list[float]) -> list[tuple[float, float]]:
    """Takes one slot of `slot_measures`, and returns each antenna's noise and received power."""
    return list(zip(measures[_NOISE::_MEASURES], measures[_RECEIVED::_MEASURES], strict=True))


def summarise(profile: Profile, measures: list[list[float]], cfo_hz: float) -> dict[str, float]:
    """Returns the SNR, carrier offset and Doppler spread for the `slot_measures` of some slots.

    `cfo_hz` is the offset that the synchroniser removed. `snr_db` is that of the better antenna.
    """
    totals = [sum(column) for column in zip(*measures, strict=True)]
    total_energy = 1e-36
    correlation = 0j
    snrs_db = []
    for first in range(0, len(totals), _MEASURES):
        noise, received, energy, real, imaginary = totals[first : first + _MEASURES]
        noise += 1e-36
        snrs_db.append(10 * math.log10(max(received / noise - 1, 1e-3)))
        # Each antenna is weighted by its SNR, as in maximum-ratio combining.
        total_energy += energy / noise
        correlation += complex(real, imaginary) / noise
    radians_per_hz = 2 * math.pi * _lag_s(profile)
    coherence = min(max(abs(correlation) / total_energy, 1e-3), 1)
    summary = {
        "snr_db": max(snrs_db),
        "cfo_hz": cfo_hz + math.atan2(correlation.imag, correlation.real) / radians_per_hz,
        "doppler_spread_hz": math.sqrt(2 * math.log(1 / coherence)) / radians_per_hz,
    }
    if len(snrs_db) > 1:
        summary.update(zip(ANTENNA_SNRS, snrs_db, strict=True))
    return summary


def delay_spread_s(profile: Profile, estimate: Estimate) -> float:
    """Returns the rms delay spread in one slot's estimate, whose first axis is the antennas.

    The channel's correlation between carriers df apart has the magnitude
    exp(-(2 pi df spread)^2 / 2) for a Gaussian delay profile, and nearly that for any profile
    while the exponent is small. So df is such that the design delay turns by a quarter cycle.
    """
    step = max(profile.carriers // (4 * max(profile.delay_taps, 1)), 1)
    gains = estimate.channel[:, 0, ::step] / np.sqrt(estimate.noise + 1e-30)[:, None, None]
    lower = gains[:, :-1]
    upper = gains[:, 1:]
    scale = math.sqrt(float(power(lower).sum()) * float(power(upper).sum()))
    coherence = float(abs(np.vdot(lower, upper))) / (scale + 1e-30)
    radians = math.sqrt(2 * math.log(1 / min(max(1e-3, coherence), 1)))
    return radians / (2 * math.pi * step * profile.spacing_hz)
