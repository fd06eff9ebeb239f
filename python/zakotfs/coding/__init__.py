"""5G NR channel coding and QAM on numpy arrays.

The chain is that of the NR shared channel (3GPP TS 38.212 7.2): CRC attachment, code block
segmentation, LDPC coding, rate matching and bit interleaving. :func:`encode_transport_block` and
:func:`decode_transport_block` work on bits and log-likelihood ratios (LLRs). :class:`SlotCodec`
adds scrambling and QAM mapping, and works on bytes and symbols.
"""

from .mcs import transport_block_size
from .slot_codec import SlotCodec
from .transport_block import decode_transport_block, encode_transport_block

__all__ = [
    "SlotCodec",
    "decode_transport_block",
    "encode_transport_block",
    "transport_block_size",
]
