"""Signal measurements: a row of numbers for each slot and antenna, summed over a packet."""

import math

import numpy as np

from .. import _kernels
from ..arrays import Array, power
from ..waveform.profile import Profile
from .estimate.interface import Estimate

# A row holds the noise, the four numbers of slot_measures.h, and then each frame's noise.
_NOISE, _MEASURES = 0, 5
ANTENNA_SNRS = "antenna0_snr_db", "antenna1_snr_db"


def row_size(profile: Profile) -> int:
    return _MEASURES + profile.frames_per_slot


def stated_estimate(channel: Array, rows: Array) -> Estimate:
    """The estimate of one antenna that `measure` made `rows` from, given its channel."""
    return Estimate(channel, rows[:, _MEASURES:][:, : channel.shape[-1]].copy(), rows[:, _NOISE])


def slot_measures(rows: Array) -> list[list[float]]:
    """For each slot of `(slots, antennas, row_size)`, each antenna's five numbers in turn."""
    return rows[..., :_MEASURES].reshape(len(rows), -1).tolist()


def measure(frames: Array, estimate: Estimate) -> Array:
    """The rows `(slots, antennas, row_size)` for received frames `(slots, antennas, F, M, N)`."""
    slots, antennas, count = frames.shape[:3]
    measures = np.empty((slots * antennas, _MEASURES - 1), np.float32)
    _kernels.measure_slots(
        frames, estimate.channel.reshape(-1, *estimate.channel.shape[2:]), measures
    )
    rows = np.empty((slots, antennas, _MEASURES + count), np.float32)
    rows[..., _NOISE], rows[..., _MEASURES:] = estimate.noise, estimate.frame_noise
    rows[..., _NOISE + 1 : _MEASURES] = measures.reshape(slots, antennas, -1)
    return rows


def received_power(rows: Array) -> Array:
    return rows[..., _NOISE + 1]


def noise_and_power(measures: list[float]) -> list[tuple[float, float]]:
    """From `slot_measures`, each antenna's noise and all that it received."""
    return list(zip(measures[_NOISE::_MEASURES], measures[_NOISE + 1 :: _MEASURES], strict=True))


def summarise(profile: Profile, measures: list[list[float]], cfo_hz: float) -> dict[str, float]:
    """SNR, frequency offset and Doppler spread from a packet's `slot_measures`.

    The channel's correlation from one frame to the next has the mean Doppler as its phase. Its
    size gives the rms spread, exactly so for a Gaussian spectrum. `snr_db` is the better antenna's.
    """
    totals = [sum(column) for column in zip(*measures, strict=True)]
    gain, lag, snrs_db = 1e-36, 0j, []
    for first in range(0, len(totals), _MEASURES):
        noise, received, energy, *turn = totals[first : first + _MEASURES]
        noise += 1e-36
        snrs_db.append(10 * math.log10(max(received / noise - 1, 1e-3)))
        gain, lag = gain + energy / noise, lag + complex(*turn) / noise
    radians_per_hz = (
        2 * math.pi * profile.slot_samples / profile.frames_per_slot / profile.sample_rate_hz
    )
    coherence = min(max(abs(lag) / gain, 1e-3), 1)
    return {
        "snr_db": max(snrs_db),
        "cfo_hz": cfo_hz + math.atan2(lag.imag, lag.real) / radians_per_hz,
        "doppler_spread_hz": math.sqrt(2 * math.log(1 / coherence)) / radians_per_hz,
        **dict(zip(ANTENNA_SNRS, snrs_db if len(snrs_db) > 1 else (), strict=False)),
    }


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
