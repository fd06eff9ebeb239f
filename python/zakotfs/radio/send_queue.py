"""Holds bursts on the host until a radio's small transmit buffer has room for them.

An X310 buffers 131,072 samples, which is 8.5 ms at 15.36 MS/s. A program that wrote to it directly
would be blocked until each burst had nearly started. It would neither read its receiver meanwhile,
nor hand over the next burst a whole lead ahead. So a thread of its own does the writing.
"""

import threading
import time
from collections import deque
from collections.abc import Callable

from ..arrays import Array
from .interface import SILENCE_S, RadioError

# The queue takes no further burst while it holds this many samples: 128 MB, which is more than
# the longest lead at 30.72 MS/s.
_MAX_SAMPLES = 1 << 24
# The writer is given this long to take a burst, which is Python's default switch interval.
_HANDOVER_S = 0.005
_POLL_S = 0.1


class SendQueue:
    """Calls `write(samples, at)` for each burst in turn. `now` reads the radio's clock."""

    def __init__(self, write: Callable[[Array, int | None], None], now: Callable[[], int]) -> None:
        self._write = write
        self._now = now
        self._changed = threading.Condition()
        self._waiting: deque[tuple[Array, int | None]] = deque()
        self._waiting_samples = 0
        self._is_closing = False
        self._error: RadioError | None = None
        # While a burst is being written, these are the wall time at which that began and the
        # radio's time at which the burst ends.
        self._writing: tuple[float, int] | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, samples: Array, at: int | None) -> None:
        """Adds a burst of shape `(channels, n)`, after waiting while the queue is full."""
        with self._changed:
            self.check()
            while self._waiting_samples >= _MAX_SAMPLES:
                self._changed.wait(_POLL_S)
                self.check()
            is_idle = not (self._waiting or self._writing)
            self._waiting.append((samples, at))
            self._waiting_samples += samples.size
            self._changed.notify_all()
            if is_idle:
                # Waiting releases the GIL, so the writer starts at once and none of the lead is
                # lost.
                self._changed.wait_for(lambda: not self._waiting, _HANDOVER_S)

    def flush(self) -> None:
        """Waits until every burst has been written."""
        with self._changed:
            while self._waiting or self._writing:
                self.check()
                self._changed.wait(_POLL_S)

    def check(self) -> None:
        """Raises RadioError if a write has failed, or if the driver has not come back from one."""
        if self._error:
            raise self._error
        if writing := self._writing:
            began_s, end = writing
            if time.monotonic() - began_s > SILENCE_S and self._now() > end:
                raise RadioError(f"it took no samples for {SILENCE_S:g} s")

    def close(self, timeout_s: float) -> bool:
        """Discards the waiting bursts. Returns False if the writer is still inside the driver."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            while burst := self._take():
                self._write(*burst)
        except RadioError as error:
            self._error = error

    def _take(self) -> tuple[Array, int | None] | None:
        with self._changed:
            self._writing = None
            self._changed.notify_all()
            while not (self._waiting or self._is_closing):
                self._changed.wait()
            if self._is_closing:
                return None
            samples, at = self._waiting.popleft()
            self._waiting_samples -= samples.size
            start = self._now() if at is None else at
            self._writing = time.monotonic(), start + samples.shape[1]
            self._changed.notify_all()
            return samples, at
