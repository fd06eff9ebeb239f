"""The discrete frequency Zak transform (DFZT) as a block."""

from ..arrays import Array
from ..waveform.transforms import zak_transform
from ._plumbing.frame_transform import FrameTransform
from ._plumbing.stall_watch import StallWatch
from ._plumbing.tags import state_grid


class dfzt_postprocessor(FrameTransform):
    """Turns each OFDM symbol's MN carriers into a delay-Doppler frame, by the unitary DFZT.

    It undoes `idfzt_precoder`. The value at delay bin k and Doppler bin l is item kN + l of the
    frame. Tags pass through.

    :param delay_bins: M, the number of delay bins.
    :param doppler_bins: N, the number of Doppler bins.

    Example::

        graph.connect(serializer, zakotfs.dfzt_postprocessor(12, 4), sink)
    """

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
