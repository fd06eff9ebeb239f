"""One end of the link. Its caller gives it the time, packets and bursts, and asks what to send."""

import math
import os
from collections import Counter
from collections.abc import Callable
from typing import Any

from ...errors import InputError, check_number
from ...waveform.profile import Profile
from .adaptation import Adaptation
from .connection import HELLO_BLOCK, Connection, Reception, Transmission
from .fair_queue import FairQueue
from .pdus import Kind, check_callsign
from .handshake import Handshake
from .stream import MAX_PACKET_BYTES

GIVE_UP_S = 1.0
COUNTS = (
    *("packets_offered", "bytes_offered", "packets_delivered", "bytes_delivered"),
    *(
        "packets_given_up",
        "bytes_acknowledged",
        "blocks",
        "repeats",
        "frames_refused",
        "connections",
    ),
)


class Station:
    """With no `key` it is open. A packet may wait half of `give_up_s` for its turn."""

    def __init__(
        self,
        profile: Profile,
        key: bytes | None,
        callsign: str = "",
        mcs: int | None = None,
        give_up_s: float = GIVE_UP_S,
        entropy: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self._give_up_s = check_number("the time to give up", give_up_s, 0.05, 60)
        self._handshake = Handshake(key, check_callsign(callsign), entropy)
        self._adaptation, self._queue = Adaptation(profile, mcs), FairQueue(self._give_up_s / 2)
        self._connection: Connection | None = None
        self._counts = Counter(dict.fromkeys(COUNTS, 0))

    def send(self, packet: bytes, now_s: float) -> None:
        if not 0 < len(packet) <= MAX_PACKET_BYTES:
            raise InputError(f"a packet has 1 to {MAX_PACKET_BYTES:,} bytes, not {len(packet):,}")
        self._queue.put(packet, now_s)
        self._counts["packets_offered"] += 1
        self._counts["bytes_offered"] += len(packet)

    def hear(self, reception: Reception, now_s: float) -> list[bytes]:
        """The packets that a burst completes, in order."""
        frame = reception.frame
        if frame and frame[0] in (Kind.OPEN_HELLO, Kind.KEYED_HELLO):
            self._counts["frames_refused"] += not self._handshake.hear(frame, now_s)
            return []
        connection = self._current()
        if not connection or (packets := connection.hear(reception, now_s)) is None:
            return []
        self._counts["connections"] += not self._handshake.is_confirmed
        self._handshake.is_confirmed = True
        self._counts["packets_delivered"] += len(packets)
        self._counts["bytes_delivered"] += sum(map(len, packets))
        return packets

    def poll(self, now_s: float) -> Transmission | None:
        """Ask whenever the transmitter is free."""
        if hello := self._handshake.poll(now_s):
            return Transmission(hello, self._adaptation.safest, HELLO_BLOCK)
        connection = self._current()
        return connection.poll(now_s) if connection else None

    def status(self, now_s: float) -> dict[str, Any]:
        """docs/link.md lists the keys. What is not known is NaN."""
        connection, mode = self._current(), self._adaptation.mode
        is_up = bool(connection and connection.is_heard(now_s))
        reports = (
            (connection.measured, connection.reported) if connection and is_up else (None, None)
        )
        here_db, there_db = (report.snr_db if report else math.nan for report in reports)
        return {
            "state": "up" if is_up else "lost" if self._handshake.is_confirmed else "calling",
            "problem": None if is_up else self._handshake.refusal,
            "far_callsign": self._handshake.far_callsign,
            "mcs": mode.mcs,
            "pilot_size": mode.slot_format.size,
            "snr_db": here_db,
            "far_snr_db": there_db,
            "round_trip_s": connection.repeats.round_trip_s if connection else math.nan,
            "queued_bytes": self._queue.size,
            "packets_dropped": self._queue.dropped,
            **self._counts,
        }

    def _current(self) -> Connection | None:
        """What was under way in an earlier session is dropped, as it may have arrived."""
        session, connection = self._handshake.session, self._connection
        if not session:
            self._connection = None
        elif not connection or connection.session is not session:
            self._adaptation.update(None)
            settings = self._adaptation, self._give_up_s, self._counts
            self._connection = Connection(session, self._queue, *settings)
        return self._connection
