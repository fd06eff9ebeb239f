"""Checks a user's own list of paths, given in Python or in a file."""

import cmath
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_number
from .fading import rms_spread

MAX_PATHS = 1024
# A file is read before its sample rate is known. `Channel` checks it against the real one later.
_ANY_RATE_HZ = 1e9
Paths = Iterable[Any]
Rows = tuple[tuple[float, float, complex], ...]


class PathArrays(NamedTuple):
    """Each array has the shape `(paths,)`."""

    delays_s: Array
    dopplers_hz: Array
    gains: Array


@dataclass(frozen=True)
class PathList:
    """The paths of the file `name`. Each row is (delay in s, Doppler shift in Hz, complex gain)."""

    name: str
    rows: Rows

    def arrays(self, rate_hz: float = _ANY_RATE_HZ) -> PathArrays:
        """Returns the paths with the first at a delay of zero, and with powers that sum to 1."""
        delays_s, dopplers_hz, gains = read_paths(self.rows, rate_hz)
        gains = gains / np.abs(gains).max()
        return PathArrays(delays_s - delays_s.min(), dopplers_hz, gains / np.linalg.norm(gains))

    @property
    def max_delay_s(self) -> float:
        return float(self.arrays().delays_s.max())

    @property
    def delay_spread_s(self) -> float:
        delays_s, _, gains = self.arrays()
        return rms_spread(delays_s, np.abs(gains) ** 2)

    @property
    def max_doppler_hz(self) -> float:
        return max(abs(shift_hz) for _, shift_hz, _ in self.rows)

    def with_doppler(self, max_doppler_hz: float) -> "PathList":
        """Returns the paths with their Doppler shifts scaled so that this is the largest."""
        most_hz = self.max_doppler_hz
        rows = ((delay, shift / most_hz * max_doppler_hz, gain) for delay, shift, gain in self.rows)
        return PathList(self.name, tuple(rows))


def read_paths(paths: Paths, rate_hz: float) -> PathArrays:
    """Returns the paths as arrays. If a delay is negative, all are shifted to start at zero.

    A path is (delay in s, Doppler in Hz, complex gain), or a mapping as `zakotfs sound` gives it.
    """
    try:
        rows = [_path(path, rate_hz) for path in paths]
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, OverflowError):
        rows = []
    if not 1 <= len(rows) <= MAX_PATHS:
        raise InputError(
            f"paths is a list of 1 to {MAX_PATHS} of (delay_s, doppler_hz, gain), or of mappings "
            f"with delay_s, doppler_hz and power_db; not {str(paths)[:80]}"
        )
    delays_s, dopplers_hz, gains = map(np.array, zip(*rows, strict=True))
    return PathArrays(delays_s - min(delays_s.min(), 0), dopplers_hz, gains)


def paths_in_json(text: str, file: Path) -> PathList:
    """Reads a JSON list of paths, or the first burst of `zakotfs sound --json`."""
    try:
        found = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file} is not valid JSON (line {error.lineno}, column {error.colno}): {error.msg}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} cannot be read as JSON: {error}") from None
    if isinstance(found, dict) and isinstance(found.get("paths"), list):
        found = found["paths"]
    elif isinstance(found, dict):
        if found.get("bursts") == []:
            raise InputError(f"{file} has no paths, because `zakotfs sound` decoded no burst")
        try:
            found = found["bursts"][0]["paths"]
        except (LookupError, TypeError):
            raise InputError(
                f"{file} is neither the JSON of `zakotfs sound` nor a list of paths"
            ) from None
    return path_list(found, file)


def path_list(paths: Paths, file: Path) -> PathList:
    """Checks the paths that a file holds.

    Paths without gain are dropped, so that the delays and shifts which remain are real ones.
    """
    try:
        columns = [column.tolist() for column in read_paths(paths, _ANY_RATE_HZ)]
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    rows = tuple((delay, shift, gain) for delay, shift, gain in zip(*columns, strict=True) if gain)
    if not rows:
        raise InputError(f"the paths of {file} have no gain")
    return PathList(file.name, rows)


def _path(path: Any, rate_hz: float) -> tuple[float, float, complex]:
    if isinstance(path, Mapping):
        size = 10 ** (check_number("a path's power_db", path["power_db"], -200, 200) / 20)
        phase_rad = path.get("phase_rad", math.radians(path.get("phase_deg", 0)))
        path = path["delay_s"], path["doppler_hz"], cmath.rect(size, phase_rad)
    delay_s, doppler_hz, gain = path
    check_number("a path's gain", abs(complex(gain)), 0, 1e10)
    return (
        check_number("a path's delay in seconds", delay_s, -1, 1),
        check_number("a path's Doppler shift", doppler_hz, -rate_hz / 2, rate_hz / 2),
        complex(gain),
    )
