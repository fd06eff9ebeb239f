"""LMMSE channel estimation with a learned prior, for doubly spread channels.

Every sample of a slot takes part. A symbol that is not known counts as noise, with the variance
that it has after the channel, and the decoder's soft symbols replace it in later turbo passes.

With c (W, P F) the channel's coordinates (spread_tables.py), y the received frames, G the map
from c to the frames expected, and R the variance of the noise and of the unknown symbols, each
step forms the matched-filter statistic

    Z = J c + G^H R^-1 (y - G c),

where J (W, W) approximates G^H R^-1 G. Z is J times the true channel, plus noise of covariance J.
Three things follow from it:

1. The power p of each delay on a fine grid, by sparse Bayesian learning (SBL). With a the grid's
   atoms and C = a diag(p) a^H, MacKay's fixed-point update is
   p <- p mean|a^H (I + J C)^-1 Z|^2 / (a^H (I + J C)^-1 J a).
2. The window of Doppler shifts that holds the channel's power.
3. The LMMSE estimate under that prior. It is c = B w T, where B B^H = C makes B^H J B diagonal and
   T is the window's time basis, so each weight of w is found by one division.

The next step corrects what the approximation J missed, as it starts from the true residual.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ..conditions import Conditions
from ..equalize.blanking import point_losses, smeared_noise
from ..equalize.equalizer import Equalizer
from .channel_fit import conjugate_gradients
from .interface import Estimate
from .spread_model import SpreadModel, slot_model
from .spread_tables import Window

# The SBL updates in each step on the pilots, and in each turbo pass. These were chosen by trial:
# half as many cost one more turbo pass, and twice as many saved none.
PILOT_STEPS = (3, 3, 2)
_TURBO_UPDATES = 2
# No delay's power falls below this share of the mean, so that a path that was missed can return.
_POWER_FLOOR = 1e-4
# A delay component is left out if the SNR of its weights is below this, -15 dB.
_LEAST_SNR = 0.03
# The noise that is assumed at first, as a share of the received power, unless it was measured.
_FIRST_NOISE = 0.1
# The residual at the pilots shows the noise only to within about a tenth of the data that leaks
# into them, so less than that is not believed.
_LEAST_NOISE_OVER_LEAKAGE = 0.1
# The noise is at least this share of the received power, -50 dB, which float32 can resolve.
_LEAST_NOISE = 1e-5
# Once data symbols give this share of the information, the pilots' aliases are 12 dB down.
_ENOUGH_DATA = 0.75
# This is added to the received power, so that silence gives weights that float32 can hold.
_SILENCE = 1e-24
_Score = Callable[[Array | None, Array], Array]
_NO_GAINS = np.empty(0, np.float32)


@dataclass(frozen=True)
class Learned:
    """What has been learned of one slot's channel at one antenna."""

    delay_powers: Array  # (G,) The power at each point of the delay grid.
    window: Window  # The range of the Doppler spectrum.
    coordinates: Array  # (W, P F) The channel estimate.
    error: Array  # (F,) The estimate's error variance in each frame.
    freedom: float  # The estimate's effective number of parameters.
    noise: float


