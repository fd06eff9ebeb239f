"""Segmentation of a format-1 packet into transport blocks, one for each slot.

The packet is followed by its CRC-32, and then by zeros that fill the last transport block.
"""

import functools
import zlib

import numpy as np

from ..arrays import Array
from ..coding import SlotCodec, transport_block_size
from ..coding.mcs import MAX_MCS
from ..errors import InputError
from .layout import slot_layout
from .profile import Profile

# The length field of a format-1 header has 16 bits.
MAX_PACKET_BYTES = 65535
CHECK_BYTES = 4


def slot_payload(profile: Profile, mcs: int) -> int:
    """Return the size in bytes of a transport block that fills one slot."""
    return transport_block_size(slot_layout(profile.slot_format).symbols, mcs) // 8


@functools.lru_cache(maxsize=64)
def slot_bytes(profile: Profile) -> tuple[int, ...]:
    """Return `slot_payload` for each MCS that a format-1 header can state."""
    return tuple(slot_payload(profile, mcs) for mcs in range(MAX_MCS + 1))


def slot_count(profile: Profile, mcs: int, length: int) -> int:
    """Return the number of slots for a packet of `length` bytes and its CRC."""
    return -(-(length + CHECK_BYTES) // slot_bytes(profile)[mcs])


def check_packet_length(length: int, most: int = MAX_PACKET_BYTES) -> None:
    if not 1 <= length <= most:
        raise InputError(f"a packet holds 1 to {most:,} bytes, not {length:,}")


def check_value(data: bytes) -> bytes:
    """Return the big-endian CRC-32 of `data`."""
    return zlib.crc32(data).to_bytes(CHECK_BYTES, "big")


def split_packet(data: bytes, block_bytes: int) -> Array:
    """Return the transport blocks `(slots, block_bytes)` of a packet."""
    check_packet_length(len(data))
    whole = data + check_value(data)
    whole += bytes(-len(whole) % block_bytes)
    return np.frombuffer(whole, np.uint8).reshape(-1, block_bytes)


def join_packet(blocks: bytes, length: int) -> bytes | None:
    """Return the packet in these concatenated transport blocks, or None if its CRC fails."""
    data = blocks[:length]
    return data if blocks[length : length + CHECK_BYTES] == check_value(data) else None


class Codecs(dict[int, SlotCodec]):
    """A profile's slot codec for each MCS, created on first use. It is not thread-safe."""

    def __init__(self, profile: Profile) -> None:
        self._symbols = slot_layout(profile.slot_format).symbols

    def __missing__(self, mcs: int) -> SlotCodec:
        self[mcs] = SlotCodec(mcs, self._symbols)
        return self[mcs]
