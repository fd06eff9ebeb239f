"""The hub's record of the time that it has granted, and its division of a cycle's air time."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from .air_time import ROUNDING_S
from .messages import MAX_ADVANCE_S, TICK_S, Grant, Request
from .timing import TURNAROUND_S

# Successive grants lie this far apart. It covers the rounding of a grant, 80 ppm over the longest
# reaction time (16 us), and the error of the timing advance. The gap after each burst adds to it.
GUARD_S = 40e-6
# The furthest station must receive the end of the downlink and turn round before its grant.
BEFORE_UPLINK_S = MAX_ADVANCE_S + TURNAROUND_S
AFTER_UPLINK_S = TURNAROUND_S
# A grant is remembered until its bursts must have been decoded, even on a host that stalls.
_REMEMBERED_S = 0.5


@dataclass
class Reservation:
    """A grant on the hub's clock. `stamp` names the beacon that gave it."""

    address: int
    start_s: float
    end_s: float
    advance_s: float
    stamp: bytes
    is_heard: bool = False


class Timeline:
    """The grants that have been given, in the order of their times. They never overlap.

    All the time that lies clear of them is the hub's own, so the downlink needs no announcement.
    """

    def __init__(self) -> None:
        self._reserved: list[Reservation] = []

    def reserve(self, wish: Grant, beacon_s: float, stamp: bytes) -> Grant:
        """Gives the first free span that starts no sooner than the `wish`, in whole ticks."""
        length_s = _whole_ticks(wish.length_s)
        offset_s = _whole_ticks(wish.offset_s)
        for other in self._after(beacon_s + offset_s - GUARD_S):
            if beacon_s + offset_s + length_s + GUARD_S <= other.start_s + ROUNDING_S:
                break
            offset_s = _whole_ticks(other.end_s + GUARD_S - beacon_s)
        start_s = beacon_s + offset_s
        reservation = Reservation(wish.address, start_s, start_s + length_s, wish.advance_s, stamp)
        bisect.insort(self._reserved, reservation, key=lambda each: each.start_s)
        return wish._replace(offset_s=offset_s, length_s=length_s)

    def window(self, earliest_s: float) -> tuple[float, float]:
        """Returns the start and end of the next span in which the hub may transmit."""
        start_s = earliest_s
        for other in self._after(earliest_s - AFTER_UPLINK_S):
            if start_s < other.start_s - BEFORE_UPLINK_S - ROUNDING_S:
                return start_s, other.start_s - BEFORE_UPLINK_S
            start_s = max(start_s, other.end_s + AFTER_UPLINK_S)
        return start_s, math.inf

    def find(self, address: int, start_s: float) -> Reservation | None:
        """Returns the grant for this address in which a burst that arrived at `start_s` lies."""
        for other in self._after(start_s + GUARD_S):
            if other.start_s - MAX_ADVANCE_S > start_s:
                break
            if other.address == address:
                return other
        return None

    def at(self, start_s: float) -> Reservation | None:
        """Returns the grant, for any address, in which a burst that arrived at `start_s` lies."""
        later = self._after(start_s + 2 * GUARD_S)
        return later[0] if later and later[0].start_s - MAX_ADVANCE_S <= start_s else None

    def forget_old(self, now_s: float) -> None:
        self._reserved = self._after(now_s - _REMEMBERED_S)

    def _after(self, time_s: float) -> list[Reservation]:
        """Returns the grants that end after a time."""
        return self._reserved[bisect.bisect(self._reserved, time_s, key=lambda each: each.end_s) :]


def fair_shares(requests: Sequence[Request], budget_s: float, floor_s: float) -> list[float]:
    """Divides air time by max-min fairness.

    Every request gets what it wants up to a common level, at which they use `budget_s` together.
    The level is at least `floor_s`, so that many senders make a longer cycle and not tiny bursts.
    No request gets less than its `least_s`.
    """
    level_s = math.inf
    wanted = sorted(request.wanted_s for request in requests)
    for index, wanted_s in enumerate(wanted):
        equal_s = budget_s / (len(wanted) - index)
        if wanted_s > equal_s:
            level_s = max(equal_s, floor_s)
            break
        budget_s -= wanted_s
    return [max(min(request.wanted_s, level_s), request.least_s) for request in requests]


def _whole_ticks(seconds: float) -> float:
    return math.ceil((seconds - ROUNDING_S) / TICK_S) * TICK_S
