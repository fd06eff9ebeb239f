"""What the hub holds for one station: its handshake, session, queue, demand and timing advance."""

import math
from typing import Any

from ..adaptation import Mode
from ..connection import Reception, Transmission
from ..mac import describe_peer
from ..problems import Problem
from ..timers import KEEP_ALIVE_S, MAX_ROUND_TRIP_S
from .air_time import ROUNDING_S
from .connection import TddConnection
from .messages import ADVANCE_UNIT_S, HELLO_BLOCK, MAX_ADVANCE_S, SEATS, Request
from .settings import Settings
from .timeline import Reservation
from .timing import MAX_REACTION_S, SEAT_KEPT_S

# A station answers at least one grant in each keep-alive interval. After two and a half without a
# PDU its channel may have worsened, so its beacons and grants are made to suit MCS 0.
_DOUBTFUL_S = 2.5 * KEEP_ALIVE_S
# After three of the longest cycles without a PDU, only invitations carry grants for it.
_SILENT_S = 0.6
# A joining station gets a welcome and a grant at this interval, which is three idle cycles.
_JOIN_STEP_S = 0.05
# One measurement moves the timing advance by a quarter of its error, and by no more than this.
# That follows any vehicle, and one false measurement stays well within the guard time.
_ADVANCE_GAIN = 0.25
_MAX_ADVANCE_STEP_S = 5e-6


