"""Data-aided LMMSE channel estimation, by preconditioned conjugate gradients.

The channel is D w T, for a delay basis D and a time basis T under which the weights w are
independent with unit variance. With G the map from w to the frames received for the expected
symbols, and R the variance of noise and of those symbols' errors, this solves

    (G^H R^-1 G + I) w = G^H R^-1 y
"""

import functools

import numpy as np

from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.layout import SlotLayout
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing
from ..conditions import Conditions
from ..equalize.blanking import point_losses, smeared_noise
from ..equalize.equalizer import Equalizer
from .priors import delay_bases, doppler_bank, leading_vectors, term_steering

_MAX_STEPS = 6  # each pass starts from the last one's weights, so few are needed
# Steps end when the solver's error is this share of the estimate's own: 0.13 dB.
_TOLERANCE = 0.03
_WIDE_SHARE = 0.15  # of the Doppler prior is kept wide, in case the pilots misled
_NEGLIGIBLE = 1e-5  # a time basis function's share of the power, below which it is dropped
_START_RIDGE = 1e-4  # keeps the pilots' estimate from inflating the weakest weights


@functools.lru_cache(maxsize=1024)
def _time_basis(profile: Profile, spectrum: int, frames: int) -> Array:
    """(P, Q, F) whose random unit-variance mixtures vary as that spectrum of the bank does."""
    spectra, steering = doppler_bank(profile).spectra, term_steering(profile)[:, :frames]
    weights = (1 - _WIDE_SHARE) * spectra[spectrum] + _WIDE_SHARE * spectra[0]
    basis = leading_vectors(steering.reshape(-1, len(weights)) * np.sqrt(weights), _NEGLIGIBLE)
    return as_complex64(basis.reshape(*steering.shape[:2], -1).transpose(0, 2, 1))


class ChannelFit:
    """For one slot of one antenna. It starts from the pilots' estimate, and keeps its priors."""

    def __init__(
        self,
        profile: Profile,
        equalizer: Equalizer,
        layout: SlotLayout,
        conditions: Conditions,
        frames: Array,
        channel: Array,
        priors: Array,
    ) -> None:
        self._profile, self._equalizer, self._frames = profile, equalizer, frames
        self.noise = np.full(len(frames), priors["noise"])  # in each frame
        self._conditions = conditions
        self._blanked_noise: Array | float = 0.0
        if conditions.blanked.size:
            lost = point_losses(slot_timing(profile), layout, conditions.blanked)
            self._blanked_noise = priors["power"] * lost / (1 - lost) ** 2
        delay = delay_bases(profile)[priors["delay_prior"]] * np.sqrt(priors["power"])
        self._delay = as_complex64(delay)
        self._time = _time_basis(profile, int(priors["doppler_prior"]), len(frames))
        self._delay_h = self._delay.conj().T.copy()
        self._time_h = self._time.conj().transpose(0, 2, 1).copy()
        self._delay_energy = power(self._delay).sum(axis=0)
        self._time_energy = power(self._time).sum(axis=0)  # (Q, F)
        energy = np.outer(self._delay_energy, self._time_energy.sum(axis=1))
        self._weights = self._project(channel) / (energy + _START_RIDGE * energy[0, 0])
        self._channel = channel

    def _expand(self, weights: Array) -> Array:
        return self._delay @ weights @ self._time

    def _project(self, channel: Array) -> Array:
        return self._delay_h @ (channel @ self._time_h).sum(axis=0)

    def __call__(self, sent: Array, variance: Array) -> tuple[Array, Array]:
        """The channel `(P, K, F)` and each frame's noise, for frames `sent` of that variance."""
        disturbance = self.noise[:, None, None] + self._interference(variance)
        inverse_noise = as_float32(1 / (disturbance + self._blanked_noise))
        carrier_gains = as_float32(
            1 / np.sqrt(1 + self._conditions.carrier_noise / disturbance.mean())
        )
        information = np.mean(inverse_noise * power(sent[0]), axis=(1, 2))
        precision = 1 + np.outer(self._delay_energy, self._time_energy @ information)
        precision = as_float32(precision)

        def gradient(frames: Array | None, weights: Array) -> Array:
            channel = self._expand(weights)
            pulled = self._equalizer.backproject(
                frames, sent, inverse_noise, channel, carrier_gains
            )
            return self._project(pulled) - weights

        residual = gradient(self._frames, self._weights)
        direction, before = np.zeros_like(residual), 1.0
        for _ in range(_MAX_STEPS):
            step = residual / precision
            now = float(np.vdot(residual, step).real)
            if not now > _TOLERANCE * np.sum(1 - 1 / precision):
                break
            direction = step + now / before * direction
            change = gradient(None, direction)
            length = -now / float(np.vdot(direction, change).real)
            self._weights = self._weights + length * direction
            residual, before = residual + length * change, now
        self._channel = self._expand(self._weights)
        error = self._delay_energy @ (1 / precision) @ self._time_energy / self._profile.carriers
        if self._conditions.blanked.size:
            error = error + smeared_noise(self._channel, self._conditions.blanked)
        return self._channel, as_float32(self.noise + error)

    def _interference(self, variance: Array) -> Array:
        """(F, M, N) the power that the symbols' errors leave at each received point."""
        m, n = variance.shape[1:]
        by_bin = self._channel.reshape(len(self._channel), m, n, -1)
        responses = power(np.fft.ifft(by_bin, axis=1)).transpose(0, 3, 1, 2)
        # With one Doppler bin the channel's variation stays in place; with more it spreads.
        local = responses.sum(axis=0) if n == 1 else responses[0]
        spectrum = np.fft.rfft(local, axis=1) * np.fft.rfft(variance, axis=1)
        total = np.maximum(np.fft.irfft(spectrum, m, axis=1), 0)
        if n > 1:
            spread = responses[1:].sum(axis=(0, 2))[:, None]
            total += spread * variance.mean(axis=(1, 2), keepdims=True)
        return total
