"""The inverse discrete frequency Zak transform (IDFZT) as a block."""

from ..arrays import Array
from ..waveform.transforms import zak_transform
from ._plumbing.frame_transform import FrameTransform
from ._plumbing.stall_watch import note_output
from ._plumbing.tags import check_grid


class idfzt_precoder(FrameTransform):
    """Turns each delay-Doppler frame into the MN carriers of an OFDM symbol, by the unitary IDFZT.

    Put before a stock carrier allocator, it makes an OFDM transmitter send Zak-OTFS. The value at
    delay bin k and Doppler bin l is item kN + l of the frame. With M = 1 the block changes nothing,
    and with N = 1 it gives DFT-spread OFDM. Tags pass through.

    :param delay_bins: M, the number of delay bins.
    :param doppler_bins: N, the number of Doppler bins.

    Example::

        graph.connect(source, zakotfs.idfzt_precoder(12, 4), allocator)
    """

    def __init__(self, delay_bins: int = 48, doppler_bins: int = 1) -> None:
        transform = zak_transform(delay_bins, doppler_bins)
        super().__init__(delay_bins, doppler_bins, transform.idfzt)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        check_grid(self, self._grid)
        note_output(self, "transmit", self._points)
        return super().general_work(inputs, outputs)
