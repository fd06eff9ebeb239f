"""The transmitter's bounded queue of packets."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ...waveform.framing import framed_size

# GNU Radio's messages have no back-pressure, so PDUs beyond this limit are dropped.
MAX_BYTES = 32 << 20
# A caller of `send` can wait, so it gets a shorter queue. It is woken when half of this is left.
_SENDER_BYTES = 1 << 20
# Each packet is charged this much extra, so that the number of tiny packets is bounded too.
_OVERHEAD_BYTES = 64


class BurstRequest(NamedTuple):
    """The packets of one burst, with the numbers for its header.

    `block` numbers the transport block; with None the encoder takes the next number. `attempt`
    counts HARQ retransmissions.
    """

    packets: list[bytes]
    block: int | None = None
    attempt: int = 0


class PacketQueue:
    """Holds single packets, which may share a burst, and requests for whole bursts."""

    def __init__(self) -> None:
        self._items: deque[bytes | BurstRequest] = deque()
        self._bytes = 0
        self._room = threading.Condition()

    def offer(self, data: bytes) -> bool:
        """Adds a packet without waiting. Returns False if the queue is full."""
        with self._room:
            has_room = self._bytes < MAX_BYTES
            if has_room:
                self._append(data)
            return has_room

    def put(
        self, item: bytes | BurstRequest, timeout_s: float | None, on_first: Callable[[], None]
    ) -> bool:
        """Waits until the queue is short, and adds an item. Returns False after `timeout_s`.

        `on_first` is called if the queue was empty, because its reader may then be asleep.
        """
        with self._room:
            if not self._room.wait_for(lambda: self._bytes < _SENDER_BYTES, timeout_s):
                return False
            was_empty = not self._items
            self._append(item)
        if was_empty:
            on_first()
        return True

    def put_back(self, requests: list[BurstRequest]) -> None:
        """Puts these requests at the front of the queue, however full it is."""
        with self._room:
            self._items.extendleft(reversed(requests))
            self._bytes += sum(map(_charged_bytes, requests))

    def take(self, room: int) -> BurstRequest | None:
        """Removes and returns the contents of the next burst, or None if the queue is empty.

        A single packet is joined by those after it, as far as all of them fit in `room` bytes.
        """
        with self._room:
            if not self._items:
                return None
            first = self._pop()
            if isinstance(first, BurstRequest):
                return first
            packets = [first]
            room -= framed_size(len(first))
            while self._items:
                data = self._items[0]
                if isinstance(data, BurstRequest):
                    break
                room -= framed_size(len(data))
                if room < 0:
                    break
                packets.append(data)
                self._pop()
            return BurstRequest(packets)

    def _append(self, item: bytes | BurstRequest) -> None:
        self._items.append(item)
        self._bytes += _charged_bytes(item)

    def _pop(self) -> bytes | BurstRequest:
        item = self._items.popleft()
        self._bytes -= _charged_bytes(item)
        if self._bytes < _SENDER_BYTES // 2:
            self._room.notify_all()
        return item


def _charged_bytes(item: bytes | BurstRequest) -> int:
    if isinstance(item, BurstRequest):
        return sum(map(_charged_bytes, item.packets))
    return len(item) + _OVERHEAD_BYTES
