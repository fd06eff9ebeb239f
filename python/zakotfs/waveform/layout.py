"""Resource mapping: the positions of a slot's pilots, guards and data on the delay-Doppler grid."""

import functools

import numpy as np

from ..arrays import Array, power
from .pilots import PATTERNS, SlotFormat


class SlotLayout:
    """The layout of a slot's F frames, each of M x N points. Data symbols have unit mean energy.

    Attributes:
        pilots: `(F, M, N)`. The pilot values, with zeros at the data and the guards.
        is_data: `(F, M, N)`. True at the data points, which are filled frame by frame, then by
            delay, then by Doppler.
        symbols: S, the number of data points.
        points: The number of all points, FMN.
        symbols_before: `(F + 1,)`. The number of data points before each frame.
        pilot_frames: The indices of the frames that hold pilots.
        carrier_power: The mean energy of a point, including the pilots and the guards.
        strip: The pilot region, as the slice of delay bins that never hold data. It is None for
            CP-OFDM, which has no such bins.
    """

    def __init__(self, slot_format: SlotFormat, placed: tuple[Array, Array] | None = None) -> None:
        """`placed` gives `pilots` and `is_data` for frames that follow none of the patterns."""
        self.format = slot_format
        self.shape = slot_format.shape
        placed = placed or PATTERNS[slot_format.pattern].place(slot_format.whole)
        self.pilots, self.is_data = (grid[: self.shape[0]] for grid in placed)
        self.symbols_before = np.cumsum([0, *self.is_data.sum(axis=(1, 2))])
        self.symbols = int(self.is_data.sum())
        self.points = self.is_data.size
        self.pilot_frames = np.flatnonzero(self.pilots.any(axis=(1, 2))).tolist()
        self.carrier_power = float(self.symbols + power(self.pilots).sum()) / self.points
        empty = np.flatnonzero(~self.is_data.any(axis=(0, 2)))
        self.strip = slice(int(empty[0]), int(empty[-1]) + 1) if len(empty) else None

    def assemble(self, symbols: Array, out: Array | None = None) -> Array:
        """Map data symbols `(slots, S)` and the pilots onto frames `(slots, F, M, N)`."""
        slots = len(symbols)
        strip = self.strip
        frames = np.empty((slots, *self.shape), np.complex64) if out is None else out
        frames = frames.reshape(slots, *self.shape)
        if strip is None:
            frames[:] = self.pilots
            frames[:, self.is_data] = symbols
            return frames
        # The data lies on both sides of the pilot region, so slices can replace the boolean mask.
        rows = symbols.reshape(slots, self.shape[0], -1, self.shape[2])
        frames[:, :, : strip.start] = rows[:, :, : strip.start]
        frames[:, :, strip] = self.pilots[:, strip]
        frames[:, :, strip.stop :] = rows[:, :, strip.start :]
        return frames


@functools.lru_cache(maxsize=64)
def slot_layout(slot_format: SlotFormat) -> SlotLayout:
    return SlotLayout(slot_format)
