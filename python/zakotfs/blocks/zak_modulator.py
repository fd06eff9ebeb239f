import numpy as np

from ..arrays import Array
from ..waveform.pulse_shaping import PulseShaper
from ._plumbing.base import Block, Port, frames_batch


class zak_modulator(Block):
    """Unconstrained Zak-OTFS: each M x N frame to a pulse-shaped packet, then a guard of zeros."""

    def __init__(
        self,
        delay_bins: int = 48,
        doppler_bins: int = 15,
        pulse: str = "gauss-sinc",
        oversampling: int = 2,
        guard_samples: int = 0,
    ) -> None:
        self._shaper = shaper = PulseShaper(delay_bins, doppler_bins, pulse, oversampling)
        self._shape = (-1, int(delay_bins), int(doppler_bins))
        length = shaper.with_guard(guard_samples)
        frame, packet = Port(np.complex64, shaper.points), Port(np.complex64, length)
        super().__init__([frame], [packet], frames_batch(length))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, packets = self.whole_units(inputs, outputs)
        packets[:, : self._shaper.samples] = self._shaper.modulate(frames.reshape(self._shape))
        packets[:, self._shaper.samples :] = 0
        return self.advance(len(frames))
