"""The hub's scheduler, which decides when to send a beacon and what it grants.

Each beacon of a cycle adds one cycle to the plan: a window for the downlink, and then the grants.

    | beacon, downlink | grant 1 | grant 2 | beacon, downlink | grant 1 | grant 2 | ...

A station needs its *reaction time* between a beacon and a grant. If the window is shorter than
that, each beacon announces a later cycle than its own, so no air time is spent in waiting.
"""

import math
from collections.abc import Sequence

from ..connection import Transmission
from ..handshake import IDENTIFY_S
from .air_time import ROUNDING_S
from .messages import ANYONE, BEACON_BLOCK, MAX_ADVANCE_S, MAX_OFFSET_S, Beacon, Grant
from .seat import Seat
from .settings import Settings
from .timeline import AFTER_UPLINK_S, BEFORE_UPLINK_S, GUARD_S, Timeline, fair_shares
from .timing import INVITATION_INTERVAL_S, MAX_REACTION_S

# An idle cycle lasts this long. A ping waits for up to one cycle in each direction, and for about
# 15 ms in the two hosts, which keeps its round trip under 60 ms.
_SHORTEST_CYCLE_S = 0.015
# A loaded cycle has this many full bursts. Beacons, ACKs and turnarounds then take about a sixth
# of the time at 720 kHz. A longer cycle would add more latency than rate.
_BURSTS_PER_CYCLE = 3
# A sender's share is never cut below a full burst, or below this if a full burst is longer. With
# eight stations busy in both directions, a cycle then lasts under 0.2 s.
_LEAST_SHARE_S = 0.012

# A contention slot starts at least this long after its invitation, which suits a USRP at its first
# lead of 8 ms. The hub cannot know a new station's reaction time, so every fourth invitation
# allows for the longest.
_USUAL_REACTION_S = 0.018
_SLOW_INVITATION_EVERY = 4
# After the hub restarts, all stations join at once. So a hub without stations is *eager*: it
# invites more often, with more slots. It stays so until none has joined for this long.
_EAGER_S = 1.0
_EAGER_INTERVAL_S = 0.1
_EAGER_SLOTS = 3


