"""A station of the one-frequency link.

It transmits only in grants of the beacons that it has received. So it is silent before it has
found a hub, and falls silent within the reach of one beacon when it loses the hub.
"""

import bisect
import math
from dataclasses import dataclass
from typing import Any

from ..connection import Reception, Transmission
from ..handshake import IDENTIFY_S
from ..mac import Horizon, StallWatch, check_packet, describe_peer
from ..pdus import Kind as SharedKind
from ..problems import Problem, Symptoms
from ..timers import CALL_AGAIN_S, KEEP_ALIVE_S, LOST_S
from .air_time import ROUNDING_S
from .connection import TddConnection
from .forwarding import RECEIPT, address_text, announcement, parse_addresses
from .messages import ANYONE, BEACON_BLOCK, HELLO_BLOCK, MAX_ADVANCE_S, SEATS, Beacon, Kind, Request
from .settings import Settings
from .timing import MAX_REACTION_S, SEAT_KEPT_S, HubClock

# After each attempt to join, a station skips a random number of contention slots. The range
# doubles each time, up to the number of seats (binary exponential backoff).
_MAX_BACKOFF_SLOTS = SEATS
# The reaction time that a station states is its longest of late. It falls with this time constant.
_REACTION_MEMORY_S = 1.0
# The station announces its addresses at this interval, until the hub has accepted them all.
_ANNOUNCE_S = 0.4
# After a restart the hub refuses them once or twice, until the earlier seat has fallen silent.
_REFUSALS_TO_REPORT = 3
# A hub gives far fewer grants than this within the reach of a beacon.
_MAX_TURNS = 256
# A grant is answered, even without data, if the last PDU is this old. An idle station's grants
# may be a whole keep-alive interval apart, and it must not skip one of those.
_ANSWER_S = KEEP_ALIVE_S / 2
# An unused grant is tried again this much later. That is further than the timing advance can be
# off, so the hub does not mistake such a burst for one that should have started with the grant.
_RETRY_S = 2 * MAX_ADVANCE_S


@dataclass
class _Turn:
    """A grant on the local clock. `free_s` is where its next burst would start."""

    address: int
    free_s: float
    end_s: float
    stamp: bytes
    has_begun: bool = False


