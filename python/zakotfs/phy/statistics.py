"""Signal measurements: a row of numbers for each slot, summed over a packet."""

import math

import numpy as np

from ..arrays import Array
from .estimate import Estimate
from .profile import Profile

# A row holds these, then each frame's noise.
_RECEIVED, _NOISE, _GAIN, _TURN_RE, _TURN_IM = range(5)
_MEASURES = 5
_CARRIERS_SAMPLED = 24


def row_size(profile: Profile) -> int:
    return _MEASURES + profile.frames_per_slot


def frame_noise(rows: Array) -> Array:
    """The `Estimate.frame_noise` in rows `(slots, row_size)`."""
    return rows[:, _MEASURES:].copy()


def measure(frames: Array, estimate: Estimate, rows: Array) -> Array:
    """Fills `rows` for received frames `(slots, F, M, N)`."""
    parts = frames.reshape(len(frames), 1, -1).view(np.float32)
    rows[:, _RECEIVED] = (parts @ parts.transpose(0, 2, 1))[:, 0, 0] * (2 / parts.shape[-1])
    rows[:, _NOISE] = estimate.noise
    gains = estimate.channel[:, 0, :: estimate.channel.shape[2] // _CARRIERS_SAMPLED]
    products = gains.transpose(0, 2, 1) @ gains.conj() / gains.shape[1]
    energy = products.diagonal(0, 1, 2).real
    rows[:, _GAIN] = (energy[:, 1:] + energy[:, :-1]).sum(axis=1) / 2
    turn = products.diagonal(-1, 1, 2).sum(axis=1)
    rows[:, _TURN_RE], rows[:, _TURN_IM] = turn.real, turn.imag
    rows[:, _MEASURES:] = estimate.frame_noise
    return rows


def summarise(profile: Profile, total: Array, cfo_hz: float) -> dict[str, float]:
    """SNR, frequency offset and Doppler spread from the sum of a packet's rows.

    The channel's correlation from one frame to the next has the mean Doppler as its phase. Its
    size gives the rms spread, exactly so for a Gaussian spectrum.
    """
    received, noise, gain, turn_re, turn_im = total[:_MEASURES].tolist()
    radians_per_hz = (
        2 * math.pi * profile.slot_samples / profile.frames_per_slot / profile.sample_rate_hz
    )
    coherence = min(max(math.hypot(turn_re, turn_im) / (gain + 1e-36), 1e-3), 1)
    return {
        "snr_db": 10 * math.log10(max(received / (noise + 1e-36) - 1, 1e-3)),
        "cfo_hz": cfo_hz + math.atan2(turn_im, turn_re) / radians_per_hz,
        "doppler_spread_hz": math.sqrt(2 * math.log(1 / coherence)) / radians_per_hz,
    }
