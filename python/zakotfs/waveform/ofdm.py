"""CP-OFDM modulation and transmit windowing on numpy arrays.

With K subcarriers S[i] and an FFT of size n, a symbol with a cyclic prefix of c samples is

    x[t] = sum_i S[i] exp(j 2 pi (i - K/2) t / n),    -c <= t < n.

The preamble, the header and the array API use this module. In a flowgraph the slots pass through
GNU Radio's stock OFDM blocks instead, which give the same samples.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from .. import _kernels
from ..arrays import Array, as_complex64, as_float32
from .profile import Profile
from .timing import carrier_indices, slot_timing, window_samples

# Each window's rising edge goes from 0 to 1 over 0 < x < 1. The falling edge is its complement.
_EDGES: dict[str, Callable[[Array], Array]] = {
    "rectangular": np.ones_like,
    "triangular": lambda x: x,
    "hann": lambda x: np.sin(np.pi * x / 2) ** 2,
    # This edge is the running integral of a Blackman window.
    "blackman": lambda x: (
        x - (0.5 * np.sin(2 * np.pi * x) - 0.04 * np.sin(4 * np.pi * x)) / (0.84 * np.pi)
    ),
}


@functools.lru_cache(maxsize=32)
def ofdm_kernel(fft_size: int, carriers: int) -> Any:
    """Return the C++ modulator and demodulator, which write into the caller's own arrays."""
    return _kernels.Ofdm(fft_size, carriers)


def modulate(
    profile: Profile, carriers: Array, prefixes: Sequence[int], out: Array | None = None
) -> Array:
    """Return the samples for subcarriers `(len(prefixes), K)`. The inverse FFT is unnormalised.

    If `out` is given, the result is its leading part.
    """
    size = sum(prefixes) + len(prefixes) * profile.fft_size
    samples = np.empty(size, np.complex64) if out is None else out[:size]
    kernel = ofdm_kernel(profile.fft_size, profile.carriers)
    kernel.modulate(as_complex64(carriers), prefixes, samples)
    return samples


def demodulate(profile: Profile, samples: Array) -> Array:
    """Return the subcarriers `(F, K)` of the slot at `samples[0]`. This inverts `modulate`."""
    timing = slot_timing(profile)
    size = profile.fft_size
    offsets = (np.arange(size) + timing.backoff) % size - timing.backoff
    spectra = scipy.fft.fft(samples[timing.starts[:, None] + offsets], norm="forward")
    return spectra[:, carrier_indices(profile)]


class Window:
    """The transmit window of weighted overlap-and-add (WOLA) OFDM.

    Each symbol fades in over the first `length` samples of its cyclic prefix, while the cyclic
    continuation of the previous symbol fades out.
    """

    def __init__(self, profile: Profile) -> None:
        self.length = window_samples(profile)
        self._size = profile.fft_size
        self._rise = as_float32(
            _EDGES[profile.window]((np.arange(self.length) + 0.5) / self.length)
        )
        self._tail = np.zeros(self.length, np.complex64)

    def apply(self, samples: Array, prefixes: Sequence[int], fft_size: int = 0) -> None:
        """Window consecutive symbols in place. The last falling edge is kept for the next call.

        `fft_size` is needed for symbols whose length is not the profile's.
        """
        if not self.length:
            return
        bodies = np.cumsum(prefixes) + (fft_size or self._size) * np.arange(len(prefixes))
        edge = np.arange(self.length)
        tails = samples[bodies[:, None] + edge] * (1 - self._rise)
        prefix_starts = (bodies - np.asarray(prefixes))[:, None] + edge
        previous_tails = np.vstack([self._tail, tails[:-1]])
        samples[prefix_starts] = samples[prefix_starts] * self._rise + previous_tails
        self._tail = tails[-1]

    def finish(self) -> Array:
        """Return the falling edge of the burst's last symbol, and reset the window."""
        tail = self._tail
        self._tail = np.zeros_like(tail)
        return tail
