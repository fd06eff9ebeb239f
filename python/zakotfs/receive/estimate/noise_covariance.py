"""Interference rejection combining (IRC) for two antennas.

The equalizer takes the antennas' noises as independent. An interferer from one direction makes
them alike, with a covariance R. Factoring R = L D L^H, the streams L^-1 y have independent noises:

    y1 - (R10 / R00) y0

holds none of the interferer. R comes from each slot's own pilots, where they show only noise.
"""

import numpy as np

from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from .observations import observations
from .priors import delay_bases, doppler_bank

_SNR = 10**2.5  # at which what is counted as quiet holds more noise than signal
_MOST_ROWS = 24  # with 14 frames they give R within 2%, and so cost 0.1 dB at most
# The squared correlation that counts: chance passes t with n values once in exp(n t), and under
# the least there is 0.5 dB to gain.
_UNLIKELY, _LEAST_CORRELATION = 7, 0.11
_NEGLIGIBLE = 1e-3  # of the power received: noise that troubles no MCS


class NoiseCovariance:
    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        self._observe = observe = observations(profile, slot_format)
        basis = delay_bases(profile)[-2]
        leakage, axes = np.linalg.eigh(observe.leakage(basis))
        whitener = axes.conj().T / np.sqrt(1 + _SNR * np.maximum(leakage, 0))[:, None]
        left, gains, _ = np.linalg.svd(whitener @ observe.response(basis))
        rows, by_delay = left.conj().T @ whitener, np.pad(gains**2, (0, len(left) - len(gains)))
        spectrum = observe.steering * doppler_bank(profile).spectra[0]
        by_doppler, columns = np.linalg.eigh(spectrum @ observe.steering.conj().T)
        # Wiener's weights for the noise, in rows of which leakage has taken little
        weights = 1 / (1 + _SNR * np.outer(by_delay, np.maximum(by_doppler, 0)))
        noises = power(rows).sum(axis=1)[:, None] * weights**2
        kept = np.argsort(-noises.sum(axis=1))[:_MOST_ROWS]
        self._rows, self._columns = as_complex64(rows[kept]), as_complex64(columns.conj())
        self._weights = as_float32(weights[kept] / np.sqrt(noises[kept].sum()))
        values = noises[kept].sum() ** 2 / np.sum(noises[kept] ** 2)
        self._least = max(_UNLIKELY / values, _LEAST_CORRELATION)

    def __call__(self, frames: Array, received: Array) -> dict[int, complex]:
        """R10 / R00 for those slots of `(slots, 2, F, M, N)` in which it matters.

        `received` `(slots, 2)` is the mean power of a point.
        """
        seen = self._observe(frames.reshape(-1, *frames.shape[2:]))
        quiet = (self._rows @ seen @ self._columns * self._weights).reshape(len(frames), 2, -1)
        found = {}
        covariances = (quiet @ quiet.conj().swapaxes(1, 2)).tolist()
        for slot, ((first, _), (cross, second)) in enumerate(covariances):
            is_alike = abs(cross) ** 2 > self._least * first.real * second.real
            if is_alike and second.real > _NEGLIGIBLE * received[slot, 1]:
                found[slot] = cross / first.real
        return found