class TddStation:
    """It sends every packet to the hub, which forwards those that are for other stations."""

    is_scheduled = True

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._air = settings.air
        self.low_papr = settings.low_papr
        self._clock = HubClock()
        self._queue = settings.new_queue()
        self._counts = settings.new_counts()
        self._counts["missed_grants"] = 0
        self._symptoms = Symptoms()
        self._stalls = StallWatch(self._counts)
        self._turns: list[_Turn] = []
        self._has_been_up = False
        self._free_s = -math.inf
        self._advance_s = math.nan
        self._reaction_s = 0.0
        self._reacted_s = -math.inf
        # This is the end of the earliest beacon that has come since the last poll.
        self._beacon_end_s = math.inf
        self._leave()

    def send(self, packet: bytes, now_s: float) -> None:
        """Queues an IP packet for the hub."""
        check_packet(packet)
        self._queue.put(packet, now_s)
        self._counts["packets_offered"] += 1
        self._counts["bytes_offered"] += len(packet)

    def receive(self, reception: Reception, now_s: float) -> list[bytes]:
        """Returns the packets that a burst completes, in order."""
        pdu = reception.pdu
        kind = pdu[0] if pdu else None
        if kind in (SharedKind.OPEN_HELLO, SharedKind.KEYED_HELLO):
            self._symptoms.note(Problem.PEER_HAS_NO_ROLE, now_s)
        elif pdu and kind == Kind.WELCOME:
            self._receive_welcome(pdu, now_s)
        elif reception.block == BEACON_BLOCK and kind != SharedKind.SESSION:
            self._receive_beacon(reception, now_s)
        elif self._connection:
            return self._receive_session(self._connection, reception, now_s)
        return []

    def poll(self, now_s: float, horizon: Horizon) -> Transmission | None:
        """Returns the next burst that starts within the horizon, if any."""
        self._measure_reaction(now_s, horizon)
        self._run_timers(now_s)
        while self._turns and self._turns[0].free_s <= horizon.latest_s:
            turn = self._turns[0]
            sent = None
            if turn.free_s >= max(horizon.soonest_s, self._free_s) - ROUNDING_S:
                sent = self._use(turn, now_s)
            elif turn.address == self._address and not turn.has_begun:
                self._counts["missed_grants"] += 1
            if sent:
                start_s = turn.free_s
                turn.has_begun = True
                turn.free_s += self._air.duration_s(sent.mode, len(sent.pdu))
                self._free_s = turn.free_s
                return sent._replace(start_s=start_s)
            # A packet may yet come while the grant lasts.
            turn.has_begun = True
            turn.free_s = max(turn.free_s + _RETRY_S, horizon.soonest_s)
            if turn.free_s >= turn.end_s or turn.address != self._address:
                del self._turns[0]
        return None

    def status(self, now_s: float) -> dict[str, Any]:
        """Returns the keys that docs/link.md lists. A number that is not known is NaN."""
        connection = self._connection
        state = "lost" if self._has_been_up else "calling"
        if connection and connection.is_two_way(now_s):
            state = "up"
        has_hub = now_s - self._clock.heard_s < LOST_S
        return {
            "role": "station",
            "state": state,
            "problem": self._problem(state == "up", now_s),
            "far_callsign": self._handshake.far_callsign,
            "timing_advance_s": self._advance_s,
            "clock_offset_ppm": self._clock.drift * 1e6 if has_hub else math.nan,
            "reaction_s": self._reaction_s if has_hub else math.nan,
            **describe_peer(connection, self._adaptation, self._queue, now_s),
            **self._counts,
        }

    def _problem(self, is_up: bool, now_s: float) -> str | None:
        if stall := self._stalls.problem(self._connection, now_s):
            return stall
        if is_up:
            if self._refusals >= _REFUSALS_TO_REPORT:
                return f"another node has the address {self._taken_address}"
            return None
        problem = self._symptoms.current(now_s)
        return problem.value if problem else None

    def _leave(self) -> None:
        """Gives up the seat, if there is one, and starts to join afresh."""
        self._handshake = self._settings.new_handshake()
        self._adaptation = self._settings.new_adaptation()
        self._connection: TddConnection | None = None
        self._address: int | None = None
        self._advance_s = math.nan
        self._backoff_slots = 1
        self._slots_to_skip = self._random_below(2)
        self._asked_stamp = b""
        # The session has had its chance to work since this time.
        self._hopeful_s = -math.inf
        self._identified_s = math.inf
        self._announce_s = -math.inf
        self._refusals = 0
        self._taken_address = ""

    def _receive_beacon(self, reception: Reception, now_s: float) -> None:
        beacon = self._parse_beacon(reception.pdu, now_s)
        if not beacon:
            return
        clock = self._clock
        epoch = clock.epoch
        was_lost = reception.start_s - clock.heard_s > LOST_S
        if not clock.follow(beacon, reception.start_s):
            self._counts["frames_refused"] += 1
            return
        if beacon.epoch != epoch:
            self._leave()
            self._turns = []
        if was_lost:
            self._hopeful_s = now_s
        self._beacon_end_s = min(self._beacon_end_s, reception.start_s + reception.duration_s)
        for grant in beacon.grants[: _MAX_TURNS - len(self._turns)]:
            if grant.address == ANYONE and not grant.length_s:
                if self._address is None:
                    self._symptoms.note(Problem.HUB_IS_FULL, now_s)
            # A grant may come before the welcome that gives the station its address.
            elif self._address in (None, grant.address):
                start_s = clock.local_s(grant.offset_s) - grant.advance_s
                turn = _Turn(grant.address, start_s, start_s + grant.length_s, beacon.stamp)
                bisect.insort(self._turns, turn, key=lambda each: each.free_s)
                if grant.address == self._address:
                    self._advance_s = grant.advance_s

    def _parse_beacon(self, pdu: bytes | None, now_s: float) -> Beacon | None:
        signer = self._settings.signer
        if not pdu:
            self._symptoms.note(Problem.UNDECODED, now_s)
            return None
        beacon = signer.parse_beacon(pdu)
        if not beacon:
            problems: dict[int, Problem] = {
                Kind.OPEN_BEACON: Problem.PEER_IS_OPEN,
                Kind.KEYED_BEACON: Problem.PEER_IS_KEYED,
                signer.beacon_kind: Problem.WRONG_KEY,
            }
            self._symptoms.note(problems.get(pdu[0], Problem.OTHER_VERSION), now_s)
            self._counts["frames_refused"] += 1
        return beacon

    def _receive_welcome(self, pdu: bytes, now_s: float) -> None:
        welcome = self._settings.signer.parse_welcome(pdu, self._clock.epoch)
        if self._connection or not welcome:
            return
        address, hello = welcome
        self._handshake.receive(hello, now_s, is_session_working=False)
        session = self._handshake.session
        if session:
            self._address = address
            self._hopeful_s = now_s
            self._identified_s = now_s
            shared = self._queue, self._adaptation, self._settings.give_up_s, self._counts
            self._connection = TddConnection(
                session, *shared, self._air, address % SEATS, is_hub=False
            )

    def _receive_session(
        self, connection: TddConnection, reception: Reception, now_s: float
    ) -> list[bytes]:
        received = connection.receive(reception, now_s)
        if received is None:
            return []
        if not self._handshake.is_confirmed:
            self._handshake.confirm()
            self._counts["connections"] += 1
        if connection.is_two_way(now_s):
            self._has_been_up = True
        packets = []
        for packet in received:
            if packet.startswith(RECEIPT):
                self._receive_receipt(parse_addresses(packet[1:]))
            else:
                packets.append(packet)
        self._counts["packets_delivered"] += len(packets)
        self._counts["bytes_delivered"] += sum(map(len, packets))
        return packets

    def _receive_receipt(self, taken: list[bytes]) -> None:
        if taken:
            self._refusals += 1
            self._taken_address = address_text(taken[0])
        else:
            self._refusals = 0
            self._announce_s = math.inf

    def _measure_reaction(self, now_s: float, horizon: Horizon) -> None:
        """The reaction time runs from a beacon's end to the last start that is being made now."""
        if self._beacon_end_s == math.inf:
            return
        remembered_s = self._reaction_s * math.exp((self._reacted_s - now_s) / _REACTION_MEMORY_S)
        measured_s = horizon.latest_s - self._beacon_end_s
        self._reaction_s = min(max(measured_s, remembered_s), MAX_REACTION_S)
        self._reacted_s = now_s
        self._beacon_end_s = math.inf

    def _run_timers(self, now_s: float) -> None:
        connection = self._connection
        if not connection:
            return
        # While no beacon comes the session is kept, because this may be a fade.
        heard_s = self._clock.heard_s
        is_refused = heard_s - self._hopeful_s > CALL_AGAIN_S
        is_refused = is_refused and not connection.is_two_way(heard_s, CALL_AGAIN_S)
        is_broken = connection.is_broken(now_s) or connection.session.is_spent
        if is_refused or is_broken or now_s - heard_s > SEAT_KEPT_S:
            self._stalls.note_end(connection, now_s)
            self._leave()
        elif now_s >= self._announce_s and connection.is_receiving(now_s):
            self._queue.put(announcement(self._settings.interfaces), now_s)
            self._announce_s = now_s + _ANNOUNCE_S

    def _use(self, turn: _Turn, now_s: float) -> Transmission | None:
        """Returns the next burst for a grant, if there is one to send."""
        connection = self._connection
        if not connection:
            return self._contend(turn, now_s) if turn.address == ANYONE else None
        if turn.address != self._address:
            return None
        if not connection.is_two_way(now_s):
            self._symptoms.note(Problem.NOT_RECEIVED, now_s)
        if not self._handshake.is_confirmed:
            return None if turn.has_begun else self._hello(turn)
        if not turn.has_begun:
            connection.begin_turn()
        is_identifying = bool(self._settings.callsign) and now_s - self._identified_s > IDENTIFY_S
        if is_identifying and not turn.has_begun and (hello := self._hello(turn)):
            self._identified_s = now_s
            return hello
        needed_s = self._air.hello_s if is_identifying else 0.0
        connection.floor = Request(needed_s, needed_s, self._reaction_s)
        # A station whose data does not fit must at least ask for a longer grant.
        must_ask = not turn.has_begun and connection.has_data(now_s)
        room_s = turn.end_s - turn.free_s
        return connection.next_burst(now_s, room_s, 0.0 if must_ask else _ANSWER_S)

    def _contend(self, turn: _Turn, now_s: float) -> Transmission | None:
        """Makes at most one attempt for each invitation."""
        if turn.stamp == self._asked_stamp:
            return None
        if self._asked_stamp:
            self._symptoms.note(Problem.NOT_RECEIVED, now_s)
        if self._slots_to_skip:
            self._slots_to_skip -= 1
            return None
        self._asked_stamp = turn.stamp
        self._backoff_slots = min(2 * self._backoff_slots, _MAX_BACKOFF_SLOTS)
        self._slots_to_skip = self._random_below(self._backoff_slots)
        return self._hello(turn)

    def _hello(self, turn: _Turn) -> Transmission | None:
        air = self._air
        pdu = self._settings.signer.join(self._reaction_s, self._handshake.hello(), turn.stamp)
        if turn.free_s + air.duration_s(air.safest, len(pdu)) > turn.end_s + ROUNDING_S:
            return None
        return Transmission(pdu, air.safest, HELLO_BLOCK)

    def _random_below(self, limit: int) -> int:
        """`limit` is a power of two, so every value is equally likely."""
        return self._settings.entropy(1)[0] % limit
