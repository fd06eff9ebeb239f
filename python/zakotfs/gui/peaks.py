"""Finds the strongest paths on a delay-Doppler map `(dopplers, delays)`.

A path is a local maximum. A window's main lobe is close to a parabola in dB, so with the levels a,
b and c of three neighbouring cells, the peak lies this many cells from the middle one:

    (a - c) / (2 (a - 2 b + c))
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..receive.snapshot import Snapshot

# More marks than this would hide the map of a fading channel.
MAX_PATHS = 5
# The map shows this range. It ends above the Hamming window's sidelobes, which are at -42 dB.
FLOOR_DB = -30.0
# A weaker peak than this is often an error of the channel estimate. It was chosen by trial.
_WEAKEST_PATH_DB = -20.0
# Of two maxima within this many cells on both axes only the stronger is kept, because their marks
# would overlap. In a fading channel they are often one cluster of paths.
_NEIGHBOURING_CELLS = 3
_LEAST_POWER = 1e-9


class Peak(NamedTuple):
    """A path's place on the map's axes, and its level relative to the strongest path."""

    delay_s: float
    doppler_hz: float
    level_db: float


def levels_db(snapshot: Snapshot) -> Array:
    """Returns the map in dB below its peak."""
    return 10 * np.log10(np.maximum(np.nan_to_num(snapshot.delay_doppler), _LEAST_POWER))


def strongest_paths(snapshot: Snapshot) -> list[Peak]:
    """Returns up to `MAX_PATHS` paths, the strongest first.

    A maximum on the map's edge is left out, because its path may lie anywhere beyond that edge.
    """
    levels = levels_db(snapshot)
    neighbourhoods = sliding_window_view(levels, (3, 3))
    # Of two equal cells only the first is the maximum, so a path between them is marked once.
    is_maximum = neighbourhoods.reshape(*neighbourhoods.shape[:2], -1).argmax(axis=-1) == 4
    inner = levels[1:-1, 1:-1]
    candidates = np.where(is_maximum & (inner > _WEAKEST_PATH_DB), inner, -np.inf)
    peaks: list[Peak] = []
    while len(peaks) < MAX_PATHS and np.isfinite(candidates.max()):
        row, column = divmod(int(candidates.argmax()), candidates.shape[1])
        candidates[_around(row), _around(column)] = -np.inf
        cells = neighbourhoods[row, column]
        delay_s, delay_gain_db = _vertex(snapshot.delays_s[column : column + 3], cells[1])
        doppler_hz, doppler_gain_db = _vertex(snapshot.dopplers_hz[row : row + 3], cells[:, 1])
        peaks.append(Peak(delay_s, doppler_hz, cells[1, 1] + delay_gain_db + doppler_gain_db))
    peaks.sort(key=lambda peak: -peak.level_db)
    return [peak._replace(level_db=float(peak.level_db - peaks[0].level_db)) for peak in peaks]


def limits_centre_hz(paths: list[Peak], max_doppler_hz: float) -> float:
    """Returns the Doppler shift around which the profile's limit is drawn.

    The limit is on the spread of the shifts. A strong path pulls the map's zero to one edge of the
    spectrum, so the centre moves as far as is needed to hold the paths, or else to their middle.
    """
    shifts_hz = [path.doppler_hz for path in paths] or [0.0]
    lowest_hz = max(shifts_hz) - max_doppler_hz
    highest_hz = min(shifts_hz) + max_doppler_hz
    if lowest_hz > highest_hz:
        return (lowest_hz + highest_hz) / 2
    return min(max(0.0, lowest_hz), highest_hz)


def _around(index: int) -> slice:
    return slice(max(index - _NEIGHBOURING_CELLS, 0), index + _NEIGHBOURING_CELLS + 1)


def _vertex(places: Array, levels: Array) -> tuple[float, float]:
    """Returns the place of the top of a parabola, and its height over the middle of its points."""
    before, middle, after = map(float, levels)
    cells = (before - after) / (2 * (before - 2 * middle + after))
    return float(places[1] + cells * (places[2] - places[1])), (after - before) * cells / 4