class Seat:
    """`hello` is the station's request, which arrived `delay_s` late in its contention slot.

    Attributes:
        served_s: The downlink's air time so far, by which the hub takes the seats in turn.
        granted_s: When the station was last given a grant.
    """

    def __init__(
        self, settings: Settings, address: int, hello: bytes, delay_s: float, now_s: float
    ) -> None:
        self._settings = settings
        self._air = settings.air
        self.address = address
        self.number = address % SEATS
        self.hello = hello
        self.handshake = settings.new_handshake()
        self.queue = settings.new_queue()
        self.counts = settings.new_counts()
        self.connection: TddConnection | None = None
        self.reaction_s = 0.0
        self.served_s = 0.0
        self.granted_s = -math.inf
        self.taken_addresses: list[str] = []
        self.heard_s = now_s
        self._adaptation = settings.new_adaptation()
        self._advance_s = min(max(delay_s, 0.0), MAX_ADVANCE_S)
        self._request = Request(self._air.ack_s, 0.0)
        self._seated_s = now_s
        self._welcomed_s = -math.inf

    @property
    def is_joined(self) -> bool:
        """Whether the station has shown that it has the session."""
        return self.handshake.is_confirmed

    @property
    def advance_s(self) -> float:
        return round(self._advance_s / ADVANCE_UNIT_S) * ADVANCE_UNIT_S

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > _SILENT_S + 2 * self.reaction_s

    def is_over(self, now_s: float) -> bool:
        """Returns whether the seat should be freed."""
        connection = self.connection
        if not (connection and self.is_joined):
            return now_s - self._seated_s > MAX_ROUND_TRIP_S
        is_gone = connection.outage_s(now_s) > SEAT_KEPT_S
        return is_gone or connection.is_broken(now_s) or connection.session.is_spent

    def is_active(self, now_s: float) -> bool:
        """Returns whether data has lately gone in either direction, or is waiting to."""
        if not (self.connection and self.is_joined):
            return False
        return bool(self._request.least_s or self.connection.demand(now_s).least_s)

    def is_grant_due(self, now_s: float) -> bool:
        return now_s - self.granted_s >= (KEEP_ALIVE_S if self.is_joined else _JOIN_STEP_S)

    def beacon_mode(self, now_s: float) -> Mode:
        """Returns the highest mode in which the station receives beacons reliably."""
        if not self.connection or now_s - self.heard_s > _DOUBTFUL_S:
            return self._air.safest
        return self.connection.control_mode()

    def uplink_demand(self, now_s: float) -> Request:
        air = self._air
        if not self.is_joined:
            return Request(air.hello_s, air.hello_s)
        if self.is_silent(now_s):
            return Request(air.ack_s, air.ack_s)
        # A station cannot get more than its share by claiming to need it.
        least_s = min(self._request.least_s, air.full_s)
        if now_s - self.heard_s > _DOUBTFUL_S:
            least_s = max(least_s, air.ack_s)
        return Request(self._request.wanted_s, least_s)

    def downlink_demand(self, now_s: float) -> Request:
        if not self.connection:
            return Request(self._air.hello_s, self._air.hello_s)
        self.connection.begin_turn()
        demand = self.connection.demand(now_s)
        return demand if demand.least_s else Request(self.connection.ack_s(), 0.0)

    def receive_hello(self, hello: bytes, reaction_s: float, now_s: float) -> None:
        """Takes a hello that came in the station's own grant."""
        if self.connection:
            return
        self.handshake.receive(hello, now_s, is_session_working=False)
        session = self.handshake.session
        if session:
            self.note_heard(reaction_s, now_s)
            shared = self.queue, self._adaptation, self._settings.give_up_s, self.counts
            self.connection = TddConnection(session, *shared, self._air, self.number, is_hub=True)

    def note_heard(self, reaction_s: float, now_s: float) -> None:
        self.heard_s = now_s
        self.reaction_s = min(reaction_s, MAX_REACTION_S)

    def receive(self, reception: Reception, grant: Reservation | None, now_s: float) -> list[bytes]:
        """Returns the packets that a burst completes. `grant` is the one in which it arrived."""
        connection = self.connection
        # A header is not authenticated, so alone it counts only within the station's own grant.
        if not connection or not (grant or reception.pdu):
            return []
        packets = connection.receive(reception, now_s)
        if grant and not grant.is_heard:
            grant.is_heard = True
            if packets is not None:
                self._measure_advance(reception.start_s - grant.start_s, grant.advance_s)
        if packets is None:
            return []
        if not self.is_joined:
            self.handshake.confirm()
            self.counts["connections"] += 1
        self.heard_s = now_s
        if connection.request:
            self._request = connection.request
            self.note_heard(connection.request.reaction_s, now_s)
        return packets

    def next_burst(self, epoch: bytes, now_s: float, room_s: float) -> Transmission | None:
        """Returns a downlink burst that lasts no longer than `room_s`, if there is one to send."""
        if self.is_silent(now_s):
            return None
        if self.connection:
            keep_alive_s = KEEP_ALIVE_S if self.is_joined else _JOIN_STEP_S
            return self.connection.next_burst(now_s, room_s, keep_alive_s)
        if now_s - self._welcomed_s < _JOIN_STEP_S or room_s + ROUNDING_S < self._air.hello_s:
            return None
        self._welcomed_s = now_s
        pdu = self._settings.signer.welcome(self.address, self.handshake.hello(), epoch)
        return Transmission(pdu, self._air.safest, HELLO_BLOCK)

    def status(self, now_s: float) -> dict[str, Any]:
        connection = self.connection
        state = "calling"
        problem = None
        if connection and connection.is_two_way(now_s):
            state = "up"
        elif connection and connection.reported_once:
            state = "lost"
        if connection and connection.is_one_way(now_s):
            problem = Problem.NOT_RECEIVED.value
        elif self.taken_addresses:
            problem = f"another node has the address {self.taken_addresses[0]}"
        return {
            "station": self.number + 1,
            "state": state,
            "problem": problem,
            "far_callsign": self.handshake.far_callsign,
            "joined_s": self._seated_s,
            "timing_advance_s": self.advance_s,
            **describe_peer(connection, self._adaptation, self.queue, now_s),
            **self.counts,
        }

    def _measure_advance(self, error_s: float, used_s: float) -> None:
        """A grant's first burst starts with the grant, so its lateness is the advance's error."""
        if abs(error_s) <= MAX_ADVANCE_S:
            step_s = _ADVANCE_GAIN * (used_s + error_s - self._advance_s)
            step_s = min(max(step_s, -_MAX_ADVANCE_STEP_S), _MAX_ADVANCE_STEP_S)
            self._advance_s = min(max(self._advance_s + step_s, 0.0), MAX_ADVANCE_S)
