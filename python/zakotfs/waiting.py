"""Tells a user at a terminal that a receiver is still building its tables."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

# A wait is shown once it has lasted this long, and is redrawn at this interval.
_PATIENCE_S = 1.0
_REDRAW_S = 0.1
# A receiver builds its tables in several steps. Those that follow this closely are one wait.
_LONGEST_PAUSE_S = 0.1


class _Wait(threading.local):
    """The time that this thread's latest wait has taken, and when its last step ended."""

    spent_s = 0.0
    ended_s = 0.0


_wait = _Wait()


@contextlib.contextmanager
def shows_progress() -> Iterator[None]:
    """Shows the time that a long wait has taken, if standard error is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    now_s = time.monotonic()
    start_s = now_s - (_wait.spent_s if now_s - _wait.ended_s < _LONGEST_PAUSE_S else 0)
    is_done = threading.Event()
    thread = threading.Thread(target=_draw, args=(start_s, is_done), name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()
        _wait.ended_s = time.monotonic()
        _wait.spent_s = _wait.ended_s - start_s


def _draw(start_s: float, is_done: threading.Event) -> None:
    if is_done.wait(max(start_s + _PATIENCE_S - time.monotonic(), _REDRAW_S)):
        return
    layout = "Building the receiver's tables: {n:.1f} s"
    with tqdm(initial=time.monotonic() - start_s, bar_format=layout, leave=False) as line:
        while not is_done.wait(_REDRAW_S):
            line.n = time.monotonic() - start_s
            line.refresh()
