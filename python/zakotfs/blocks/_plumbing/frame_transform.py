"""The body of the precoder and the post-processor."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .base import Block, Port, frames_batch


class FrameTransform(Block):
    """Maps each frame of M x N values to as many. Tags keep their places."""

    def __init__(
        self, delay_bins: int, doppler_bins: int, transform: Callable[[Array, Array], None]
    ) -> None:
        self._grid = int(delay_bins), int(doppler_bins)
        points = math.prod(self._grid)
        frame = Port(np.complex64, points)
        super().__init__([frame], [frame], frames_batch(points))
        self._points, self._transform = points, transform

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, out = self.whole_units(inputs, outputs)
        self._transform(frames, out)
        return self.advance(len(frames))
