"""Detects stock OFDM blocks that were wired by hand with buffers too short for one slot.

GNU Radio waits for ever in that case, and one block cannot inspect another's buffers. So our block
after the stock blocks reports an error if nothing reaches it although our block before them has
produced output. Blocks are paired by their flowgraph, their direction and their carrier count.
"""

import math
import threading
import time
import weakref
from typing import Any

from ...errors import InputError
from .lifetime import top_block_of

# A slot crosses the stock blocks in milliseconds. The wait is far longer, to allow for a busy host.
_PATIENCE_S = 5.0
_POLL_S = 0.5
# The 112 items in this message are 8 slots of 14 frames.
_MESSAGE = (
    "nothing comes through the stock OFDM blocks. Their default buffers cannot hold a slot: "
    "set the minimum output buffer of the carrier allocator and of each FFT to 112"
)

_Kind = tuple[str, int]  # The direction, "transmit" or "receive", and the number of carriers.
_last_outputs: weakref.WeakKeyDictionary[Any, tuple[_Kind, float]] = weakref.WeakKeyDictionary()
_watches: weakref.WeakSet["StallWatch"] = weakref.WeakSet()
_lock = threading.Lock()


def note_output(block: Any, direction: str, carriers: int) -> None:
    """Records that `block` has just given a slot to the stock blocks."""
    with _lock:
        _last_outputs[block] = (direction, carriers), time.monotonic()


class StallWatch:
    """Watches the block after the stock blocks.

    That block calls `start` and `stop` from its own, and sets `is_fed` once it has had input.
    """

    def __init__(self, block: Any, direction: str, carriers: int) -> None:
        self._block = weakref.ref(block)
        self._kind = (direction, carriers)
        self._stopped = threading.Event()
        self._started_s = math.inf
        self.is_fed = False

    def start(self) -> None:
        self._stopped = threading.Event()
        self._started_s = time.monotonic()
        with _lock:
            _watches.add(self)
        if not self.is_fed:
            threading.Thread(target=self._watch, args=(self._stopped,), daemon=True).start()

    def stop(self) -> None:
        # A stock block with a short buffer may also end the flowgraph, as if its input were over.
        block = self._block()
        if block and not block.error and block.gateway.detail().done() and self._is_starved():
            block.fail(InputError(_MESSAGE))
        self._stopped.set()

    def _watch(self, stopped: threading.Event) -> None:
        starved_s = 0.0
        while starved_s < _PATIENCE_S:
            if stopped.wait(_POLL_S) or self.is_fed:
                return
            starved_s = starved_s + _POLL_S if self._is_starved() else 0
        block = self._block()
        if block is None:
            return
        block.fail(InputError(_MESSAGE))
        # Ending this block alone would leave the stock blocks waiting.
        graph = top_block_of(block)
        if graph is not None:
            graph.stop()

    def _is_starved(self) -> bool:
        """Returns whether a slot was sent since the start, yet no block like this one got any."""
        with _lock:
            is_any_fed = any(
                watch.is_fed
                for watch in _watches
                if not watch._stopped.is_set() and self._matches(watch._block(), watch._kind)
            )
            has_sent = any(
                sent_s > self._started_s
                for sender, (kind, sent_s) in _last_outputs.items()
                if self._matches(sender, kind)
            )
        return has_sent and not (self.is_fed or is_any_fed)

    def _matches(self, other: Any, kind: _Kind) -> bool:
        """Returns whether `other` is of this kind, and not known to be in another flowgraph."""
        own_graph = top_block_of(self._block())
        other_graph = top_block_of(other)
        is_elsewhere = None not in (own_graph, other_graph) and own_graph is not other_graph
        return kind == self._kind and not is_elsewhere
