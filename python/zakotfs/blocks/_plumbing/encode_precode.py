"""The first three blocks of the transmit chain as one, which saves their buffers and copies."""

from ...arrays import Array
from ...waveform.transforms import zak_transform
from ..packet_encoder import packet_encoder
from .tags import add_slot_lengths


class encode_precode(packet_encoder):
    """Does the work of `packet_encoder`, `dd_frame_source` and `idfzt_precoder`."""

    def _slot_items(self) -> int:
        return self._encode.layout.points

    def _write(self, symbols: Array, out: Array, offset: int) -> None:
        add_slot_lengths(self, len(out), out.shape[1], offset)
        layout = self._encode.layout
        zak_transform(*layout.shape[1:]).idfzt(layout.assemble(symbols, out), out)
