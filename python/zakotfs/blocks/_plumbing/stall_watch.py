"""Notices stock OFDM blocks that were wired by hand, with buffers too short for a slot.

GNU Radio then waits for ever, and shows no block's buffers to another. So our block after the
stock ones fails if nothing reaches it, or any like it, while the one before them has sent.
"""

import gc
import math
import re
import threading
import time
import weakref
from typing import Any

from gnuradio import gr

from ...errors import InputError

_PATIENCE_S, _LOOK_S = 5.0, 0.5
_MESSAGE = (
    "nothing comes through the stock OFDM blocks. Their default buffers cannot hold a slot: "
    "set the minimum output buffer of the carrier allocator and of each FFT to 112"
)

_Kind = tuple[str, int]  # a direction, and a number of carriers
_senders: weakref.WeakKeyDictionary[Any, tuple[_Kind, float]] = weakref.WeakKeyDictionary()
_watches: weakref.WeakSet["StallWatch"] = weakref.WeakSet()
_lock = threading.Lock()


def note_output(block: Any, direction: str, carriers: int) -> None:
    """For a block that has given the stock blocks a slot."""
    with _lock:
        _senders[block] = (direction, carriers), time.monotonic()


class StallWatch:
    """Its block passes on `start` and `stop`, and sets `is_fed` once it has had input."""

    def __init__(self, block: Any, direction: str, carriers: int) -> None:
        self._block, self._kind = weakref.ref(block), (direction, carriers)
        self._stopped, self._started_s = threading.Event(), math.inf
        self.is_fed = False

    def start(self) -> None:
        self._stopped, self._started_s = threading.Event(), time.monotonic()
        with _lock:
            _watches.add(self)
        if not self.is_fed:
            threading.Thread(target=self._watch, args=(self._stopped,), daemon=True).start()

    def stop(self) -> None:
        """A stock block may instead end the flowgraph, as if its input were over."""
        block = self._block()
        if block and not block.error and block.gateway.detail().done() and self._is_starved():
            block.fail(InputError(_MESSAGE))
        self._stopped.set()

    def _watch(self, stopped: threading.Event) -> None:
        starved_s = 0.0
        while not (stopped.wait(_LOOK_S) or self.is_fed):
            starved_s = starved_s + _LOOK_S if self._is_starved() else 0
            if starved_s >= _PATIENCE_S and (block := self._block()):
                block.fail(InputError(_MESSAGE))
                return _stop_flowgraph_of(block)

    def _is_starved(self) -> bool:
        """Whether a block has sent since the start, and none of this kind has had anything."""
        with _lock:
            alike = [w for w in _watches if w._kind == self._kind and not w._stopped.is_set()]
            sent = (at for kind, at in _senders.values() if kind == self._kind)
            is_fed = self.is_fed or any(watch.is_fed for watch in alike)
            return not is_fed and any(at > self._started_s for at in sent)


def _stop_flowgraph_of(block: Any) -> None:
    """The stock blocks would not follow a block that ends, and no block knows its flowgraph."""
    for graph in gc.get_objects():
        if issubclass(type(graph), gr.top_block) and "_impl" in vars(graph):
            names = re.split(r":\d+(?:->|\n)", graph.edge_list())
            if block.gateway.symbol_name() in names:
                graph.stop()
