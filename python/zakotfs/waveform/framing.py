"""Packet framing for burst format 2: packets to one byte stream, and back from its code blocks.

    stream:      | length | packet | CRC-32 | length | packet | CRC-32 | ... | zero padding |
    code block:  | pointer | the next bytes of the stream | CRC-24B |

The pointer is the offset of the first packet that starts in the code block. It lets the receiver
find the packet boundaries again after a lost code block, so that only the packets that overlap
that code block are lost.
"""

import bisect
import heapq
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .header import LENGTH_UNIT
from .packet import CHECK_BYTES, check_packet_length, check_value
from .spans import POINTER_BYTES, Span

MAX_BURST_BYTES = 256 << 10
# A length field has 7 bits in each byte, and MAX_BURST_BYTES needs 19 bits.
_MAX_LENGTH_BYTES = 3
# This pointer value means that no packet starts in the code block.
_NO_START = 0xFFFF


def as_packets(packets: Iterable[bytes]) -> list[bytes]:
    """Validate the packets of one burst, and return copies of them as `bytes`."""
    if isinstance(packets, bytes | bytearray | memoryview | str) or not isinstance(
        packets, Iterable
    ):
        raise InputError(f"a burst takes a list of packets, not one {type(packets).__name__}")
    copies = []
    total = 0
    for packet in packets:
        try:
            copies.append(memoryview(packet).tobytes())
        except TypeError:
            raise InputError(f"a packet is bytes, not {type(packet).__name__}") from None
        check_packet_length(len(copies[-1]), MAX_BURST_BYTES)
        total += len(copies[-1])
        if total > MAX_BURST_BYTES:
            raise InputError(f"a burst holds up to {MAX_BURST_BYTES:,} bytes of packets in all")
    if not copies:
        raise InputError("a burst needs at least one packet")
    return copies


def framed_size(length: int) -> int:
    """Return the size in bytes of a packet with its length field and its CRC."""
    length_field_bytes = -(-length.bit_length() // 7)
    return length_field_bytes + length + CHECK_BYTES


def stream_length(lengths: Iterable[int]) -> int:
    """Return the size in bytes of the padded stream for packets of these lengths."""
    return -(-sum(map(framed_size, lengths)) // LENGTH_UNIT) * LENGTH_UNIT


def _length_field(length: int) -> bytes:
    """Encode LEB128: 7 bits a byte, lowest first, with the top bit set in all but the last."""
    if length < 0x80:
        return bytes([length])
    return bytes([length & 0x7F | 0x80]) + _length_field(length >> 7)


class Framer:
    """Joins packets into `stream`, and cuts that into the messages of code blocks."""

    def __init__(self, packets: Sequence[bytes]) -> None:
        framed = [_length_field(len(data)) + data + check_value(data) for data in packets]
        *self._starts, end = itertools.accumulate(map(len, framed), initial=0)
        self.stream = b"".join([*framed, bytes(-end % LENGTH_UNIT)])

    def messages(self, span: Span, offset: int) -> Array:
        """Return the code blocks, without CRCs, of the span that starts at byte `offset`."""
        rows: list[bytes] = []
        for first in range(offset, offset + span.size, span.block_bytes):
            index = bisect.bisect_left(self._starts, first)
            ahead = self._starts[index] - first if index < len(self._starts) else _NO_START
            pointer = ahead if ahead < span.block_bytes else _NO_START
            data = self.stream[first : first + span.block_bytes].ljust(span.block_bytes, b"\0")
            rows.append(pointer.to_bytes(POINTER_BYTES, "big"))
            rows.append(data)
        return np.frombuffer(b"".join(rows), np.uint8)


class Deframer:
    """Reassembles packets from code blocks that arrive in any order.

    Each packet is delivered once, as soon as all of its bytes have arrived. `size` is the length
    of the stream in bytes, and `has_given` tells whether any packet has been delivered yet.
    """

    def __init__(self, size: int) -> None:
        self._stream = bytearray(size)
        # These two arrays hold a flag for each byte of the stream.
        self._is_received = bytearray(size)
        self._is_start = bytearray(size)
        # This heap holds the start offsets of the packets that have not been delivered.
        self._waiting: list[int] = []
        self.has_given = False
        self._add_start(0)

    @property
    def nbytes(self) -> int:
        """The memory that the stream and its flags occupy, in bytes."""
        return 3 * len(self._stream)

    @property
    def waiting(self) -> int:
        """The number of packets known to be missing. Lost code blocks may hide more."""
        return len(self._waiting)

    def add(self, offset: int, message: bytes) -> None:
        """Store a decoded code block whose data belongs at byte `offset` of the stream."""
        pointer = int.from_bytes(message[:POINTER_BYTES], "big")
        data = message[POINTER_BYTES:]
        self._stream[offset : offset + len(data)] = data
        self._is_received[offset : offset + len(data)] = b"\1" * len(data)
        if pointer < len(data):
            self._add_start(offset + pointer)

    def packets(self) -> tuple[list[bytes], int]:
        """Return the newly completed packets in order, and the number that failed their CRC."""
        found = []
        corrupt = 0
        incomplete = []
        stream = memoryview(self._stream)
        while self._waiting:
            start = heapq.heappop(self._waiting)
            extent = self._extent(start)
            if extent is None:
                incomplete.append(start)
                continue
            first, stop = extent
            end = stop + CHECK_BYTES
            if first == stop or end > len(stream):
                # This is the padding at the end, or a length field that is invalid.
                continue
            self._add_start(end)
            if self._is_received.find(0, first, end) >= 0:
                incomplete.append(start)
                continue
            data = bytes(stream[first:stop])
            if check_value(data) == stream[stop:end]:
                found.append(data)
            else:
                corrupt += 1
        self._waiting = incomplete
        if found:
            self.has_given = True
        return found, corrupt

    def _extent(self, start: int) -> tuple[int, int] | None:
        """Return the range of a packet's payload, or None if its length field has not arrived."""
        length = 0
        field_end = min(start + _MAX_LENGTH_BYTES, len(self._stream))
        for index, at in enumerate(range(start, field_end)):
            if not self._is_received[at]:
                return None
            length |= (self._stream[at] & 0x7F) << 7 * index
            if self._stream[at] < 0x80:
                return at + 1, at + 1 + length
        return start, start

    def _add_start(self, start: int) -> None:
        if start < len(self._is_start) and not self._is_start[start]:
            self._is_start[start] = 1
            heapq.heappush(self._waiting, start)
