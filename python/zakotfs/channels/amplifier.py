"""Memoryless power amplifier models: y = x G(|x|), with saturation at an amplitude of 1.

Rapp's model has G(a) = (1 + a^2p)^(-1/2p), and no phase distortion. The GaN model has a complex
polynomial for G, so it has both AM/AM and AM/PM distortion.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, as_complex64
from ..errors import check_choice, check_number

# These are the coefficients of G(a), from the constant term up. They were fitted to the
# measurements of a GaN amplifier in OpenDPD (TU Delft, github.com/lab-emi/OpenDPD, Apache-2.0).
_GAN = (1.149 + 0.0844j, 0.0425 + 0.6677j, 0.4637 - 3.5225j, -1.2352 + 4.1841j, 0.541 - 1.7356j)
_SMOOTHNESS = 3  # This is Rapp's p, which is 2 to 3 for solid-state amplifiers.


def _gan(amplitude: Array) -> Array:
    gain = np.polynomial.polynomial.polyval(np.minimum(amplitude, 1), _GAN) / sum(_GAN)
    return gain / np.maximum(amplitude, 1)


def _rapp(amplitude: Array) -> Array:
    return (1 + amplitude.astype(float) ** (2 * _SMOOTHNESS)) ** (-0.5 / _SMOOTHNESS)


# Each function returns the complex gain at an input amplitude.
AMPLIFIERS: dict[str, Callable[[Array], Array]] = {"gan": _gan, "rapp": _rapp}


class Amplifier:
    def __init__(self, model: str, backoff_db: float) -> None:
        self._gain = AMPLIFIERS[check_choice("amplifier", model, AMPLIFIERS)]
        self._drive = 10 ** (-check_number("backoff_db", backoff_db, -10, 60) / 20)

    def __call__(self, samples: Array, signal_power: float) -> Array:
        """Scales samples of that mean power to the back-off, distorts them, and scales back."""
        return as_complex64(samples * self._gain(np.abs(samples) * self._drive / signal_power**0.5))
