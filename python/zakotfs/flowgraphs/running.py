"""Runs a flowgraph for a command, which must handle Ctrl-C, show progress and report errors."""

import contextlib
import itertools
import signal
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from gnuradio import gr

from ..errors import InputError

_TICK_S = 0.1
_T = TypeVar("_T")
Tick = Callable[[], bool | None]
# This may add to a flowgraph before it starts.
Prepare = Callable[["Flowgraph"], None]


class Flowgraph(gr.top_block):
    """A top block that raises the `error` of any of the `watched` blocks when it ends."""

    def __init__(self, *watched: Any) -> None:
        super().__init__("zakotfs")
        self._watched = watched
        self._ended = threading.Event()
        # This is set when the flowgraph is being stopped. A block may set it to ask for that.
        self.stopping = threading.Event()
        # This is true if Ctrl-C or SIGTERM ended the flowgraph.
        self.interrupted = False

    def join(self, source: Any, ports: int, *sinks: Any) -> None:
        """Connects the first `ports` outputs of `source` to the same inputs of every sink."""
        for sink, port in itertools.product(sinks, range(ports)):
            self.connect((source, port), (sink, port))

    def drive(
        self,
        items: Iterable[_T] = (),
        offer: Callable[[_T, float], bool] = lambda item, timeout_s: True,
        finish: Callable[[], None] = lambda: None,
        tick: Tick = lambda: None,
    ) -> None:
        """Runs the flowgraph to its end while feeding it.

        Each item is passed to `offer(item, timeout_s)` until that returns True, and then `finish`
        is called. `tick` is called after each item and at least ten times a second. The flowgraph
        stops early if `tick` returns True, or on Ctrl-C or SIGTERM.
        """
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            self.start()
        except RuntimeError as error:
            raise InputError(f"the flowgraph cannot start: {error}") from None
        threading.Thread(target=self._await_end, daemon=True).start()
        try:
            self._feed(items, offer, tick)
            finish()
            while not (self._ended.wait(_TICK_S) or self._is_over(tick)):
                pass
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            self.stopping.set()
            finish()
            self.stop()
            self._await_stop()
        for block in self._watched:
            if block.error:
                raise block.error

    def _await_stop(self) -> None:
        while not self._ended.is_set():
            with contextlib.suppress(KeyboardInterrupt):
                self._ended.wait()

    def _await_end(self) -> None:
        self.wait()
        self._ended.set()

    def _feed(self, items: Iterable[_T], offer: Callable[[_T, float], bool], tick: Tick) -> None:
        for item in items:
            while not offer(item, _TICK_S):
                if self._is_over(tick):
                    return
            if self._is_over(tick):
                return

    def _is_over(self, tick: Tick) -> bool:
        if tick() or self._ended.is_set() or self.stopping.is_set():
            return True
        return any(block.error for block in self._watched)
