"""5G NR channel coding and QAM: numpy in, numpy out."""

from .mcs import transport_block_size
from .slot_codec import SlotCodec
from .transport_block import decode_transport_block, encode_transport_block

__all__ = [
    "SlotCodec",
    "decode_transport_block",
    "encode_transport_block",
    "transport_block_size",
]
