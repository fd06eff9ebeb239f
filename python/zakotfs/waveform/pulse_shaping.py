"""Unconstrained Zak-OTFS: pulse shaping in delay and Doppler, without the CP-OFDM modem.

The inverse discrete Zak transform (IDZT) turns a frame `(M, N)` into a periodic pulse train
x~(t). A separable delay-Doppler pulse w1(tau) w2(nu) then limits its bandwidth and its duration:

    x(t) = W2(t) [w1 * x~](t),

where * is convolution and W2 is the Fourier transform of w2. Both factors of the pulse are either
sinc(u) or the Gauss-sinc pulse sinc(u) exp(-alpha u^2). The receiver applies the matched filter
and then the discrete Zak transform (DZT).
"""

import math

import numpy as np
import scipy.fft
import scipy.special

from ..arrays import Array, as_complex64, as_float32
from ..errors import check_choice, check_integer
from .transforms import dfzt, idfzt

PULSES = ("gauss-sinc", "sinc")
MAX_POINTS = 65536
# The Gaussian factor of the Gauss-sinc pulse. A larger value lowers the pulse's sidelobes and
# widens its roll-off.
_ALPHA = 0.044
# The roll-off is kept for this fraction of the bandwidth, or of the duration, on each side. It has
# fallen to erfc(0.15 pi / sqrt(alpha)) / 2 there, which is -62 dB.
_SKIRT = 0.15


def _gate(pulse: str, x: Array) -> Array:
    """Return the Fourier transform of the pulse, which is about 1 for |x| < 1/2 and 0 outside."""
    if pulse == "sinc":
        return (np.abs(x) < 0.5).astype(float)
    steepness = math.pi / math.sqrt(_ALPHA)
    return (scipy.special.erf(steepness * (x + 0.5)) - scipy.special.erf(steepness * (x - 0.5))) / 2


class PulseShaper:
    """The modulator and the matched filter for one grid and one pulse.

    With bandwidth B, a frame lasts T = MN / B. The signal is centred on DC and sampled at
    `oversampling` times B. Symbols of unit energy give a packet of energy MN.

    Attributes:
        points: MN, the number of symbols in a frame.
        skirt: The samples of roll-off on each side: 0.15 T for Gauss-sinc, and none for sinc.
        samples: The length of a packet, which is T and both roll-offs.
    """

    def __init__(
        self, delay_bins: int, doppler_bins: int, pulse: str = "gauss-sinc", oversampling: int = 2
    ) -> None:
        self._m = check_integer("delay_bins", delay_bins, 1, MAX_POINTS)
        n = check_integer("doppler_bins", doppler_bins, 1, MAX_POINTS // self._m)
        size = self._m * n
        self.points = size
        skirt = 0.0 if check_choice("pulse", pulse, PULSES) == "sinc" else _SKIRT
        self._period = size * check_integer("oversampling", oversampling, 2 if skirt else 1, 16)
        self.skirt = math.ceil(skirt * self._period)
        self.samples = self._period + 2 * self.skirt
        # The periodic pulse train has spectral lines 1 / T apart, which repeat after MN lines.
        self._lines = np.arange(-math.ceil(skirt * size), size + math.ceil(skirt * size))
        self._times = np.arange(self.samples) - self.skirt
        spectrum = _gate(pulse, (self._lines + 0.5) / size - 0.5)
        window = _gate(pulse, (self._times + 0.5) / self._period - 0.5)
        self._spectrum = as_float32(spectrum * math.sqrt(size / np.sum(spectrum**2)))
        self._window = as_float32(window * math.sqrt(self._period / np.sum(window**2)))
        self._bins = self._lines - size // 2

    def with_guard(self, guard_samples: int) -> int:
        """Return the length in samples of a packet and the guard interval after it."""
        return self.samples + check_integer("guard_samples", guard_samples, 0, 1 << 20)

    def modulate(self, frames: Array) -> Array:
        """Return the packets `(..., samples)` for frames `(..., M, N)`.

        The IDZT is computed as the IDFZT followed by an inverse DFT, with w1 applied between them.
        """
        carriers = idfzt(frames)
        spectrum = np.zeros((*carriers.shape[:-1], self._period), np.complex64)
        spectrum[..., self._bins] = carriers[..., self._lines % self.points] * self._spectrum
        return (
            scipy.fft.ifft(spectrum, norm="ortho")[..., self._times % self._period] * self._window
        )

    def demodulate(self, samples: Array) -> Array:
        """Apply the matched filter, the adjoint of `modulate`, and return frames `(..., M, N)`."""
        period = _fold(as_complex64(samples) * self._window, self.skirt, self._period)
        lines = scipy.fft.fft(period, norm="ortho")[..., self._bins] * self._spectrum
        return dfzt(_fold(lines, -self._lines[0], self.points), self._m)


def _fold(values: Array, skirt: int, period: int) -> Array:
    """Alias `values` onto one period, by adding in the `skirt` values before and after it."""
    folded = values[..., skirt : skirt + period].copy()
    folded[..., period - skirt :] += values[..., :skirt]
    folded[..., :skirt] += values[..., skirt + period :]
    return folded
