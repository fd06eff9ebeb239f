"""Private blocks that join a flowgraph to plain Python: arrays in and out, and messages out."""

import queue
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...arrays import Array
from .base import WORK_DONE, Block, Port

_BATCH_SAMPLES = 1 << 18
_IN = pmt.intern("in")


class ArraySource(Block):
    """Streams the arrays that another thread pushes, until it calls `finish`.

    With two `antennas` they are `(n, 2)`, and each column has an output.
    """

    def __init__(self, antennas: int = 1) -> None:
        super().__init__([], [Port(np.complex64)] * antennas, _BATCH_SAMPLES)
        self._queue: queue.Queue[Array] = queue.Queue(4)
        self._rest = np.empty(0, np.complex64)
        self._finished = False

    def push(self, samples: Array, timeout_s: float) -> bool:
        """False if there was no room within `timeout_s`."""
        try:
            self._queue.put(samples, timeout=timeout_s)
        except queue.Full:
            return False
        return True

    def finish(self) -> None:
        self._finished = True

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        out, made = outputs[0], 0
        while made < len(out):
            finished = self._finished
            try:
                rest = (
                    self._rest if len(self._rest) else self._queue.get(not (finished or made), 0.02)
                )
            except queue.Empty:
                if finished or made:
                    break
                continue
            count = min(len(rest), len(out) - made)
            for stream, column in zip(outputs, np.atleast_2d(rest[:count].T), strict=True):
                stream[made : made + count] = column
            self._rest, made = rest[count:], made + count
        return made or WORK_DONE


class ArraySink(Block):
    """Calls `on_samples` with each stretch, and `on_tag(offset, value)` for the tags of `key`.

    With two `antennas` a stretch is `(n, 2)`.
    """

    def __init__(
        self,
        on_samples: Callable[[Array], None],
        key: str = "",
        on_tag: Callable[[int, Any], None] = lambda offset, value: None,
        antennas: int = 1,
    ) -> None:
        super().__init__([Port(np.complex64)] * antennas, [])
        self._on_samples, self._key, self._on_tag = on_samples, pmt.intern(key), on_tag

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        count, first = min(map(len, inputs)), self.gateway.nitems_read(0)
        for tag in self.gateway.get_tags_in_range(0, first, first + count, self._key):
            self._on_tag(tag.offset, pmt.to_python(tag.value))
        self._on_samples(np.stack([s[:count] for s in inputs], 1) if inputs[1:] else inputs[0])
        return self.advance(count)


class MessageSink(Block):
    """Calls `on_message` with each message on `in`."""

    def __init__(self, on_message: Callable[[Any], None]) -> None:
        super().__init__([], [])
        self._on_message = on_message
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._handle)

    def flush(self) -> None:
        """Handles the messages that came after the flowgraph ended."""
        while self.gateway.nmsgs(_IN):
            self._handle(self.gateway.delete_head_nowait(_IN))

    def _handle(self, message: Any) -> None:
        self._on_message(message)