class LearningFit:
    """Estimates the channel of one slot at one antenna. It continues from `learned` if given.

    Attributes:
        noise: `(F,)`. The noise in each frame. The caller may correct it between turbo passes.
        channel: `(P, K, F)`. The estimate so far.
        received: The mean power of a received point.
    """

    def __init__(
        self,
        model: SpreadModel,
        equalizer: Equalizer,
        conditions: Conditions,
        frames: Array,
        learned: Learned | None = None,
    ) -> None:
        self._model = model
        self._equalizer = equalizer
        self._conditions = conditions
        self._frames = frames
        self.received = float(power(frames).mean(dtype=float)) + _SILENCE
        self.learned = learned or self._ignorance()
        self.noise = np.full(len(frames), self.learned.noise)
        self.channel = self._expand(self.learned.coordinates)
        self._blanked_noise: Array | float = 0.0
        if conditions.blanked.size:
            lost = point_losses(model.timing, model.layout, conditions.blanked)
            self._blanked_noise = self.received * lost / (1 - lost) ** 2

    def _ignorance(self) -> Learned:
        """Return a flat prior, and an estimate of zero whose error is the whole channel."""
        model = self._model
        frames = len(self._frames)
        gain = self.received / model.layout.carrier_power
        delays = len(model.delay.delays)
        shape = model.delay.basis.shape[1], model.timing.terms * frames
        return Learned(
            np.full(delays, gain / delays),
            model.doppler.first_window,
            np.zeros(shape, np.complex64),
            np.full(frames, gain),
            freedom=0.0,
            noise=2 * self._conditions.noise or _FIRST_NOISE * self.received,
        )

    def __call__(self, sent: Array, variance: Array) -> tuple[Array, Array]:
        """Run one turbo pass, and return the channel and each frame's noise plus error.

        `sent` `(1, F, M, N)` and `variance` `(F, M, N)` are the decoder's beliefs of the frames.
        """
        self.step(sent, variance, _TURBO_UPDATES, fits_noise=False)
        frame_noise = self.frame_noise
        if self._conditions.blanked.size:
            frame_noise += smeared_noise(self.channel, self._conditions.blanked)
        return self.channel, frame_noise

    @property
    def frame_noise(self) -> Array:
        """`(F,)`. The noise and the estimate's own error, which the equalizer suffers alike."""
        return as_float32(self.noise + self.learned.error)

    def step(
        self,
        sent: Array,
        variance: Array,
        updates: int,
        fits_noise: bool = True,
        is_uneven: bool = False,
    ) -> None:
        """Improve the prior by so many SBL `updates`, and then the estimate.

        Set `is_uneven` if some frames have far more pilots than others. J then misses too much,
        so conjugate gradients find the estimate.
        """
        is_first = not self.learned.freedom
        leakage = self._leakage(variance) + self._blanked_noise
        disturbance = self.noise[:, None, None] + leakage
        if is_first:
            # With no estimate to subtract, all that was received disturbs each weight.
            disturbance = self.received + self._blanked_noise + np.zeros_like(leakage)
        weights = as_float32(np.broadcast_to(1 / disturbance, variance.shape))
        gains = _NO_GAINS
        if self._conditions.carrier_noise.size:
            floor = float(np.mean(self.noise + self.learned.error))
            gains = as_float32(1 / np.sqrt(1 + self._conditions.carrier_noise / floor))
        residual = np.empty(variance.shape if fits_noise and not is_first else 0, np.float32)
        score = self._score(self._frames, sent, weights, self.channel, gains, residual)
        information, data_share = self._model.information(sent[0], weights, gains)
        if residual.size:
            scale = self._fit_noise(residual, leakage)
            information *= scale
            score *= np.float32(scale)
            weights = weights * np.float32(scale)
        # Random data makes G^H R^-1 G scatter about J by the square root of the parameters per
        # sample. This damping keeps the steps from overshooting when there are many parameters.
        score /= np.float32(1 + data_share * self.learned.freedom / variance.size)
        statistic = as_complex64(information) @ self.learned.coordinates + score

        def true_score(frames: Array | None, coordinates: Array) -> Array:
            return self._score(frames, sent, weights, self._expand(coordinates), gains)

        is_aliased = data_share < _ENOUGH_DATA
        self._learn(statistic, information, updates, is_aliased, true_score if is_uneven else None)

    def _expand(self, coordinates: Array) -> Array:
        by_term = coordinates.reshape(len(coordinates), self._model.timing.terms, -1)
        return self._model.delay.basis @ by_term.transpose(1, 0, 2)

    def _score(
        self,
        frames: Array | None,
        sent: Array,
        weights: Array,
        channel: Array,
        gains: Array,
        residual: Array = _NO_GAINS,
    ) -> Array:
        """Return G^H R^-1 (y - G c) as `(W, P F)`. `residual` gets |y - G c|^2 unless empty."""
        pulled = self._equalizer.backproject(frames, sent, weights, channel, gains, residual)
        by_term = self._model.delay.adjoint @ pulled
        return by_term.transpose(1, 0, 2).reshape(by_term.shape[1], -1)

    def _leakage(self, variance: Array) -> Array:
        """Return the power that symbols of this variance leave at each received point."""
        _, m, _ = variance.shape
        if m == 1:
            # In CP-OFDM the mean gain keeps a symbol on its carrier, and the other terms spread it.
            gains = power(self.channel)
            spread = gains[1:].sum(axis=0) * variance.mean(axis=(1, 2))
            return (gains[0] * variance[:, 0].T + spread).T[:, None]
        # In Zak-OTFS each path moves a symbol along delay, and spreads it over the Doppler bins.
        learned = self.learned
        profile = self._model.bin_powers @ learned.delay_powers
        gain = power(learned.coordinates).sum(dtype=float) / len(variance) + learned.error.mean()
        spectrum = np.fft.rfft(variance.mean(axis=2)) * np.fft.rfft(profile * gain / profile.sum())
        return np.maximum(np.fft.irfft(spectrum, m), 0)[:, :, None]

    def _fit_noise(self, residual: Array, leakage: Array) -> float:
        """Set the noise by maximum likelihood, and return the factor that this gives the weights.

        Each of the estimate's parameters has taken one sample's noise out of the residual.
        """
        if leakage.shape[2] == 1:
            points = residual.shape[2]
            residual = residual.mean(axis=2, keepdims=True)
        else:
            points = 1
        taken = min(self.learned.freedom / points / residual.size, 0.5)
        noise = float(self.noise.mean())
        before = float(np.sum(1 / (noise + leakage)))
        for _ in range(3):
            weights = 1 / (noise + leakage)
            squares = weights**2
            total = squares.sum()
            unexplained = np.vdot(squares, residual) - weights.sum()
            restored = taken * residual.size * total / weights.sum()
            least = _LEAST_NOISE_OVER_LEAKAGE * np.vdot(squares, leakage) / total
            noise = max(noise + (unexplained + restored) / total, least)
            noise = max(noise, _LEAST_NOISE * self.received)
        self.noise = np.full(len(self.noise), noise)
        return float(np.sum(1 / (noise + leakage))) / before

    def _learn(
        self,
        statistic: Array,
        information: Array,
        updates: int,
        is_aliased: bool,
        true_score: _Score | None,
    ) -> None:
        model = self._model
        time = model.doppler.time_basis(self.learned.window)
        energies = time.energy[: time.strong]
        energy = float(energies.mean())
        snapshots = (statistic @ time.adjoint[:, : time.strong]) / np.sqrt(energies)
        powers = _learn_delays(
            model.delay.atoms, self.learned.delay_powers * energy, information, snapshots, updates
        )
        factor, snrs, left_out = _diagonalise(model.delay.atoms, powers, information)
        powers /= energy
        snrs /= energy
        factor = as_complex64(factor / np.sqrt(energy))
        adjoint = factor.conj().T
        series = adjoint @ statistic

        # Each delay component counts in the Doppler spectrum as far as it stands above the noise.
        trust = snrs * energy / (1 + snrs * energy)
        spectrum = (trust / snrs) @ model.doppler.periodogram(series) / (trust.sum() + 1e-30)
        window = model.doppler.likeliest_window(spectrum, is_aliased)
        time = model.doppler.time_basis(window)

        precision = as_float32(1 + np.outer(snrs, time.energy))
        weights = series @ time.adjoint / precision
        if true_score:

            def gradient(frames: Array | None, weights: Array) -> Array:
                score = true_score(frames, factor @ weights @ time.functions)
                return adjoint @ score @ time.adjoint - weights

            weights = conjugate_gradients(gradient, self._frames, weights, precision)
        variances = 1 / precision
        self.learned = Learned(
            powers,
            window,
            factor @ (weights @ time.functions),
            power(factor).sum(axis=0) @ variances @ time.frame_energy + left_out / energy,
            freedom=float(variances.size - variances.sum()) + 1e-9,
            noise=float(self.noise.mean()),
        )
        self.channel = self._expand(self.learned.coordinates)


