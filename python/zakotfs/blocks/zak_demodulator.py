import numpy as np

from ..arrays import Array
from ..waveform.pulse_shaping import PulseShaper
from ._plumbing.base import Block, Port, frames_batch


class zak_demodulator(Block):
    """The matched filter and DZT for `zak_modulator`. The stream must start with a packet."""

    def __init__(
        self,
        delay_bins: int = 48,
        doppler_bins: int = 15,
        pulse: str = "gauss-sinc",
        oversampling: int = 2,
        guard_samples: int = 0,
    ) -> None:
        self._shaper = shaper = PulseShaper(delay_bins, doppler_bins, pulse, oversampling)
        length = shaper.with_guard(guard_samples)
        packet, frame = Port(np.complex64, length), Port(np.complex64, shaper.points)
        super().__init__([packet], [frame], frames_batch(length))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        packets, frames = self.whole_units(inputs, outputs)
        frames[:] = self._shaper.demodulate(packets[:, : self._shaper.samples]).reshape(
            frames.shape
        )
        return self.advance(len(frames))
