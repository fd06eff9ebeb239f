"""What the two-frequency and the one-frequency MACs have in common."""

import math
from collections import Counter
from typing import Any, NamedTuple, Protocol

from ...errors import InputError, check_number
from .adaptation import Adaptation
from .connection import Connection, Reception, Transmission
from .fair_queue import FairQueue
from .stream import MAX_PACKET_BYTES
from .timers import MAX_GIVE_UP_S, STALL_S

GIVE_UP_S = 1.0
# A packet needs about two round trips of a loaded link to have a chance of a retransmission.
_LEAST_GIVE_UP_S = 0.05
# These keys of the status are released, so they keep their names. docs/link.md describes them.
COUNTS = (
    "packets_offered",
    "bytes_offered",
    "packets_delivered",
    "bytes_delivered",
    "packets_given_up",
    "bytes_acknowledged",
    "blocks",
    "repeats",
    "frames_refused",
    "connections",
)
_STALLED = "the far end responds, but it acknowledges no data"


class Horizon(NamedTuple):
    """The start times that a burst can have if it is made now."""

    # A burst that starts before this would certainly be late.
    soonest_s: float
    # A burst that starts at this time or later has the radio's full lead.
    usual_s: float
    # A burst that starts after this can wait for the next poll.
    latest_s: float


class Mac(Protocol):
    """A state machine that decides what a node sends, and when. Its caller supplies the time."""

    low_papr: bool
    # A scheduled MAC gives each burst a start time, and does not receive while it transmits.
    is_scheduled: bool

    def send(self, packet: bytes, now_s: float) -> None:
        """Queues a packet."""

    def receive(self, reception: Reception, now_s: float) -> list[bytes]:
        """Returns the packets that a burst completes, in order."""

    def poll(self, now_s: float, horizon: Horizon) -> Transmission | None:
        """Returns the next burst to send, if any."""

    def status(self, now_s: float) -> dict[str, Any]:
        """Returns the keys that docs/link.md lists. A number that is not known is NaN."""


def check_give_up(give_up_s: float) -> float:
    return check_number("the time to give up", give_up_s, _LEAST_GIVE_UP_S, MAX_GIVE_UP_S)


def check_packet(packet: bytes) -> None:
    if not 0 < len(packet) <= MAX_PACKET_BYTES:
        raise InputError(f"a packet has 1 to {MAX_PACKET_BYTES:,} bytes, not {len(packet):,}")


def describe_peer(
    connection: Connection | None, adaptation: Adaptation, queue: FairQueue, now_s: float
) -> dict[str, Any]:
    """Returns the keys of a status that describe the channel to one peer, and its queue."""
    measured = None
    reported = None
    if connection and connection.is_receiving(now_s):
        measured = connection.measured
        if connection.is_two_way(now_s):
            reported = connection.reported
    mode = adaptation.mode
    return {
        "mcs": mode.mcs,
        "pilot_size": mode.slot_format.size,
        "snr_db": measured.snr_db if measured else math.nan,
        "far_snr_db": reported.snr_db if reported else math.nan,
        "round_trip_s": connection.round_trip_s if connection else math.nan,
        "queued_bytes": queue.size,
        "packets_dropped": queue.dropped,
    }


class StallWatch:
    """Remembers that a session ended because its data got no ACK, until some data gets one."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        # These are the time of the last stall, and the bytes that had been acknowledged by then.
        self._stalled_s = -math.inf
        self._stalled_at_bytes = 0

    def note_end(self, connection: Connection, now_s: float) -> None:
        if connection.is_stalled(now_s):
            self._stalled_s = now_s
            self._stalled_at_bytes = self._counts["bytes_acknowledged"]

    def problem(self, connection: Connection | None, now_s: float) -> str | None:
        # If the cause of a stall remains, the next session stalls within this time too.
        is_recent = now_s - self._stalled_s < 2 * STALL_S
        has_no_ack = self._counts["bytes_acknowledged"] == self._stalled_at_bytes
        if is_recent and has_no_ack and connection and connection.is_receiving(now_s):
            return _STALLED
        return None
