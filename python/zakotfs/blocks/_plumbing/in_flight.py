"""Tracks the bursts that have left the transmitter's queue but not yet reached the next block.

GNU Radio empties its buffers at `unlock()` and at each `start()`. They can hold up to a second of
bursts, so the encoder takes those bursts back and sends them again.
"""

import threading
from collections import deque

from .packet_queue import BurstRequest


class InFlight:
    """The record that one encoder and one shaper share, each from its own thread."""

    def __init__(self) -> None:
        self._requests: deque[BurstRequest] = deque()
        # For the oldest of those requests, the offset in the shaper's output where each burst ends.
        self._ends: deque[int] = deque()
        self._lock = threading.Lock()

    def add_encoded(self, request: BurstRequest) -> None:
        """Records a burst that the encoder has begun."""
        with self._lock:
            self._requests.append(request)

    def add_shaped(self, end: int) -> None:
        """Records the output offset at which the shaper's next burst will end."""
        with self._lock:
            self._ends.append(end)

    def confirm_read(self, samples: int) -> None:
        """Forgets the bursts that lie wholly within the first `samples` of the shaper's output."""
        with self._lock:
            while self._requests and self._ends and self._ends[0] <= samples:
                self._requests.popleft()
                self._ends.popleft()

    def reclaim(self) -> list[BurstRequest]:
        """Removes and returns the bursts that were not confirmed, oldest first."""
        with self._lock:
            requests = list(self._requests)
            self._requests.clear()
            return requests

    def forget_ends(self) -> None:
        """Discards the offsets, because GNU Radio counts from zero again after a restart."""
        with self._lock:
            self._ends.clear()