def _learn_delays(
    atoms: Array, powers: Array, information: Array, snapshots: Array, updates: int
) -> Array:
    """Return the power of each atom after some SBL updates, from `snapshots` `(W, Q)` of Z."""
    informed = information @ atoms
    covariance = snapshots @ snapshots.conj().T / snapshots.shape[1]
    identity = np.eye(len(atoms))
    for _ in range(updates):
        # This is (I + C J)^-1 a, the conjugate transpose of a^H (I + J C)^-1.
        system = identity + (atoms * powers) @ informed.conj().T
        filters = lapack.zgesv(system, atoms)[2]
        conjugate = filters.conj()
        observed = np.einsum("wg,wg->g", conjugate, covariance @ filters).real
        expected = np.einsum("wg,wg->g", conjugate, informed).real
        powers = powers * observed / np.maximum(expected, 1e-12 * expected.max() + 1e-300)
        powers = np.maximum(powers, _POWER_FLOOR * powers.mean() + 1e-100)
    return powers


def _diagonalise(atoms: Array, powers: Array, information: Array) -> tuple[Array, Array, float]:
    """Return B `(W, D)` with B B^H = C, the diagonal of B^H J B, and the power left out."""
    covariance = (atoms * powers) @ atoms.conj().T
    covariance[np.diag_indices(len(atoms))] += 1e-9 * powers.sum()
    lower = np.linalg.cholesky(covariance)
    snrs, rotation = np.linalg.eigh(lower.conj().T @ information @ lower)
    factor = lower @ rotation
    weak = int(np.searchsorted(snrs, _LEAST_SNR))
    return factor[:, weak:], snrs[weak:], float(power(factor[:, :weak]).sum())


class LearningEstimator:
    """The first estimate of each slot, from its pilots. One object serves one thread."""

    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        self._model = slot_model(profile, slot_format)
        self._equalizer = Equalizer(profile, slot_format)

    def __call__(self, frames: Array, conditions: Mapping[int, Conditions]) -> Estimate:
        model = self._model
        slots, count = frames.shape[:2]
        shape = slots, model.timing.terms, len(model.delay.basis), count
        channel = np.empty(shape, np.complex64)
        frame_noise = np.empty((slots, count), np.float32)
        noise = np.empty(slots, np.float32)
        learned = np.empty(slots, object)
        for slot in range(slots):
            found = conditions.get(slot, Conditions())
            fit = LearningFit(model, self._equalizer, found, frames[slot])
            for updates in PILOT_STEPS:
                fit.step(model.layout.pilots[None], model.data_variance, updates)
            channel[slot] = fit.channel
            frame_noise[slot] = fit.frame_noise
            # The header's symbols are all known, so they show the noise better than pilots do.
            noise[slot] = found.noise or fit.learned.noise
            learned[slot] = fit.learned
        return Estimate(channel, frame_noise, noise, learned)
