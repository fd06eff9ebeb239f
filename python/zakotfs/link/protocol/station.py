"""One station of the two-frequency link.

It has one peer, and may transmit at any time. Its caller supplies the time, the packets to send
and the received bursts, and asks for a burst whenever the transmitter is free.
"""

import os
from collections import Counter
from collections.abc import Callable
from typing import Any

from ...errors import check_flag
from ...waveform.profile import Profile
from .adaptation import Adaptation
from .connection import HELLO_BLOCK, Connection, Reception, Transmission
from .fair_queue import FairQueue
from .handshake import Handshake, Verdict
from .mac import COUNTS, GIVE_UP_S, Horizon, StallWatch, check_give_up, check_packet, describe_peer
from .pdus import Kind, check_callsign
from .problems import Problem, Symptoms
from .tdd.messages import Kind as TddKind
from .timers import CALL_AGAIN_S, SILENCE_S

_BEACON_KINDS = bytes([TddKind.OPEN_BEACON]), bytes([TddKind.KEYED_BEACON])
_HELLO_PROBLEMS = {
    # A station that receives our answer stops asking.
    Verdict.REQUEST: Problem.NOT_RECEIVED,
    Verdict.WRONG_KEY: Problem.WRONG_KEY,
    Verdict.PEER_IS_OPEN: Problem.PEER_IS_OPEN,
    Verdict.PEER_IS_KEYED: Problem.PEER_IS_KEYED,
}


class Station:
    """Without a `key` the link is open. A packet may spend half of `give_up_s` in the queue."""

    is_scheduled = False

    def __init__(
        self,
        profile: Profile,
        key: bytes | None,
        callsign: str = "",
        mcs: int | None = None,
        give_up_s: float = GIVE_UP_S,
        entropy: Callable[[int], bytes] = os.urandom,
        low_papr: bool = False,
    ) -> None:
        self._give_up_s = check_give_up(give_up_s)
        self._handshake = Handshake(key, check_callsign(callsign), entropy)
        self.low_papr = check_flag("low_papr", low_papr)
        self._adaptation = Adaptation(profile, mcs, low_papr)
        self._queue = FairQueue(self._give_up_s / 2)
        self._connection: Connection | None = None
        self._counts = Counter(dict.fromkeys(COUNTS, 0))
        self._symptoms = Symptoms()
        self._has_been_up = False
        self._waiting_hello: bytes | None = None
        self._stalls = StallWatch(self._counts)

    def send(self, packet: bytes, now_s: float) -> None:
        """Queues a packet for the peer."""
        check_packet(packet)
        self._queue.put(packet, now_s)
        self._counts["packets_offered"] += 1
        self._counts["bytes_offered"] += len(packet)

    def receive(self, reception: Reception, now_s: float) -> list[bytes]:
        """Returns the packets that a burst completes, in order."""
        pdu = reception.pdu
        if pdu and pdu[0] in (Kind.OPEN_HELLO, Kind.KEYED_HELLO):
            self._receive_hello(pdu, now_s)
            return []
        connection = self._current_connection()
        packets = connection.receive(reception, now_s) if connection else None
        if packets is None:
            if pdu is None:
                self._symptoms.note(Problem.UNDECODED, now_s)
            elif pdu.startswith(_BEACON_KINDS):
                self._symptoms.note(Problem.PEER_IS_HUB, now_s)
            elif not connection and pdu.startswith(bytes([Kind.SESSION])):
                self._symptoms.note(Problem.OTHER_SESSION, now_s)
            return []
        if not self._handshake.is_confirmed:
            self._handshake.confirm()
            self._counts["connections"] += 1
        if connection and connection.is_two_way(now_s):
            self._has_been_up = True
        self._counts["packets_delivered"] += len(packets)
        self._counts["bytes_delivered"] += sum(map(len, packets))
        return packets

    def poll(self, now_s: float, horizon: Horizon | None = None) -> Transmission | None:
        """Returns the next burst to send, if any. It may start at any time."""
        self._end_broken_session(now_s)
        hello = self._waiting_hello
        self._waiting_hello = None
        if hello:
            return self._hello_burst(hello)
        connection = self._current_connection()
        is_down = bool(connection and connection.outage_s(now_s) > CALL_AGAIN_S)
        hello = self._handshake.poll(now_s, wants_new_session=is_down)
        connection = self._current_connection()
        if not hello:
            return connection.poll(now_s) if connection else None
        if connection and self._handshake.is_confirmed:
            # A keep-alive goes first. When a fade ends, the peer then finds that the session still
            # works, and ignores the hello. That saves the packets that are in flight.
            self._waiting_hello = hello
            return connection.lone_ack(now_s)
        return self._hello_burst(hello)

    def status(self, now_s: float) -> dict[str, Any]:
        """Returns the keys that docs/link.md lists. A number that is not known is NaN."""
        connection = self._current_connection()
        state = "lost" if self._has_been_up else "calling"
        if connection and connection.is_receiving(now_s) and connection.is_two_way(now_s):
            state = "up"
        return {
            "state": state,
            "problem": self._problem(connection, now_s),
            "far_callsign": self._handshake.far_callsign,
            **describe_peer(connection, self._adaptation, self._queue, now_s),
            **self._counts,
        }

    def _problem(self, connection: Connection | None, now_s: float) -> str | None:
        if stall := self._stalls.problem(connection, now_s):
            return stall
        if connection and connection.is_two_way(now_s):
            return None
        if connection and connection.is_one_way(now_s):
            return Problem.NOT_RECEIVED.value
        problem = self._symptoms.current(now_s)
        return problem.value if problem else None

    def _receive_hello(self, pdu: bytes, now_s: float) -> None:
        connection = self._current_connection()
        is_working = bool(connection and connection.is_two_way(now_s, SILENCE_S))
        verdict = self._handshake.receive(pdu, now_s, is_working)
        if verdict not in (Verdict.VALID, Verdict.REQUEST):
            self._counts["frames_refused"] += 1
        if verdict in _HELLO_PROBLEMS:
            self._symptoms.note(_HELLO_PROBLEMS[verdict], now_s)

    def _hello_burst(self, hello: bytes) -> Transmission:
        return Transmission(hello, self._adaptation.safest, HELLO_BLOCK)

    def _end_broken_session(self, now_s: float) -> None:
        connection = self._current_connection()
        if not (connection and connection.is_broken(now_s)):
            return
        self._stalls.note_end(connection, now_s)
        self._handshake.end_session()

    def _current_connection(self) -> Connection | None:
        """Returns the connection of the handshake's session.

        Packets that were in flight in an earlier session are dropped, as they may have arrived.
        """
        session = self._handshake.session
        if session is not (self._connection.session if self._connection else None):
            self._adaptation.update(None)
            self._adaptation.peer_reads_256qam = False
            self._connection = None
            if session:
                self._connection = Connection(
                    session, self._queue, self._adaptation, self._give_up_s, self._counts
                )
        return self._connection
