"""The discrete frequency Zak transform (DFZT) and its inverse (IDFZT).

The IDFZT maps a delay-Doppler frame `(M, N)` to the MN subcarriers of one OFDM symbol. As a
precoder it turns a CP-OFDM modem into a Zak-OTFS modem, with the DFZT after the receiver's FFT.
These are Results 4 and 5 of the paper, arXiv:2508.03906. Each transform takes N FFTs of length M
and one multiplication by twiddle factors.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..arrays import Array, as_complex64
from ..errors import InputError, check_integer

MAX_POINTS = 1 << 24


@functools.lru_cache(maxsize=32)
def zak_transform(m: int, n: int) -> Any:
    """Return the C++ transform for M x N frames, which writes into the caller's own arrays."""
    m = check_integer("M", m, 1, MAX_POINTS)
    return _kernels.ZakTransform(m, check_integer("N", n, 1, MAX_POINTS // m))


def idfzt(x: ArrayLike) -> Array:
    r"""Map delay-Doppler frames to OFDM subcarriers: the inverse discrete frequency Zak transform.

    .. math::

        S[i] = \frac{1}{\sqrt{M}} \sum_{k=0}^{M-1} x[k, i \bmod N] \, e^{-j 2 \pi i k / MN},
        \qquad 0 \le i < MN

    The transform is unitary. It is the identity for :math:`M = 1`, and the DFT for :math:`N = 1`.

    :param x: Frames of shape `(..., M, N)`, indexed by delay and then by Doppler.
    :returns: The subcarriers, of shape `(..., M*N)` and type complex64.
    :raises InputError: If `x` is not a numeric array with at least two dimensions.

    One symbol in Doppler bin 1 occupies every :math:`N`-th subcarrier, starting from subcarrier 1:

    >>> import numpy as np
    >>> from gnuradio import zakotfs
    >>> frame = np.zeros((4, 2))
    >>> frame[0, 1] = 1
    >>> abs(zakotfs.idfzt(frame)).round(3).tolist()
    [0.0, 0.5, 0.0, 0.5, 0.0, 0.5, 0.0, 0.5]
    """
    frames = _numbers(x, 2, "idfzt takes an array of shape (..., M, N)")
    *leading, m, n = frames.shape
    carriers = np.empty((*leading, m * n), np.complex64)
    zak_transform(m, n).idfzt(frames, carriers)
    return carriers


def dfzt(y: ArrayLike, m: int) -> Array:
    r"""Map OFDM subcarriers to delay-Doppler frames: the discrete frequency Zak transform.

    .. math::

        x[k, l] = \frac{1}{\sqrt{M}} \sum_{p=0}^{M-1} Y[l + pN] \, e^{j 2 \pi (l + pN) k / MN}

    The transform is unitary, and is the inverse of :func:`idfzt`.

    :param y: Subcarriers of shape `(..., M*N)`.
    :param m: The number of delay bins, :math:`M`.
    :returns: The frames, of shape `(..., M, N)` and type complex64.
    :raises InputError: If `y` is not a numeric array, or `m` does not divide its last dimension.

    >>> import numpy as np
    >>> from gnuradio import zakotfs
    >>> frame = np.arange(8).reshape(4, 2)
    >>> np.allclose(zakotfs.dfzt(zakotfs.idfzt(frame), 4), frame, atol=1e-5)
    True
    """
    carriers = _numbers(y, 1, "dfzt takes an array of shape (..., M*N)")
    *leading, size = carriers.shape
    m = check_integer("M", m, 1, MAX_POINTS)
    if size % m:
        raise InputError(f"M = {m} does not divide the {size} carriers")
    frames = np.empty((*leading, m, size // m), np.complex64)
    zak_transform(m, size // m).dfzt(carriers, frames)
    return frames


def _numbers(values: ArrayLike, dimensions: int, usage: str) -> Array:
    array = np.asarray(values)
    if array.ndim < dimensions or array.dtype.kind not in "biufc":
        raise InputError(f"{usage}, not {array.dtype} of shape {array.shape}")
    return as_complex64(array)
