"""The base class of `idfzt_precoder` and `dfzt_postprocessor`."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .base import Block, Port, frames_batch


class FrameTransform(Block):
    """Applies `transform(frames, out)` to each frame of M x N values. Tags keep their offsets."""

    def __init__(
        self, delay_bins: int, doppler_bins: int, transform: Callable[[Array, Array], None]
    ) -> None:
        self._grid = int(delay_bins), int(doppler_bins)
        self._points = math.prod(self._grid)
        self._transform = transform
        frame = Port(np.complex64, self._points)
        super().__init__([frame], [frame], frames_batch(self._points))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, out = self.whole_units(inputs, outputs)
        self._transform(frames, out)
        return self.advance(len(frames))
