"""The demodulator for unconstrained Zak-OTFS, which does not use OFDM."""

import numpy as np

from ..arrays import Array
from ..waveform.pulse_shaping import PulseShaper
from ._plumbing.base import Block, Port, frames_batch


class zak_demodulator(Block):
    """Turns the packets of a `zak_modulator` with the same arguments back into frames.

    It applies the matched filter and the discrete Zak transform (DZT). It neither synchronises nor
    equalizes, so the stream must start with a packet's first sample.

    :param delay_bins: M, the number of delay bins.
    :param doppler_bins: N, the number of Doppler bins.
    :param pulse: The pulse shape on both axes, "gauss-sinc" or "sinc".
    :param oversampling: The number of samples for each grid point.
    :param guard_samples: The number of zeros after each packet.

    Example::

        graph.connect(source, zakotfs.zak_modulator(48, 15), zakotfs.zak_demodulator(48, 15), sink)
    """

    def __init__(
        self,
        delay_bins: int = 48,
        doppler_bins: int = 15,
        pulse: str = "gauss-sinc",
        oversampling: int = 2,
        guard_samples: int = 0,
    ) -> None:
        shaper = PulseShaper(delay_bins, doppler_bins, pulse, oversampling)
        self._shaper = shaper
        length = shaper.with_guard(guard_samples)
        packet = Port(np.complex64, length)
        frame = Port(np.complex64, shaper.points)
        super().__init__([packet], [frame], frames_batch(length))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        packets, frames = self.whole_units(inputs, outputs)
        without_guard = packets[:, : self._shaper.samples]
        frames[:] = self._shaper.demodulate(without_guard).reshape(frames.shape)
        return self.advance(len(frames))
