"""Runs a flowgraph under a command: progress, Ctrl-C, and its blocks' errors."""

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


class Flowgraph(gr.top_block):
    """`watched` are the blocks whose `error` is raised when it ends."""

    def __init__(self, *watched: Any) -> None:
        super().__init__("zakotfs")
        self._watched = watched
        self._ended = threading.Event()
        self.interrupted = False

    def join(self, source: Any, ports: int, *sinks: Any) -> None:
        """Connects a block's first outputs to as many inputs of each of the others."""
        for sink, port in itertools.product(sinks, range(ports)):
            self.connect((source, port), (sink, port))

    def drive(
        self,
        items: Iterable[_T] = (),
        offer: Callable[[_T, float], bool] = lambda item, timeout_s: True,
        finish: Callable[[], None] = lambda: None,
        tick: Callable[[], bool | None] = lambda: None,
    ) -> None:
        """Runs to the end, offering each item until it is taken and then calling `finish`.

        It stops early on Ctrl-C or SIGTERM, which set `interrupted`, or when `tick` returns True.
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

    def _feed(self, items: Iterable[_T], offer: Callable[[_T, float], bool], tick: Any) -> None:
        for item in items:
            while not offer(item, _TICK_S):
                if self._is_over(tick):
                    return
            if self._is_over(tick):
                return

    def _is_over(self, tick: Callable[[], bool | None]) -> bool:
        return bool(tick() or self._ended.is_set() or any(b.error for b in self._watched))
