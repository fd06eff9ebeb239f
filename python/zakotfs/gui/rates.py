"""The packet error rate and the goodput, from a receiver's running totals."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

# The rates cover the totals that arrived within this much real time.
WINDOW_S = 2.0


class Totals(NamedTuple):
    """A receiver's running totals. `time_s` is its position in the stream of samples."""

    time_s: float = 0.0
    bytes: float = 0.0
    packets_ok: float = 0.0
    packets_failed: float = 0.0

    @classmethod
    def of(cls, readings: Mapping[str, float]) -> "Totals":
        """Takes the totals from the numbers of a `monitor` message."""
        return cls._make(float(readings[key]) for key in cls._fields)

    @property
    def error_rate(self) -> float:
        """The share of the packets that failed, or NaN without any."""
        packets = self.packets_ok + self.packets_failed
        return self.packets_failed / packets if packets else math.nan

    @property
    def goodput_bps(self) -> float:
        """The payload delivered for each second of samples, or NaN if no time has passed."""
        return 8 * self.bytes / self.time_s if self.time_s else math.nan


class RateWindow:
    """Follows the rates over the last `WINDOW_S`. A rate that is not known yet is NaN."""

    def __init__(self) -> None:
        self.error_rate = math.nan
        self.goodput_bps = math.nan
        self._history: deque[tuple[float, Totals]] = deque()  # Each has its time of arrival.

    def is_silent(self, now_s: float) -> bool:
        """Returns whether the window is empty. A receiver sends nothing while it finds no burst."""
        return not self._history or now_s - self._history[-1][0] > WINDOW_S

    def add(self, totals: Totals, now_s: float) -> None:
        history = self._history
        if not totals.time_s:
            return  # The first burst has not ended yet, so there is nothing to count from.
        if history and totals.time_s < history[-1][1].time_s:
            history.clear()  # The flowgraph was restarted, and counts its samples from zero.
        history.append((now_s, totals))
        # One entry from before the window is kept, so that rare bursts still give a rate.
        while len(history) > 1 and now_s - history[1][0] > WINDOW_S:
            history.popleft()
        change = Totals._make(new - old for new, old in zip(totals, history[0][1], strict=True))
        self.error_rate = (change if len(history) > 1 else totals).error_rate
        self.goodput_bps = change.goodput_bps
