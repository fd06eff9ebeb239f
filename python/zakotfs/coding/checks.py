"""Validates and converts the caller's arrays for the C++ kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..errors import InputError


def call_kernel(kernel: Callable[..., Any], *arguments: object) -> Any:
    """Call a kernel that checks its own sizes and shapes, and raise its errors as InputError."""
    try:
        return kernel(*arguments)
    except ValueError as error:
        raise InputError(str(error)) from None


def check_floats(what: str, values: ArrayLike, dtype: DTypeLike, ndim: int) -> NDArray[Any]:
    """Return `values` as a C-contiguous real or complex array, copied only if necessary."""
    array = _as_array(what, values, ndim)
    if array.dtype == dtype:
        return np.ascontiguousarray(array)
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        raise InputError(f"{what} must convert to {np.dtype(dtype)}, which {array.dtype} does not")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, dtype)


def check_unsigned(what: str, values: ArrayLike, high: int, ndim: int) -> NDArray[np.uint8]:
    """Return `values` as a C-contiguous uint8 array. All must be integers from 0 to `high`."""
    array = _as_array(what, values, ndim)
    if array.size and not (array.dtype == np.uint8 and high == 255):
        if array.dtype.kind not in "biu":
            raise InputError(f"{what} must be integers, not {array.dtype}")
        wrong = array[(array < 0) | (array > high)]
        if wrong.size:
            raise InputError(f"{what} must hold values from 0 to {high}, not {wrong[0]}")
    return np.ascontiguousarray(array, np.uint8)


def _as_array(what: str, values: ArrayLike, ndim: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must be an array: {error}") from None
    if array.ndim != ndim:
        raise InputError(f"{what} must be {ndim}-dimensional, not of shape {array.shape}")
    return array
