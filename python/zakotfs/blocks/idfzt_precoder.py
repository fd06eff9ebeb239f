from ..arrays import Array
from ..waveform.transforms import zak_transform
from ._plumbing.frame_transform import FrameTransform
from ._plumbing.stall_watch import note_output
from ._plumbing.tags import check_grid


class idfzt_precoder(FrameTransform):
    """Delay-Doppler frames of M x N values, x[k, l] at k N + l, to MN carriers each."""

    def __init__(self, delay_bins: int = 48, doppler_bins: int = 1) -> None:
        transform = zak_transform(delay_bins, doppler_bins)
        super().__init__(delay_bins, doppler_bins, transform.idfzt)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        check_grid(self, self._grid)
        note_output(self, "transmit", self._points)
        return super().general_work(inputs, outputs)
