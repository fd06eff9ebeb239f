"""The transmitter's bounded queue of packets."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ...waveform.framing import framed_size

MAX_BYTES = 32 << 20
_SENDER_BYTES = 1 << 20  # a sender that can wait has no use for more
_OVERHEAD_BYTES = 64  # counted for each packet, so that tiny ones are bounded too


class Parcel(NamedTuple):
    """Packets that go in one burst. Without a block number the encoder gives the next."""

    packets: list[bytes]
    block: int | None = None
    attempt: int = 0


class PacketQueue:
    """Holds single packets, which may share a burst, and parcels, which may not."""

    def __init__(self) -> None:
        self._items: deque[bytes | Parcel] = deque()
        self._bytes = 0
        self._room = threading.Condition()

    def offer(self, data: bytes) -> bool:
        """Adds a packet unless the queue is full."""
        with self._room:
            has_room = self._bytes < MAX_BYTES
            if has_room:
                self._append(data)
            return has_room

    def put(
        self, item: bytes | Parcel, timeout_s: float | None, on_first: Callable[[], None]
    ) -> bool:
        """Adds an item once the queue is short. False if that takes longer than `timeout_s`.

        Calls `on_first` if the queue was empty, as its reader may then be asleep.
        """
        with self._room:
            if not self._room.wait_for(lambda: self._bytes < _SENDER_BYTES, timeout_s):
                return False
            was_empty = not self._items
            self._append(item)
        if was_empty:
            on_first()
        return True

    def put_back(self, parcels: list[Parcel]) -> None:
        """Puts these first, however full the queue is."""
        with self._room:
            self._items.extendleft(reversed(parcels))
            self._bytes += sum(map(_weight, parcels))

    def take(self, room: int) -> Parcel | None:
        """The next parcel, or else the next packet and those after it that fit `room` with it."""
        with self._room:
            if not self._items:
                return None
            if isinstance(first := self._pop(), Parcel):
                return first
            packets, room = [first], room - framed_size(len(first))
            while self._items and isinstance(data := self._items[0], bytes):
                if (room := room - framed_size(len(data))) < 0:
                    break
                packets.append(data)
                self._pop()
            return Parcel(packets)

    def _append(self, item: bytes | Parcel) -> None:
        self._items.append(item)
        self._bytes += _weight(item)

    def _pop(self) -> bytes | Parcel:
        item = self._items.popleft()
        self._bytes -= _weight(item)
        if self._bytes < _SENDER_BYTES // 2:
            self._room.notify_all()
        return item


def _weight(item: bytes | Parcel) -> int:
    return (
        sum(map(_weight, item.packets)) if isinstance(item, Parcel) else len(item) + _OVERHEAD_BYTES
    )
