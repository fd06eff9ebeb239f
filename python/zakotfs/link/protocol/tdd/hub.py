"""The hub of the one-frequency link. It seats stations, fills the downlink, and forwards."""

import math
from typing import Any

from ..connection import Reception, Transmission
from ..handshake import Verdict
from ..mac import Horizon, check_packet
from ..pdus import Kind as SharedKind
from ..problems import Problem, Symptoms
from ..timers import SILENCE_S
from .forwarding import (
    ANNOUNCEMENT,
    HUB,
    RECEIPT,
    Forwarder,
    address_text,
    pack_addresses,
    parse_addresses,
)
from .messages import ANYONE, EPOCH_BYTES, GENERATIONS, NUMBERS_PER_SEAT, SEATS, Kind
from .scheduler import Scheduler
from .seat import Seat
from .settings import Settings

# These keys of a status describe one peer, so the hub has them only in its rows.
_PEER_KEYS = "mcs", "pilot_size", "snr_db", "far_snr_db", "round_trip_s"
_FOREIGN_KINDS: dict[int, Problem] = {
    Kind.OPEN_BEACON: Problem.OTHER_HUB,
    Kind.KEYED_BEACON: Problem.OTHER_HUB,
    SharedKind.OPEN_HELLO: Problem.PEER_HAS_NO_ROLE,
    SharedKind.KEYED_HELLO: Problem.PEER_HAS_NO_ROLE,
}


