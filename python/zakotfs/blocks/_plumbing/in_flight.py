"""The bursts between a transmitter's queue and the block after it.

GNU Radio empties its buffers at `unlock()` and at each `start()`. They hold up to a second of
bursts, so the encoder takes back those that had not left.
"""

import threading
from collections import deque

from .packet_queue import Parcel


class InFlight:
    def __init__(self) -> None:
        self._parcels: deque[Parcel] = deque()
        self._ends: deque[int] = deque()  # of the first of those, in the shaper's output
        self._lock = threading.Lock()

    def encoded(self, parcel: Parcel) -> None:
        with self._lock:
            self._parcels.append(parcel)

    def shaped(self, end: int) -> None:
        with self._lock:
            self._ends.append(end)

    def taken(self, samples: int) -> None:
        """The block after the shaper has read at least so many."""
        with self._lock:
            while self._parcels and self._ends and self._ends[0] <= samples:
                self._parcels.popleft()
                self._ends.popleft()

    def reclaim(self) -> list[Parcel]:
        with self._lock:
            parcels = list(self._parcels)
            self._parcels.clear()
            return parcels

    def forget_ends(self) -> None:
        with self._lock:
            self._ends.clear()
