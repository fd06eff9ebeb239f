from ..arrays import Array
from ..waveform.transforms import zak_transform
from ._plumbing.frame_transform import FrameTransform
from ._plumbing.stall_watch import StallWatch
from ._plumbing.tags import state_grid


class dfzt_postprocessor(FrameTransform):
    """MN carriers at a time to delay-Doppler frames, x[k, l] at k N + l."""

    def __init__(self, delay_bins: int = 48, doppler_bins: int = 1) -> None:
        transform = zak_transform(delay_bins, doppler_bins)
        super().__init__(delay_bins, doppler_bins, transform.dfzt)
        self._watch = StallWatch(self, "receive", self._points)

    def start(self) -> bool:
        self._watch.start()
        return super().start()

    def stop(self) -> bool:
        self._watch.stop()
        return super().stop()

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._watch.is_fed = True
        state_grid(self, self._grid)
        return super().general_work(inputs, outputs)
