"""Private blocks that pass arrays and messages between a flowgraph and plain Python."""

import queue
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...arrays import Array
from .base import WORK_DONE, Block, Port

_BATCH_SAMPLES = 1 << 18  # This is 2 MB, like a batch of the other blocks.
_QUEUED_ARRAYS = 4
_POLL_S = 0.02  # A source that waits for an array notices `finish` within this time.
_IN = pmt.intern("in")


class ArraySource(Block):
    """Streams the arrays that another thread pushes, until that thread calls `finish`.

    With two `antennas` each array has the shape `(n, 2)`, and each column has its own output.
    """

    def __init__(self, antennas: int = 1) -> None:
        super().__init__([], [Port(np.complex64)] * antennas, _BATCH_SAMPLES)
        self._queue: queue.Queue[Array] = queue.Queue(_QUEUED_ARRAYS)
        self._rest: Array = np.empty(0, np.complex64)
        self._is_finished = False

    def push(self, samples: Array, timeout_s: float) -> bool:
        """Queues an array. Returns False if there was no room within `timeout_s`."""
        try:
            self._queue.put(samples, timeout=timeout_s)
        except queue.Full:
            return False
        return True

    def finish(self) -> None:
        """Ends the stream after the arrays that are queued."""
        self._is_finished = True

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        room = len(outputs[0])
        produced = 0
        while produced < room:
            if not len(self._rest):
                may_wait = not self._is_finished and produced == 0
                try:
                    self._rest = self._queue.get(may_wait, _POLL_S)
                except queue.Empty:
                    if may_wait:
                        continue
                    break
            count = min(len(self._rest), room - produced)
            for stream, column in zip(outputs, np.atleast_2d(self._rest[:count].T), strict=True):
                stream[produced : produced + count] = column
            self._rest = self._rest[count:]
            produced += count
        return produced or WORK_DONE


class ArraySink(Block):
    """Calls `on_samples` with each batch of samples, and `on_tag(offset, value)` for tags of `key`.

    With two `antennas` a batch has the shape `(n, 2)`.
    """

    def __init__(
        self,
        on_samples: Callable[[Array], None],
        key: str = "",
        on_tag: Callable[[int, Any], None] = lambda offset, value: None,
        antennas: int = 1,
    ) -> None:
        super().__init__([Port(np.complex64)] * antennas, [])
        self._on_samples = on_samples
        self._key = pmt.intern(key)
        self._on_tag = on_tag

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(map(len, inputs))
        first = self.gateway.nitems_read(0)
        for tag in self.gateway.get_tags_in_range(0, first, first + count, self._key):
            self._on_tag(tag.offset, pmt.to_python(tag.value))
        if len(inputs) == 1:
            self._on_samples(inputs[0])
        else:
            self._on_samples(np.stack([stream[:count] for stream in inputs], axis=1))
        return self.advance(count)


class MessageSink(Block):
    """Calls `on_message` with each message that arrives on `in`."""

    def __init__(self, on_message: Callable[[Any], None]) -> None:
        super().__init__([], [])
        self._on_message = on_message
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._handle)

    def flush(self) -> None:
        """Handles the messages that were still queued when the flowgraph ended."""
        while self.gateway.nmsgs(_IN):
            self._handle(self.gateway.delete_head_nowait(_IN))

    def _handle(self, message: Any) -> None:
        self._on_message(message)
