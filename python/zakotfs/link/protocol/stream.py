"""Packets as one stream of bytes, each after its length, which is cut into pieces at will.

So a piece that was lost can go again in smaller ones, at a lower MCS.
"""

import heapq
from collections import deque
from collections.abc import Iterable

from .fair_queue import FairQueue
from .pdus import PIECE_OVERHEAD, Piece, unwrap

MAX_PACKET_BYTES = 65535
WINDOW_BYTES = 4 << 20  # that may be sent beyond the first byte not yet acknowledged
_LENGTH_BYTES, _MAX_PIECE_BYTES = 2, 65535
_HELD_OVERHEAD = 128  # of a piece in memory


class Outgoing:
    """`floor` is where the first packet starts that is not yet past its time."""

    def __init__(self, queue: FairQueue, give_up_s: float) -> None:
        self._queue, self._give_up_s = queue, give_up_s
        self._unsent: list[Piece] = []  # a heap
        self._deadlines: deque[tuple[int, float]] = deque()  # each packet's end, and its time
        self.end = self.floor = 0

    @property
    def first_unsent(self) -> int:
        return self._unsent[0].offset if self._unsent else self.end

    def take(self, room: int, limit: int, now_s: float) -> list[Piece]:
        """Pieces for so many bytes of a frame, oldest first. No new packet starts past `limit`."""
        pieces: list[Piece] = []
        while room > PIECE_OVERHEAD and (self._unsent or self._refill(room, limit, now_s)):
            offset, data = heapq.heappop(self._unsent)
            size = min(room - PIECE_OVERHEAD, _MAX_PIECE_BYTES)
            if data[size:]:
                heapq.heappush(self._unsent, Piece(offset + size, data[size:]))
            pieces.append(Piece(offset, data[:size]))
            room -= PIECE_OVERHEAD + len(pieces[-1].data)
        return pieces

    def put_back(self, pieces: Iterable[Piece]) -> None:
        for offset, data in pieces:
            if rest := data[max(self.floor - offset, 0) :]:
                heapq.heappush(self._unsent, Piece(max(offset, self.floor), rest))

    def expire(self, acknowledged: int, now_s: float) -> int:
        """Moves the floor, given where the first missing byte is. Returns the packets given up."""
        given_up = 0
        while self._deadlines and (
            self._deadlines[0][0] <= acknowledged or self._deadlines[0][1] <= now_s
        ):
            self.floor = self._deadlines.popleft()[0]
            given_up += self.floor > acknowledged
        if given_up:
            unsent, self._unsent = self._unsent, []
            self.put_back(unsent)
        return given_up

    def _refill(self, room: int, limit: int, now_s: float) -> bool:
        parts, start = list[bytes](), self.end
        while self.end < min(start + room - PIECE_OVERHEAD, limit) and (
            taken := self._queue.take(now_s)
        ):
            packet, put_s = taken
            parts += len(packet).to_bytes(_LENGTH_BYTES, "big"), packet
            self.end += _LENGTH_BYTES + len(packet)
            self._deadlines.append((self.end, put_s + self._give_up_s))
        if parts:
            self._unsent.append(Piece(start, b"".join(parts)))
        return bool(parts)


class Incoming:
    """Takes pieces in any order, and gives each packet once, in order."""

    def __init__(self) -> None:
        self._whole = bytearray()  # from `_start`, where a packet starts
        self._start = self._held_bytes = 0
        self._held: list[Piece] = []  # a heap of those beyond a gap

    def add(self, pieces: Iterable[Piece]) -> bool:
        """False if they are more than a sender may have under way. They are then not kept."""
        pieces = [Piece(unwrap(at, 32, self._start), data) for at, data in pieces]
        size, end = sum(map(_weight, pieces)), self._start + len(self._whole)
        is_next = any(piece.offset <= end for piece in pieces)
        if self._held_bytes + size > (3 if is_next else 2) * WINDOW_BYTES:
            return False
        self._held_bytes += size
        for piece in pieces:
            heapq.heappush(self._held, piece)
        return True

    def packets(self, floor: int) -> list[bytes]:
        """Those that have become whole. What is missing before the sender's `floor` is skipped."""
        packets = self._drain()
        if (floor := unwrap(floor, 32, self._start)) > self._start:
            del self._whole[: floor - self._start]
            self._start = floor
            packets += self._drain()
        return packets

    def _drain(self) -> list[bytes]:
        whole, packets, at = self._whole, [], 0
        while self._held and (known := self._start + len(whole) - self._held[0].offset) >= 0:
            piece = heapq.heappop(self._held)
            self._held_bytes -= _weight(piece)
            whole += piece.data[known:]
        while (first := at + _LENGTH_BYTES) <= len(whole):
            if (end := first + int.from_bytes(whole[at:first], "big")) > len(whole):
                break
            packets.append(bytes(whole[first : (at := end)]))
        del whole[:at]
        self._start += at
        return [packet for packet in packets if packet]


def _weight(piece: Piece) -> int:
    return len(piece.data) + _HELD_OVERHEAD
