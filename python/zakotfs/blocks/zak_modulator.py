"""The modulator for unconstrained Zak-OTFS, which does not use OFDM."""

import numpy as np

from ..arrays import Array
from ..waveform.pulse_shaping import PulseShaper
from ._plumbing.base import Block, Port, frames_batch


class zak_modulator(Block):
    """Turns each delay-Doppler frame into a packet of unconstrained Zak-OTFS, without OFDM.

    It applies the inverse discrete Zak transform (IDZT) and a pulse shape, and appends a guard.

    :param delay_bins: M, the number of delay bins.
    :param doppler_bins: N, the number of Doppler bins.
    :param pulse: The pulse shape on both axes, "gauss-sinc" or "sinc".
    :param oversampling: The number of samples for each grid point.
    :param guard_samples: The number of zeros after each packet.

    Example::

        graph.connect(source, zakotfs.zak_modulator(48, 15, "sinc"), sink)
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
        self._shape = (-1, int(delay_bins), int(doppler_bins))
        length = shaper.with_guard(guard_samples)
        frame = Port(np.complex64, shaper.points)
        packet = Port(np.complex64, length)
        super().__init__([frame], [packet], frames_batch(length))

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, packets = self.whole_units(inputs, outputs)
        packets[:, : self._shaper.samples] = self._shaper.modulate(frames.reshape(self._shape))
        packets[:, self._shaper.samples :] = 0
        return self.advance(len(frames))