class Hub:
    """Its memory is bounded: it has eight seats, and everything that a seat holds has a limit."""

    is_scheduled = True

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.low_papr = settings.low_papr
        self._epoch = settings.entropy(EPOCH_BYTES)
        self._scheduler = Scheduler(settings, self._epoch)
        self._forwarder = Forwarder(settings.interfaces)
        self._seats: dict[int, Seat] = {}
        self._generations = [0] * SEATS
        self._symptoms = Symptoms()
        self._has_been_up = False
        # The transmitter is booked until this time.
        self._free_s = -math.inf
        # These count the hub's own packets, and the events of the seats that have been freed.
        self._own = dict.fromkeys(("packets_offered", "bytes_offered"), 0)
        self._own |= dict.fromkeys(("packets_delivered", "bytes_delivered"), 0)
        self._own |= dict.fromkeys(("packets_forwarded", "packets_unroutable"), 0)
        self._earlier = settings.new_counts()

    def send(self, packet: bytes, now_s: float) -> None:
        """Queues an IP packet for the stations that it is addressed to."""
        check_packet(packet)
        self._own["packets_offered"] += 1
        self._own["bytes_offered"] += len(packet)
        self._forward(packet, HUB, now_s)

    def receive(self, reception: Reception, now_s: float) -> list[bytes]:
        """Returns the packets for the hub itself that a burst completes, and forwards the rest."""
        pdu = reception.pdu
        if pdu and pdu[0] == Kind.JOIN:
            self._receive_join(pdu, reception.start_s, now_s)
            return []
        if pdu and pdu[0] in _FOREIGN_KINDS:
            if not pdu.startswith(self._epoch, 1):
                self._symptoms.note(_FOREIGN_KINDS[pdu[0]], now_s)
            return []
        timeline = self._scheduler.timeline
        if not pdu and timeline.find(ANYONE, reception.start_s):
            self._scheduler.note_collision()
            self._symptoms.note(Problem.UNDECODED, now_s)
        seat = self._seats.get(reception.block // NUMBERS_PER_SEAT)
        if not seat:
            return []
        was_joined = seat.is_joined
        packets = seat.receive(reception, timeline.find(seat.address, reception.start_s), now_s)
        if seat.is_joined and not was_joined:
            self._scheduler.note_joined(now_s)
        if seat.connection and seat.connection.is_two_way(now_s):
            self._has_been_up = True
        return [packet for packet in packets if self._take(packet, seat, now_s)]

    def poll(self, now_s: float, horizon: Horizon) -> Transmission | None:
        """Returns the next burst that starts within the horizon, if any."""
        for seat in list(self._seats.values()):
            if seat.is_over(now_s):
                self._free(seat)
        timeline = self._scheduler.timeline
        timeline.forget_old(now_s)
        start_s, end_s = timeline.window(max(self._free_s, horizon.usual_s))
        while start_s <= horizon.latest_s:
            sent = self._next_burst(now_s, start_s, end_s)
            if sent:
                self._free_s = start_s + self._settings.air.duration_s(sent.mode, len(sent.pdu))
                return sent._replace(start_s=start_s)
            start_s, end_s = timeline.window(end_s)
        return None

    def status(self, now_s: float) -> dict[str, Any]:
        """Returns the keys that docs/link.md lists. `stations` has a row for each station."""
        rows = []
        totals = self._earlier.copy()
        for number, seat in sorted(self._seats.items()):
            totals.update(seat.counts, packets_dropped=seat.queue.dropped)
            if seat.is_joined:
                addresses = list(map(address_text, self._forwarder.addresses(number)))
                rows.append(seat.status(now_s) | {"addresses": addresses})
        state = "lost" if self._has_been_up else "calling"
        if any(row["state"] == "up" for row in rows):
            state = "up"
        problem = self._symptoms.current(now_s)
        if state == "up" and problem is Problem.UNDECODED:
            problem = None
        return {
            "role": "hub",
            "state": state,
            "problem": problem.value if problem else None,
            "far_callsign": "",
            **dict.fromkeys(_PEER_KEYS, math.nan),
            "queued_bytes": sum(row["queued_bytes"] for row in rows),
            "packets_dropped": 0,
            **totals,
            **self._own,
            "stations": rows,
        }

    def _next_burst(self, now_s: float, start_s: float, end_s: float) -> Transmission | None:
        """After any beacon, the seat that has had the least air time goes first."""
        air = self._settings.air
        seats = sorted(self._seats.values(), key=lambda seat: seat.served_s)
        has_room = self._seat_to_give(now_s) is not None
        beacon = self._scheduler.beacon(seats, has_room, now_s, start_s, end_s)
        if beacon:
            return beacon
        for seat in seats:
            sent = seat.next_burst(self._epoch, now_s, end_s - start_s)
            if sent:
                # A seat that was idle cannot save up more than two bursts of precedence.
                least_s = seats[-1].served_s - 2 * air.full_s
                seat.served_s = max(seat.served_s, least_s)
                seat.served_s += air.duration_s(sent.mode, len(sent.pdu))
                return sent
        return None

    def _receive_join(self, pdu: bytes, start_s: float, now_s: float) -> None:
        grant = self._scheduler.timeline.at(start_s)
        join = self._settings.signer.parse_join(pdu, grant.stamp) if grant else None
        if not (grant and join):
            self._earlier["frames_refused"] += 1
            return
        reaction_s, hello = join
        if grant.address != ANYONE:
            seat = self._seats.get(grant.address % SEATS)
            if seat and seat.address == grant.address:
                seat.receive_hello(hello, reaction_s, now_s)
            return
        # A station that missed its welcome asks again with the same hello.
        seat = next((each for each in self._seats.values() if each.hello == hello), None)
        seat = seat or self._seat_station(hello, start_s - grant.start_s, now_s)
        if seat and not seat.connection:
            seat.note_heard(reaction_s, now_s)

    def _seat_station(self, hello: bytes, delay_s: float, now_s: float) -> Seat | None:
        number = self._seat_to_give(now_s)
        if number is None:
            return None
        generation = self._generations[number] % GENERATIONS + 1
        seat = Seat(self._settings, generation * SEATS + number, hello, delay_s, now_s)
        if seat.handshake.receive(hello, now_s, is_session_working=False) is not Verdict.REQUEST:
            self._earlier["frames_refused"] += 1
            return None
        if number in self._seats:
            self._free(self._seats[number])
        self._generations[number] = generation
        self._seats[number] = seat
        return seat

    def _seat_to_give(self, now_s: float) -> int | None:
        """Returns a free seat, or else that of the station that has been silent for longest."""
        free = next((number for number in range(SEATS) if number not in self._seats), None)
        if free is not None:
            return free
        quietest = min(self._seats.values(), key=lambda seat: seat.heard_s)
        return quietest.number if quietest.is_silent(now_s) else None

    def _free(self, seat: Seat) -> None:
        del self._seats[seat.number]
        self._forwarder.forget(seat.number)
        self._earlier.update(seat.counts, packets_dropped=seat.queue.dropped)

    def _take(self, packet: bytes, seat: Seat, now_s: float) -> bool:
        """Handles a station's packet. Returns whether it is also for the hub's own device."""
        if packet.startswith(ANNOUNCEMENT):
            self._receive_announcement(parse_addresses(packet[1:]), seat, now_s)
            return False
        seat.counts["packets_delivered"] += 1
        seat.counts["bytes_delivered"] += len(packet)
        is_ours = self._forward(packet, seat.number, now_s)
        if is_ours:
            self._own["packets_delivered"] += 1
            self._own["bytes_delivered"] += len(packet)
        return is_ours

    def _receive_announcement(self, addresses: list[bytes], seat: Seat, now_s: float) -> None:
        # A station that has restarted finds its address with the seat that it had before.
        for address in addresses:
            port = self._forwarder.announcer(address)
            other = None if port is None else self._seats.get(port)
            if other and other is not seat and now_s - other.heard_s > SILENCE_S:
                self._free(other)
        taken = self._forwarder.announce(seat.number, addresses)
        seat.taken_addresses = list(map(address_text, taken))
        seat.queue.put(RECEIPT + pack_addresses(taken), now_s)

    def _forward(self, packet: bytes, origin: int, now_s: float) -> bool:
        """Queues a packet for the stations that it goes to. Returns whether it goes to the hub."""
        joined = [number for number, seat in self._seats.items() if seat.is_joined]
        ports = self._forwarder.route(packet, origin, [HUB, *joined], now_s)
        seats = [self._seats[port] for port in ports if port != HUB]
        for seat in seats:
            seat.queue.put(packet, now_s)
            seat.counts["packets_offered"] += 1
            seat.counts["bytes_offered"] += len(packet)
        if not ports:
            self._own["packets_unroutable"] += 1
        elif seats and origin != HUB:
            self._own["packets_forwarded"] += 1
        return HUB in ports
