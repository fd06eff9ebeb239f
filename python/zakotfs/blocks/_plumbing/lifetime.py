"""Keeps each of our Python blocks alive for as long as its flowgraph exists.

GNU Radio's C++ runtime calls a Python block without holding a reference to it, so a flowgraph
crashes if the program drops its own reference. The fault is reported in
https://github.com/gnuradio/gnuradio/issues/5133. The fix that is proposed in
https://github.com/gnuradio/gnuradio/pull/8141 makes `connect` store the reference on the flowgraph.

GNU Radio 3.10 has no public way to ask which flowgraph a block belongs to, so this file holds the
workaround. `connect` and `msg_connect` call `to_basic_block` on each block. Our blocks then look up
the call stack for the flowgraph, and store the reference on it. If no flowgraph is found there, the
block is kept until the program ends. The worst outcome is therefore a leak, and never a crash.
"""

import gc
import inspect
import threading
import weakref
from typing import Any

from gnuradio import gr

# The call stack is `attach`, `to_basic_block`, at most one list comprehension, and then `connect`.
_FRAMES_TO_SEARCH = 4
# A transmitter and a receiver have this many Python blocks between them.
_BLOCKS_IN_A_LINK = 6

_lock = threading.RLock()
_parents: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()
_without_parent: set[Any] = set()
_running: set[Any] = set()
_existing: weakref.WeakSet[Any] = weakref.WeakSet()
_collect_at = 2 * _BLOCKS_IN_A_LINK


class AttachedHierBlock(gr.hier_block2):
    """A hierarchical block that its flowgraph keeps alive, and that can so keep its own parts."""

    def to_basic_block(self) -> Any:
        attach(self)
        return self.to_hier_block2().to_basic_block()


def attach(block: Any) -> None:
    """Gives the flowgraph that is connecting `block` a reference to it.

    Call it directly from the block's `to_basic_block`.
    """
    parent = _calling_flowgraph()
    if parent is block:
        return
    with _lock:
        if isinstance(parent, (gr.top_block, AttachedHierBlock)):
            parent._zakotfs_blocks = getattr(parent, "_zakotfs_blocks", set())
            parent._zakotfs_blocks.add(block)
            _parents[block] = weakref.ref(parent)
        elif parent is not None or block not in _parents:
            # Another module's hierarchical block may be collected while its C++ side is in use.
            _without_parent.add(block)


def top_block_of(block: Any) -> Any:
    """Returns the top block that `block` was last connected in, or None if that is unknown."""
    with _lock:
        while block is not None and not isinstance(block, gr.top_block):
            parent = _parents.get(block)
            block = parent() if parent else None
        return block


def set_running(block: Any, is_running: bool) -> None:
    """Holds a running block, because the program may drop the flowgraph itself while it runs."""
    if is_running:
        _running.add(block)
    else:
        _running.discard(block)


def register(block: Any) -> None:
    """Counts a new block, and collects garbage each time that the count has grown by half.

    Old flowgraphs are usually part of a reference cycle. Python cannot see the megabytes in their
    C++ buffers, so by itself it would collect them too seldom.
    """
    global _collect_at
    with _lock:
        if len(_existing) >= _collect_at:
            gc.collect()
            _collect_at = len(_existing) * 3 // 2 + _BLOCKS_IN_A_LINK
        _existing.add(block)


def _calling_flowgraph() -> Any:
    frame = inspect.currentframe()
    for _ in range(_FRAMES_TO_SEARCH):
        frame = frame.f_back if frame else None
        caller = frame.f_locals.get("self") if frame else None
        if (
            frame
            and frame.f_code.co_name != "to_basic_block"
            and isinstance(caller, gr.hier_block2)
        ):
            return caller
    return None