class Scheduler:
    """Makes the beacons of a hub, and keeps the `timeline` of what they have granted."""

    def __init__(self, settings: Settings, epoch: bytes) -> None:
        self._settings = settings
        self._air = settings.air
        self._epoch = epoch
        self.timeline = Timeline()
        self._origin_s: float | None = None
        # The plan ends at this time. The window of its last cycle has this length.
        self._planned_s = -math.inf
        self._window_s = 0.0
        self._beacon_s = 0.0
        self._reaction_s = 0.0
        self._invitations = 0
        self._invited_s = -math.inf
        # A window that ends at this time has been lengthened to hold the next invitation.
        self._invitation_room_s = -math.inf
        self._eager_until_s = math.inf
        self._has_collision = False
        self._identified_s = -math.inf

    def note_joined(self, now_s: float) -> None:
        if now_s < self._eager_until_s:
            self._eager_until_s = now_s + _EAGER_S

    def note_collision(self) -> None:
        """Records a burst in a contention slot that did not decode."""
        self._has_collision = True

    def beacon(
        self, seats: Sequence[Seat], has_room: bool, now_s: float, start_s: float, end_s: float
    ) -> Transmission | None:
        """Returns a beacon for the window from `start_s` to `end_s`, if one is due and fits.

        `has_room` tells whether the hub could seat another station.
        """
        if self._origin_s is None:
            self._origin_s = start_s
        if not seats:
            self._eager_until_s = start_s + _EAGER_S
        heard = [seat for seat in seats if not seat.is_silent(now_s)]
        sent = None
        if heard and self._is_cycle_due(start_s, end_s):
            sent = self._plan_cycle(heard, now_s, start_s, end_s)
        if not sent and start_s >= self._invitation_due_s():
            silent = [seat for seat in seats if seat not in heard and seat.is_joined]
            sent = self._invite(silent, has_room, now_s, start_s, end_s)
        return sent

    def _is_cycle_due(self, start_s: float, end_s: float) -> bool:
        """A cycle is planned as late as possible, so that it follows the newest requests."""
        if start_s >= self._planned_s:
            return True
        next_window_s, _ = self.timeline.window(min(end_s, self._planned_s))
        announced_s = next_window_s + self._beacon_s + self._reaction_s
        return announced_s > self._planned_s + self._window_s

    def _plan_cycle(
        self, seats: Sequence[Seat], now_s: float, start_s: float, end_s: float
    ) -> Transmission | None:
        air = self._air
        mode = air.safest._replace(mcs=min(seat.beacon_mode(now_s).mcs for seat in seats))
        beacon_s = air.duration_s(mode, self._settings.signer.beacon_bytes(len(seats)))
        if start_s + beacon_s > end_s + ROUNDING_S:
            return None
        downlink_s, lengths = self._divide(seats, now_s)
        window_s = AFTER_UPLINK_S + beacon_s + downlink_s + BEFORE_UPLINK_S
        spare_s = _SHORTEST_CYCLE_S - window_s - sum(lengths.values())
        if spare_s > 0:
            # Half of the spare time goes to each direction, for packets that nobody foresaw.
            window_s += spare_s / 2
            lengths = {seat: each + spare_s / 2 / len(lengths) for seat, each in lengths.items()}
        self._window_s = window_s
        self._beacon_s = beacon_s
        self._reaction_s = max(seat.reaction_s for seat in seats)

        opens_s = max(self._planned_s, start_s - AFTER_UPLINK_S)
        if self._invitation_due_s() <= opens_s and self._invitation_room_s <= start_s:
            window_s += air.hello_s
            self._invitation_room_s = opens_s + window_s
        offset_s = max(opens_s + window_s - start_s, beacon_s + self._reaction_s)
        grants = []
        for seat, length_s in lengths.items():
            if offset_s > MAX_OFFSET_S / 2 + MAX_REACTION_S:
                break
            grants.append(self._grant(seat, offset_s, length_s, now_s, start_s))
            offset_s = grants[-1].offset_s + grants[-1].length_s
        self._planned_s = start_s + offset_s
        return self._transmission(grants, mode.mcs, start_s)

    def _divide(self, seats: Sequence[Seat], now_s: float) -> tuple[float, dict[Seat, float]]:
        """Returns the downlink's air time, and the length of each grant, oldest turn first."""
        air = self._air
        due = [seat for seat in seats if seat.is_active(now_s) or seat.is_grant_due(now_s)]
        requests = [seat.uplink_demand(now_s) for seat in due]
        requests += [seat.downlink_demand(now_s) for seat in due]
        floor_s = max(min(air.full_s, _LEAST_SHARE_S), 2 * air.ack_s)
        shares = fair_shares(requests, _BURSTS_PER_CYCLE * air.full_s, floor_s)
        lengths = dict(zip(due, shares, strict=False))
        downlink_s = sum(shares[len(due) :])
        # Idle stations that are not due take turns in the time that a short cycle has to spare.
        for seat in sorted(seats, key=lambda each: each.granted_s):
            is_spare = sum(lengths.values()) + downlink_s < _SHORTEST_CYCLE_S / 2
            if is_spare and seat.is_joined and seat not in lengths:
                lengths[seat] = seat.uplink_demand(now_s).wanted_s
        in_turn = sorted(lengths, key=lambda seat: seat.granted_s)
        return downlink_s, {seat: lengths[seat] for seat in in_turn}

    def _invitation_due_s(self) -> float:
        is_eager = self._invited_s < self._eager_until_s
        return self._invited_s + (_EAGER_INTERVAL_S if is_eager else INVITATION_INTERVAL_S)

    def _invite(
        self, silent: Sequence[Seat], has_room: bool, now_s: float, start_s: float, end_s: float
    ) -> Transmission | None:
        """An invitation also has a grant for each silent station, which may be in a deep fade."""
        air = self._air
        slots = _EAGER_SLOTS if self._has_collision or start_s < self._eager_until_s else 1
        lengths = [air.hello_s + MAX_ADVANCE_S] * slots if has_room else []
        is_identifying = start_s - self._identified_s >= IDENTIFY_S
        callsign = self._settings.callsign if is_identifying else ""
        size = self._settings.signer.beacon_bytes(max(len(lengths), 1) + len(silent), callsign)
        beacon_s = air.duration_s(air.safest, size)
        is_slow = self._invitations % _SLOW_INVITATION_EVERY == _SLOW_INVITATION_EVERY - 1
        offset_s = beacon_s + (MAX_REACTION_S if is_slow else _USUAL_REACTION_S)
        follows_plan = self._planned_s >= start_s + offset_s
        offset_s = max(offset_s, self._planned_s - start_s)
        if start_s + beacon_s > end_s + ROUNDING_S or offset_s > MAX_OFFSET_S / 2:
            return None
        stamp = self._stamp(start_s)
        wishes = [Grant(ANYONE, offset_s, length_s) for length_s in lengths]
        grants = [self.timeline.reserve(wish, start_s, stamp) for wish in wishes]
        grants += [self._grant(seat, offset_s, air.ack_s, now_s, start_s) for seat in silent]
        if follows_plan and grants:
            self._planned_s = start_s + max(each.offset_s + each.length_s for each in grants)
        # A full hub says so by a contention slot of no length.
        if not has_room:
            grants.append(Grant(ANYONE, 0.0, 0.0))
        self._invitations += 1
        self._invited_s = start_s
        self._invitation_room_s = -math.inf
        self._has_collision = False
        if is_identifying:
            self._identified_s = start_s
        return self._transmission(grants, air.safest.mcs, start_s, callsign)

    def _grant(
        self, seat: Seat, offset_s: float, length_s: float, now_s: float, start_s: float
    ) -> Grant:
        seat.granted_s = now_s
        wish = Grant(seat.address, offset_s + GUARD_S, length_s, seat.advance_s)
        return self.timeline.reserve(wish, start_s, self._stamp(start_s))

    def _stamp(self, start_s: float) -> bytes:
        return Beacon(self._epoch, self._time_us(start_s), ()).stamp

    def _time_us(self, start_s: float) -> int:
        return round((start_s - (self._origin_s or 0.0)) * 1e6)

    def _transmission(
        self, grants: Sequence[Grant], mcs: int, start_s: float, callsign: str = ""
    ) -> Transmission:
        # A grant that others have pushed beyond the reach of a beacon stays unused.
        stated = tuple(grant for grant in grants if grant.offset_s <= MAX_OFFSET_S)
        beacon = Beacon(self._epoch, self._time_us(start_s), stated, callsign)
        mode = self._air.safest._replace(mcs=mcs)
        return Transmission(self._settings.signer.beacon(beacon), mode, BEACON_BLOCK)
