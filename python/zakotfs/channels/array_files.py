"""Reads an impulse response from numpy's .npy and .npz files, and from MATLAB's .mat files.

Only numeric arrays are read, and each one's size is checked from its header first. Nothing is ever
unpickled.
"""

import contextlib
import functools
import io
import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .impulse_response import ImpulseResponse, check_shape, impulse_response
from .paths import MAX_PATHS, PathList, path_list

FORMAT_VERSION = 1
RESPONSE_KEY = "impulse_response"
TIME_KEY = "time_spacing_s"
DELAY_KEY = "delay_spacing_s"
VERSION_KEY = "zakotfs_format_version"
# `zakotfs sound` writes each property of the paths as an array, under this prefix.
PATH_PREFIX = "path_"
_PATH_KEYS = "delay_s", "doppler_hz", "power_db", "phase_rad"
_NPY_MARK = b"\x93NUMPY"
_ZIP_MARK = b"PK\x03\x04"
_MAT_MARK = b"MATLAB "
_SUFFIXES = ".npy", ".npz", ".mat"
_MATLAB_NUMBERS = {"double", "single"} | {
    f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)
}
# This bounds the work on an archive that holds something else.
_MAX_VARIABLES = 1000


class _Variable(NamedTuple):
    """A numeric array in a file, which has not been read yet."""

    shape: tuple[int, ...]
    read: Callable[[], Array]


_Variables = dict[str, _Variable]


def is_array_file(path: Path, data: bytes) -> bool:
    return path.suffix.lower() in _SUFFIXES or data.startswith((_NPY_MARK, _ZIP_MARK, _MAT_MARK))


def read_array_file(
    path: Path, data: bytes, time_spacing_s: float | None, delay_spacing_s: float | None
) -> ImpulseResponse | PathList:
    """Returns the file's impulse response, or the paths if release 2.0's `sound` wrote it."""
    with _explained(path):
        variables = _list_variables(path, data)
        if (_scalar(path, variables, VERSION_KEY) or 0) > FORMAT_VERSION:
            raise InputError(f"{path} has a format that needs a newer gr-zakotfs")
        if RESPONSE_KEY not in variables and all(PATH_PREFIX + k in variables for k in _PATH_KEYS):
            return _sounded_paths(path, variables)
        variable = variables[_response_key(path, variables)]
        shape = _as_matrix(variable.shape)
        check_shape(str(path), shape)
        if time_spacing_s is None:
            time_spacing_s = _scalar(path, variables, TIME_KEY)
        if delay_spacing_s is None:
            delay_spacing_s = _scalar(path, variables, DELAY_KEY)
        _check_spacings(path, shape, time_spacing_s, delay_spacing_s)
        gains = variable.read().reshape(shape)
    return impulse_response(path.name, gains, time_spacing_s, delay_spacing_s)


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """The libraries raise many kinds of exception for a damaged file, and this catches them all."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not a .npy, .npz or .mat file ({error}). From MATLAB or "
            "Octave, save it with -v7"
        ) from None


def _list_variables(path: Path, data: bytes) -> _Variables:
    if data.startswith(_NPY_MARK):
        variable = _npy_variable(lambda: io.BytesIO(data))
        return {RESPONSE_KEY: variable} if variable else {}
    if data.startswith(_ZIP_MARK):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if name.endswith(".npy")][:_MAX_VARIABLES]
        found = {name[:-4]: _npy_variable(functools.partial(archive.open, name)) for name in names}
        return {name: variable for name, variable in found.items() if variable}
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's HDF5 format; save it with -v7 instead of -v7.3")
    import scipy.io  # The import is slow, so it waits until it is needed.

    def read(name: str) -> Array:
        return np.asarray(scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name])

    return {
        name: _Variable(shape, functools.partial(read, name))
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(data))
        if kind in _MATLAB_NUMBERS
    }


def _npy_variable(open_file: Callable[[], IO[bytes]]) -> _Variable | None:
    """Reads an array's header. Returns None for text, records or pickled objects."""
    npy = np.lib.format
    with open_file() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.kind not in "iufc":
        return None

    def read() -> Array:
        with open_file() as file:
            return np.asarray(npy.read_array(file, allow_pickle=False))

    return _Variable(shape, read)


def _response_key(path: Path, variables: _Variables) -> str:
    """Returns the usual name, or else that of the file's only matrix or only vector."""
    if RESPONSE_KEY in variables:
        return RESPONSE_KEY
    ranks = {name: sum(size > 1 for size in each.shape) for name, each in variables.items()}
    matrices = [name for name, rank in ranks.items() if rank > 1]
    candidates = matrices or [name for name, rank in ranks.items() if rank == 1]
    if not candidates:
        raise InputError(
            f"{path} holds no array of numbers. Save the impulse response as a plain array: "
            "structures, cells and pickled objects are not read"
        )
    if len(candidates) > 1:
        raise InputError(
            f"{path} holds several arrays ({', '.join(candidates[:8])}); name the one to play "
            f"{RESPONSE_KEY}"
        )
    return candidates[0]


def _as_matrix(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A vector is one snapshot. Further axes of length 1, such as antennas, are dropped."""
    if len(shape) == 1:
        return 1, shape[0]
    return shape[:2] if math.prod(shape[2:]) == 1 else shape


def _scalar(path: Path, variables: _Variables, key: str) -> float | None:
    if key not in variables:
        return None
    if math.prod(variables[key].shape) == 1:
        value = variables[key].read().item()
        if not value.imag:
            return float(value.real)
    raise InputError(f"{key} in {path} must be one real number")


def _check_spacings(
    path: Path, shape: tuple[int, ...], time_spacing_s: float | None, delay_spacing_s: float | None
) -> None:
    missing = []
    if time_spacing_s is None and shape[0] > 1:
        missing.append((f"the time between its {shape[0]:,} rows", TIME_KEY, "--time-spacing"))
    if delay_spacing_s is None and shape[1] > 1:
        missing.append((f"the delay between its {shape[1]} columns", DELAY_KEY, "--delay-spacing"))
    if missing:
        what, keys, flags = (" and ".join(words) for words in zip(*missing, strict=True))
        raise InputError(
            f"{path} does not state {what}. Give {flags}, or {keys} as arguments or as variables "
            "of an .npz or .mat file"
        )


def _sounded_paths(path: Path, variables: _Variables) -> PathList:
    columns = [variables[PATH_PREFIX + key] for key in _PATH_KEYS]
    if any(math.prod(column.shape) > MAX_PATHS for column in columns):
        raise InputError(f"{path} has more than the limit of {MAX_PATHS} paths")
    rows = zip(*(column.read().ravel().tolist() for column in columns), strict=True)
    return path_list([dict(zip(_PATH_KEYS, row, strict=True)) for row in rows], path)
