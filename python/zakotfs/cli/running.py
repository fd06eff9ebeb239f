"""Runs a flowgraph that holds a USRP block."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from .. import _kernels
from ..flowgraphs.running import Flowgraph
from ..radio.usrp_settings import SILENCE_S, radio_failure
from .exiting import abandon

__all__ = ["Flowgraph", "RadioFlowgraph"]


class RadioFlowgraph(Flowgraph):
    """Also ends when its radio fails, and gives the cause in `failure`.

    `progress` gives a count that moves while the radio works, or None while it has nothing to do.
    """

    def __init__(self, progress: Callable[[], int | None], stall: str, *watched: Any) -> None:
        super().__init__(*watched)
        # An unplugged radio makes gr-uhd throw in threads and destructors. This follows the top
        # block's constructor, which installs a handler that aborts.
        _kernels.park_failed_threads()
        self._progress, self._stall = progress, stall
        self._count: int | None = None
        self._moved_s = time.monotonic()
        self.failure: str | None = None

    def _is_over(self, tick: Callable[[], bool | None]) -> bool:
        count, now_s = self._progress(), time.monotonic()
        if count is None or count != self._count:
            self._count, self._moved_s = count, now_s
        if error := _kernels.parked_error():
            self.failure = radio_failure(error)
        elif now_s - self._moved_s > SILENCE_S:
            self.failure = radio_failure(f"{self._stall} for {SILENCE_S:g} s")
        return bool(self.failure) or super()._is_over(tick)

    def _await_stop(self) -> None:
        """A driver may never come back, and one that has failed may throw as it is closed."""
        with contextlib.suppress(KeyboardInterrupt):
            self._ended.wait(1 if self.failure else SILENCE_S)
        if self.failure or not self._ended.is_set():
            abandon(self)
