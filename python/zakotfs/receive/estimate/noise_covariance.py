"""Interference rejection combining (IRC) for two antennas.

The equalizer assumes that the noise at the two antennas is independent. An interferer from one
direction correlates it, with a 2 x 2 covariance R. After factoring R = L D L^H, the streams L^-1 y
have independent noise again. The first stream is unchanged, and the second,

    y1 - (R10 / R00) y0,

is free of the interferer. R is measured in each slot from the pilot observations `(W, S)`, in the
subspace that holds noise but almost no signal.
"""

import numpy as np

from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from .observations import observations
from .priors import delay_bases, doppler_bank

# The noise subspace is where the signal stays below the noise up to this SNR, 25 dB.
_SNR = 10**2.5
# With 14 frames, this many rows give up to 336 values. A coefficient that is estimated from n
# values adds about 1 / n to the noise, so more rows would gain almost nothing.
_MOST_ROWS = 24
# With n samples of independent noise, a threshold of 7 / n on the squared correlation coefficient
# gives a false-alarm probability of e^-7.
_FALSE_ALARM_EXPONENT = 7
# Below this squared correlation, combining would gain less than -10 log10(1 - 0.11) = 0.5 dB.
_LEAST_CORRELATION = 0.11
# Noise below this share of the received power (-30 dB) is too weak to affect any MCS.
_NEGLIGIBLE = 1e-3


class NoiseCovariance:
    """Measures how the noise is correlated between two antennas."""

    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        observe = observations(profile, slot_format)
        self._observe = observe
        basis = delay_bases(profile)[-2]
        leakage, axes = np.linalg.eigh(observe.leakage(basis))
        whitener = axes.conj().T / np.sqrt(1 + _SNR * np.maximum(leakage, 0))[:, None]
        left, gains, _ = np.linalg.svd(whitener @ observe.response(basis))
        rows = left.conj().T @ whitener
        by_delay = np.pad(gains**2, (0, len(left) - len(gains)))
        spectrum = observe.steering * doppler_bank(profile).spectra[0]
        by_doppler, columns = np.linalg.eigh(spectrum @ observe.steering.conj().T)
        # These Wiener weights estimate the noise. The rows in which most noise is left are kept.
        weights = 1 / (1 + _SNR * np.outer(by_delay, np.maximum(by_doppler, 0)))
        noises = power(rows).sum(axis=1)[:, None] * weights**2
        kept = np.argsort(-noises.sum(axis=1))[:_MOST_ROWS]
        self._rows = as_complex64(rows[kept])
        self._columns = as_complex64(columns.conj())
        self._weights = as_float32(weights[kept] / np.sqrt(noises[kept].sum()))
        effective_samples = noises[kept].sum() ** 2 / np.sum(noises[kept] ** 2)
        self._threshold = max(_FALSE_ALARM_EXPONENT / effective_samples, _LEAST_CORRELATION)

    def __call__(self, frames: Array, received: Array) -> dict[int, complex]:
        """Return R10 / R00, by slot index, for the slots whose noise is significantly correlated.

        `frames` is `(slots, 2, F, M, N)`, and `received`, `(slots, 2)`, is their mean power.
        """
        observed = self._observe(frames.reshape(-1, *frames.shape[2:]))
        quiet = (self._rows @ observed @ self._columns * self._weights).reshape(len(frames), 2, -1)
        found = {}
        covariances = (quiet @ quiet.conj().swapaxes(1, 2)).tolist()
        for slot, ((first, _), (cross, second)) in enumerate(covariances):
            is_correlated = abs(cross) ** 2 > self._threshold * first.real * second.real
            if is_correlated and second.real > _NEGLIGIBLE * received[slot, 1]:
                found[slot] = cross / first.real
        return found
