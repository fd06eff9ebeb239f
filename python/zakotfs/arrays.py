"""Small helpers for the numpy arrays that the C++ kernels take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def as_complex64(values: ArrayLike) -> Array:
    """Returns `values` as C-contiguous complex64, copied only if necessary."""
    return np.ascontiguousarray(values, np.complex64)


def as_float32(values: ArrayLike) -> Array:
    """Returns `values` as C-contiguous float32, copied only if necessary."""
    return np.ascontiguousarray(values, np.float32)


def phasor(turns: ArrayLike) -> Array:
    """Returns exp(j 2 pi turns)."""
    return np.exp(2j * np.pi * np.asarray(turns))


def power(values: Array) -> Array:
    """Returns |values|^2, element by element."""
    return values.real**2 + values.imag**2
