"""Segmentation and reassembly.

The packets form one stream of bytes, in which each packet follows its 2-byte length. A segment may
start and end anywhere in it, so lost data can be sent again in smaller segments at a lower MCS.

The *floor* is the offset of the first packet that the sender is still trying to deliver. Every PDU
states it, and the receiver skips whatever is missing before it.
"""

import heapq
from collections import deque
from collections.abc import Iterable

from .fair_queue import MAX_BYTES, FairQueue
from .pdus import OFFSET_BITS, SEGMENT_OVERHEAD, Segment, unwrap

# A packet's length and a segment's length both have 16 bits.
_LENGTH_BYTES = 2
MAX_PACKET_BYTES = 65535
_MAX_SEGMENT_BYTES = 65535
# No packet starts further than this beyond the first byte that awaits its ACK.
WINDOW_BYTES = MAX_BYTES
# A segment that waits in memory costs about this much besides its data.
_HELD_OVERHEAD_BYTES = 128


class Segmenter:
    """The sender's side. It takes packets from the queue only when a burst has room for them."""

    def __init__(self, queue: FairQueue, give_up_s: float) -> None:
        self._queue = queue
        self._give_up_s = give_up_s
        # This is a heap, ordered by offset.
        self._unsent: list[Segment] = []
        # These are the end offset and the deadline of each packet after the floor.
        self._deadlines: deque[tuple[int, float]] = deque()
        self._end = 0
        self.floor = 0

    @property
    def first_unsent(self) -> int:
        return self._unsent[0].offset if self._unsent else self._end

    @property
    def can_wait(self) -> bool:
        """Whether nothing but bare TCP ACKs waits to be sent."""
        return not self._unsent and self._queue.has_only_tcp_acks

    @property
    def unsent_bytes(self) -> int:
        """The bytes that have left the queue, and wait to be sent or to be sent again."""
        return sum(len(segment.data) for segment in self._unsent)

    def take(self, room: int, limit: int, now_s: float) -> list[Segment]:
        """Returns the oldest segments that fit in `room` bytes. No packet starts past `limit`."""
        segments: list[Segment] = []
        while room > SEGMENT_OVERHEAD and (self._unsent or self._refill(room, limit, now_s)):
            offset, data = heapq.heappop(self._unsent)
            size = min(room - SEGMENT_OVERHEAD, _MAX_SEGMENT_BYTES, len(data))
            if size < len(data):
                heapq.heappush(self._unsent, Segment(offset + size, data[size:]))
            segments.append(Segment(offset, data[:size]))
            room -= SEGMENT_OVERHEAD + size
        return segments

    def put_back(self, segments: Iterable[Segment]) -> None:
        """Takes back segments that were lost, without any bytes before the floor."""
        for offset, data in segments:
            start = max(offset, self.floor)
            if start < offset + len(data):
                heapq.heappush(self._unsent, Segment(start, data[start - offset :]))

    def advance_floor(self, acknowledged: int, now_s: float) -> int:
        """Moves the floor past packets that end by `acknowledged` or are past their deadlines.

        Returns the number of packets that were given up.
        """
        given_up = 0
        while self._deadlines:
            end, deadline_s = self._deadlines[0]
            if end > acknowledged:
                if deadline_s > now_s:
                    break
                given_up += 1
            self._deadlines.popleft()
            self.floor = end
        if given_up:
            unsent = self._unsent
            self._unsent = []
            self.put_back(unsent)
        return given_up

    def _refill(self, room: int, limit: int, now_s: float) -> bool:
        """Moves packets from the queue into the stream. Returns whether there were any."""
        parts: list[bytes] = []
        start = self._end
        while self._end < min(start + room - SEGMENT_OVERHEAD, limit):
            taken = self._queue.take(now_s)
            if not taken:
                break
            packet, queued_s = taken
            parts += [len(packet).to_bytes(_LENGTH_BYTES, "big"), packet]
            self._end += _LENGTH_BYTES + len(packet)
            self._deadlines.append((self._end, queued_s + self._give_up_s))
        if parts:
            self._unsent.append(Segment(start, b"".join(parts)))
        return bool(parts)


class Reassembler:
    """The receiver's side. It takes segments in any order, and gives each packet once, in order."""

    def __init__(self) -> None:
        # These bytes follow each other without a gap from `_start`, where a packet starts.
        self._contiguous = bytearray()
        self._start = 0
        # This is a heap of the segments that lie beyond a gap.
        self._held: list[Segment] = []
        self._held_bytes = 0
        self._highest_floor = 0

    def add(self, segments: Iterable[Segment]) -> bool:
        """Keeps the segments, unless a correct sender could not have so much outstanding.

        Two windows allow for duplicates. A third is reserved for the segments that close the first
        gap, so that a full buffer can still drain.
        """
        placed = [Segment(unwrap(at, OFFSET_BITS, self._start), data) for at, data in segments]
        size = sum(map(_memory_bytes, placed))
        end = self._start + len(self._contiguous)
        windows = 3 if any(segment.offset <= end for segment in placed) else 2
        if self._held_bytes + size > windows * WINDOW_BYTES:
            return False
        self._held_bytes += size
        for segment in placed:
            heapq.heappush(self._held, segment)
        return True

    def has_passed(self, floor: int) -> bool:
        """Returns whether an earlier PDU stated a higher floor than this."""
        return unwrap(floor, OFFSET_BITS, self._start) < self._highest_floor

    def packets(self, floor: int) -> list[bytes]:
        """Returns the packets that are now complete, after skipping any gap before `floor`."""
        packets = self._drain()
        floor = unwrap(floor, OFFSET_BITS, self._start)
        self._highest_floor = max(self._highest_floor, floor)
        if floor > self._start:
            del self._contiguous[: floor - self._start]
            self._start = floor
            packets += self._drain()
        return packets

    def _drain(self) -> list[bytes]:
        data = self._contiguous
        while self._held and self._held[0].offset <= self._start + len(data):
            segment = heapq.heappop(self._held)
            self._held_bytes -= _memory_bytes(segment)
            data += segment.data[self._start + len(data) - segment.offset :]
        packets = []
        position = 0
        while position + _LENGTH_BYTES <= len(data):
            first = position + _LENGTH_BYTES
            end = first + int.from_bytes(data[position:first], "big")
            if end > len(data):
                break
            if end > first:
                packets.append(bytes(data[first:end]))
            position = end
        del data[:position]
        self._start += position
        return packets


def _memory_bytes(segment: Segment) -> int:
    return len(segment.data) + _HELD_OVERHEAD_BYTES
