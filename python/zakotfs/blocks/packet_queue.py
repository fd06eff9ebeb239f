"""The transmitter's bounded queue of packets."""

import threading
from collections import deque

MAX_BYTES = 32 << 20
_SENDER_BYTES = 1 << 20  # a sender that can wait has no use for more
_OVERHEAD_BYTES = 64  # counted for each packet, so that tiny ones are bounded too


class PacketQueue:
    def __init__(self) -> None:
        self._packets: deque[bytes] = deque()
        self._bytes = 0
        self._room = threading.Condition()

    def __len__(self) -> int:
        return len(self._packets)

    def offer(self, data: bytes) -> bool:
        """Adds a packet unless the queue is full."""
        return self._add(data, MAX_BYTES, 0)

    def put(self, data: bytes, timeout_s: float | None) -> bool:
        """Adds a packet once the queue is short. False if that takes longer than `timeout_s`."""
        return self._add(data, _SENDER_BYTES, timeout_s)

    def take(self) -> bytes | None:
        with self._room:
            if not self._packets:
                return None
            data = self._packets.popleft()
            self._bytes -= len(data) + _OVERHEAD_BYTES
            if self._bytes < _SENDER_BYTES // 2:
                self._room.notify_all()
            return data

    def _add(self, data: bytes, limit: int, timeout_s: float | None) -> bool:
        with self._room:
            if not self._room.wait_for(lambda: self._bytes < limit, timeout_s):
                return False
            self._packets.append(data)
            self._bytes += len(data) + _OVERHEAD_BYTES
            return True
