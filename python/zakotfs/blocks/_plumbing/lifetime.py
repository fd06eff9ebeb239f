"""Keeps each Python block alive for as long as GNU Radio may call it, and no longer.

GNU Radio holds no reference to a Python block, and crashes if one is collected while a flowgraph
still has it. So all are held here, and let go once no flowgraph owns their C++ side.
"""

import gc
import threading
import weakref
from typing import Any

from ... import _kernels

_SLACK = 6  # new blocks between sweeps, at least: a transmitter and a receiver

# Each block, the attribute that holds its C++ side, and that side's owners outside any flowgraph
_kept: list[tuple[Any, str, int]] = []
_lock = threading.RLock()
_sweep_at = 2 * _SLACK


def keep_alive(block: Any, attribute: str) -> None:
    """Takes a block that is not yet in a flowgraph."""
    global _sweep_at
    with _lock:
        if len(_kept) >= _sweep_at:
            gc.collect()  # of flowgraphs that only a cycle still holds
            for _ in range(2):  # hierarchical blocks, and then their parts
                _sweep()
            _sweep_at = len(_kept) * 3 // 2 + _SLACK
        _kept.append((block, attribute, _kernels.owner_count(getattr(block, attribute))))


def _sweep() -> None:
    references = [(weakref.ref(block), name, alone) for block, name, alone in _kept]
    _kept[:] = [entry for entry in _kept if _is_owned(*entry)]
    gc.collect()
    # Those that the program still holds may yet be connected.
    survivors = ((find(), name, alone) for find, name, alone in references)
    _kept[:] = [entry for entry in survivors if entry[0] is not None]


def _is_owned(block: Any, attribute: str, alone: int) -> bool:
    return not alone or _kernels.owner_count(getattr(block, attribute)) > alone
