"""Data-aided LMMSE channel estimation, by preconditioned conjugate gradients.

The channel `(P, K, F)` is written as D w T. D `(K, d)` is a delay basis and T `(P, Q, F)` is a time
basis, scaled so that the weights w `(d, Q)` are independent with unit variance. Let G map w to the
frames that the expected symbols would produce, and let the diagonal R hold the variance of the
noise and of those symbols' errors. The estimate for received frames y then solves

    (G^H R^-1 G + I) w = G^H R^-1 y.

The preconditioner is an approximation of that matrix's diagonal.
"""

import functools
from collections.abc import Callable

import numpy as np

from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.layout import SlotLayout
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing
from ..conditions import Conditions
from ..equalize.blanking import point_losses, smeared_noise
from ..equalize.equalizer import Equalizer
from .priors import delay_bases, doppler_bank, leading_vectors, term_steering

# Few solver steps are needed, because each turbo pass starts from the previous pass's weights.
_MAX_STEPS = 6
# The solver stops when its error is this share of the estimation error, a loss of 0.13 dB.
_TOLERANCE = 0.03
# This share of the Doppler prior stays on the whole design Doppler, in case the pilots chose a
# spectrum that is too narrow.
_WIDE_SHARE = 0.15
# A time basis function with less than this share of the power (-50 dB) is dropped.
_NEGLIGIBLE = 1e-5
# This regularises the initial projection of the pilots' estimate, which would otherwise inflate
# the weights of the weakest basis functions.
_START_RIDGE = 1e-4


@functools.lru_cache(maxsize=1024)
def _time_basis(profile: Profile, spectrum: int, frames: int) -> Array:
    """Return the time basis T, `(P, Q, F)`, for the Doppler bank's spectrum of that index."""
    spectra = doppler_bank(profile).spectra
    steering = term_steering(profile)[:, :frames]
    weights = (1 - _WIDE_SHARE) * spectra[spectrum] + _WIDE_SHARE * spectra[0]
    basis = leading_vectors(steering.reshape(-1, len(weights)) * np.sqrt(weights), _NEGLIGIBLE)
    return as_complex64(basis.reshape(*steering.shape[:2], -1).transpose(0, 2, 1))


def _conjugate_gradients(
    gradient: Callable[[Array | None, Array], Array],
    frames: Array,
    weights: Array,
    precision: Array,
) -> Array:
    """Return the LMMSE weights, starting from `weights` and preconditioned by `precision`.

    `gradient(y, w)` is G^H R^-1 (y - G w) - w, where a y of None stands for zero.
    """
    residual = gradient(frames, weights)
    direction = np.zeros_like(residual)
    previous_error = 1.0
    for _ in range(_MAX_STEPS):
        step = residual / precision
        solver_error = float(np.vdot(residual, step).real)
        # The sum is the effective number of weights that the data determine.
        if not solver_error > _TOLERANCE * np.sum(1 - 1 / precision):
            break
        direction = step + solver_error / previous_error * direction
        change = gradient(None, direction)
        length = -solver_error / float(np.vdot(direction, change).real)
        weights = weights + length * direction
        residual = residual + length * change
        previous_error = solver_error
    return weights


class ChannelFit:
    """The data-aided estimator for one slot at one antenna.

    It starts from the pilots' estimate `channel`, and keeps the `priors` chosen for that estimate.
    The attribute `noise`, `(F,)`, is the noise variance in each frame, which the caller may adjust.
    """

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
        self._profile = profile
        self._equalizer = equalizer
        self._frames = frames
        self.noise = np.full(len(frames), priors["noise"])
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
        """Return the channel D w T for these weights."""
        return self._delay @ weights @ self._time

    def _project(self, channel: Array) -> Array:
        """Apply the adjoint of `_expand`."""
        return self._delay_h @ (channel @ self._time_h).sum(axis=0)

    def __call__(self, sent: Array, variance: Array) -> tuple[Array, Array]:
        """Return the new channel `(P, K, F)`, and each frame's noise plus estimation error `(F,)`.

        `sent` `(1, F, M, N)` holds the expected frames, and `variance` `(F, M, N)` their variance.
        """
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
            backprojected = self._equalizer.backproject(
                frames, sent, inverse_noise, channel, carrier_gains
            )
            return self._project(backprojected) - weights

        self._weights = _conjugate_gradients(gradient, self._frames, self._weights, precision)
        self._channel = self._expand(self._weights)
        error = self._delay_energy @ (1 / precision) @ self._time_energy / self._profile.carriers
        if self._conditions.blanked.size:
            error = error + smeared_noise(self._channel, self._conditions.blanked)
        return self._channel, as_float32(self.noise + error)

    def _interference(self, variance: Array) -> Array:
        """Return the power `(F, M, N)` that the symbols' errors add at each received point."""
        m, n = variance.shape[1:]
        by_bin = self._channel.reshape(len(self._channel), m, n, -1)
        responses = power(np.fft.ifft(by_bin, axis=1)).transpose(0, 3, 1, 2)
        # With N = 1 the channel's variation within a frame acts on the same delay bins as its mean.
        # With N > 1 it moves power to other Doppler bins, and is modelled as evenly spread.
        local = responses.sum(axis=0) if n == 1 else responses[0]
        spectrum = np.fft.rfft(local, axis=1) * np.fft.rfft(variance, axis=1)
        total = np.maximum(np.fft.irfft(spectrum, m, axis=1), 0)
        if n > 1:
            spread = responses[1:].sum(axis=(0, 2))[:, None]
            total += spread * variance.mean(axis=(1, 2), keepdims=True)
        return total
