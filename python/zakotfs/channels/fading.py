"""Random fading of a tapped delay line, by the sum-of-sinusoids method.

Tap i has the delay tau_i and the mean power P_i. Its gain at time t is a sum over R rays:

    h_i(t) = sum_r g_ir exp(j 2 pi f_max c_ir t)

Here f_max is the maximum Doppler shift, and c_ir is the cosine of the ray's angle of arrival.
A draw returns g and c as flat arrays of shape `(taps * R,)`, tap after tap.
"""

import math

import numpy as np

from ..arrays import Array, phasor
from ..errors import check_choice, check_number
from .cost207 import COST207, GAUSSIAN_TAPS, Spectrum
from .tdl import FIXED_TDL, TDL

_FIXED_DELAYS = FIXED_TDL | COST207
MODELS = ("awgn", *TDL, *_FIXED_DELAYS)
FADINGS = ("shift", "jakes", "cost207")

# In these models the first entry is a direct path, which does not fade.
_LINE_OF_SIGHT = ("TDL-D", "TDL-E", "COST207-RA")
# TR 38.901 (section 7.7.2) and COST 207 both put the direct path at 0.7 of the maximum Doppler.
_LINE_OF_SIGHT_COSINE = 0.7
# The fourth moment of R equal rays is 2 - 1/R, so 16 rays come within about 3% of Rayleigh's 2.
# Their autocorrelation follows the Bessel function J0 for about 5 periods of the Doppler shift.
_RAYS = 16


def path_profile(model: str, delay_spread_s: float) -> tuple[Array, Array]:
    """Returns each tap's delay in seconds and its mean power. The powers sum to 1."""
    if check_choice("channel model", model, MODELS) == "awgn":
        return np.zeros(1), np.ones(1)
    delays, powers_db = np.array(TDL.get(model) or _FIXED_DELAYS[model], float)
    unit_s = check_number("delay_spread_s", delay_spread_s, 0, 1) if model in TDL else 1e-9
    powers = 10 ** (powers_db / 10)
    return delays * unit_s, powers / powers.sum()


def rms_spread(values: Array, powers: Array) -> float:
    """Returns the power-weighted standard deviation of paths' delays or Doppler shifts."""
    weights = powers / powers.sum()
    return math.sqrt(weights @ (values - weights @ values) ** 2)


def actual_delay_spread_s(model: str, asked_s: float) -> float:
    """Returns a model's rms delay spread. Only TDL-A to TDL-E scale to the one asked for."""
    return asked_s if model in TDL else rms_spread(*path_profile(model, 0))


class Fading:
    """Draws the gains and the Doppler shifts of a model's rays."""

    def __init__(self, model: str, delay_spread_s: float, kind: str) -> None:
        self.delays_s, self._powers = path_profile(model, delay_spread_s)
        check_choice("fading", kind, FADINGS)
        self._is_static = model == "awgn"
        self._has_direct_path = model in _LINE_OF_SIGHT
        self._spectra = GAUSSIAN_TAPS.get(model, {}) if kind == "cost207" else {}
        self.rays = 1 if kind == "shift" or self._is_static else _RAYS

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Returns each ray's complex gain, and its Doppler shift over the maximum."""
        return self._draw_one_ray(rng) if self.rays == 1 else self._draw_many_rays(rng)

    def correlated(self, first: Array, independent: Array, correlation: float) -> Array:
        """Returns a second antenna's gains, from the first's and an independent draw."""
        if self._is_static:
            return first
        gains = correlation * first + math.sqrt(1 - correlation**2) * independent
        if self._has_direct_path:
            gains[: self.rays] = first[: self.rays]
        return gains

    def _draw_one_ray(self, rng: np.random.Generator) -> tuple[Array, Array]:
        taps = len(self._powers)
        gains = rng.standard_normal(2 * taps).view(complex) / math.sqrt(2)
        if self._has_direct_path:
            gains[0] /= abs(gains[0])
        cosines = np.cos(rng.uniform(0, 2 * np.pi, taps))
        if self._is_static:
            gains[0] = 1
            cosines[0] = 0
        return gains * np.sqrt(self._powers), cosines

    def _draw_many_rays(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rays have equal power, and sit at evenly spaced quantiles of the Doppler spectrum."""
        taps = len(self._powers)
        positions = np.arange(_RAYS) + rng.random((taps, 1))
        cosines = np.cos(np.pi * positions / _RAYS)
        for tap, spectrum in self._spectra.items():
            cosines[tap] = _quantiles(spectrum, positions[tap] / _RAYS)
        gains = phasor(rng.random((taps, _RAYS)))
        if self._has_direct_path:
            # These rays are identical, so their amplitudes add where the others' powers do.
            cosines[0] = _LINE_OF_SIGHT_COSINE
            gains[0] = gains[0, 0] / math.sqrt(_RAYS)
        return (gains * np.sqrt(self._powers / _RAYS)[:, None]).ravel(), cosines.ravel()


def _quantiles(spectrum: Spectrum, probabilities: Array) -> Array:
    """Inverts a Gaussian spectrum's distribution, which is cut off at the maximum Doppler shift."""
    edges = np.linspace(-1, 1, 1001)
    middles = (edges[1:] + edges[:-1]) / 2
    density = sum(
        10 ** (peak_db / 10) * np.exp(-0.5 * ((middles - centre) / deviation) ** 2)
        for centre, deviation, peak_db in spectrum
    )
    cumulative = np.append(0, np.cumsum(density))
    return np.interp(probabilities, cumulative / cumulative[-1], edges)
