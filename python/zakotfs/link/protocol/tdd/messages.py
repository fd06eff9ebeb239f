"""The PDUs that only the one-frequency MAC has, and their encoding as bytes.

docs/link-protocol.md is the specification.
"""

import enum
import hmac
import math
import struct
from typing import NamedTuple

from ..pdus import is_callsign
from ..session import derive

VERSION = 2
SEATS = 8
# A burst's header has an 8-bit block number, and a receiver keeps one HARQ soft buffer for each.
# Every seat has its own 32 numbers: 30 for transport blocks, one for a lone ACK, and one spare.
NUMBERS_PER_SEAT = 32
DATA_NUMBERS = 30
BEACON_BLOCK = 31
HELLO_BLOCK = 255

# An address is a seat's number plus 8 times its generation, which counts the seat's occupants from
# 1 to 31. So a station that has lost its seat does not use the grants of the next occupant.
GENERATIONS = 31
ANYONE = 0

EPOCH_BYTES = 4
# These are the units of a grant's start and length, of its timing advance, and of a request.
TICK_S = 10e-6
ADVANCE_UNIT_S = 2e-6
_REQUEST_UNIT_S = 250e-6
_REACTION_UNIT_S = 1e-3
MAX_OFFSET_S = 0xFFFF * TICK_S
# Light takes 334 us for 50 km and back. The rest allows for the delay of both radios' filters.
MAX_ADVANCE_S = 0xFF * ADVANCE_UNIT_S
MAX_REQUEST_S = 0xFF * _REQUEST_UNIT_S

_TIME_BYTES = 6
_BEACON = struct.Struct(f">B{EPOCH_BYTES}s{_TIME_BYTES}sB")
_GRANT = struct.Struct(">BHHB")
_REQUEST = struct.Struct(">BBB")
REQUEST_BYTES = _REQUEST.size
# A tag can only be guessed on the air, one burst at a time, so 64 bits are ample.
_TAG_BYTES = 8
# A join or a welcome has two bytes and a tag around a hello, which has up to 97 bytes.
LONGEST_HELLO_BYTES = 2 + 97 + _TAG_BYTES


class Kind(enum.IntEnum):
    """The first byte of a PDU. A session's PDUs keep the first byte that version 1 gives them."""

    OPEN_BEACON = VERSION << 4
    KEYED_BEACON = enum.auto()
    JOIN = enum.auto()
    WELCOME = enum.auto()


class Grant(NamedTuple):
    """A span in which a station's bursts should reach the hub, from the start of the beacon."""

    address: int
    offset_s: float
    length_s: float
    # The station starts this much earlier by its own clock, which cancels the round trip.
    advance_s: float = 0.0


class Beacon(NamedTuple):
    """`epoch` is drawn when the hub starts. `time_us` is the hub's time at the burst's start."""

    epoch: bytes
    time_us: int
    grants: tuple[Grant, ...]
    callsign: str = ""

    @property
    def stamp(self) -> bytes:
        """The bytes that tell this beacon from every other."""
        return self.epoch + self.time_us.to_bytes(_TIME_BYTES, "big")


class Request(NamedTuple):
    """A sender's demand for air time. Every uplink PDU of a session starts with one."""

    # This is how long the next grant should be.
    wanted_s: float
    # This is the shortest grant that lets the data move on, or 0 if the sender has none.
    least_s: float
    # A grant is of use only if it starts at least this long after the end of its beacon.
    reaction_s: float = 0.0

    def pack(self) -> bytes:
        return _REQUEST.pack(
            _units(self.wanted_s, _REQUEST_UNIT_S),
            _units(self.least_s, _REQUEST_UNIT_S),
            _units(self.reaction_s, _REACTION_UNIT_S),
        )


def parse_request(data: bytes) -> Request | None:
    """Returns the request at the start of `data`, or None if that is too short."""
    if len(data) < REQUEST_BYTES:
        return None
    wanted, least, reaction = _REQUEST.unpack_from(data)
    return Request(wanted * _REQUEST_UNIT_S, least * _REQUEST_UNIT_S, reaction * _REACTION_UNIT_S)


class Signer:
    """Makes and checks the PDUs that no session protects. Without a `key` they have no tag.

    Each `parse` method returns None for a PDU that is malformed or has the wrong tag.
    """

    def __init__(self, key: bytes | None) -> None:
        self._key = derive(key, None, b"schedule") if key else b""
        self.beacon_kind = Kind.KEYED_BEACON if key else Kind.OPEN_BEACON

    def beacon_bytes(self, grants: int, callsign: str = "") -> int:
        return _BEACON.size + grants * _GRANT.size + len(callsign) + len(self._tag(b""))

    def beacon(self, beacon: Beacon) -> bytes:
        parts = [bytes([self.beacon_kind]), beacon.stamp, bytes([len(beacon.grants)])]
        for address, offset_s, length_s, advance_s in beacon.grants:
            ticks = round(offset_s / TICK_S), round(length_s / TICK_S)
            parts.append(_GRANT.pack(address, *ticks, round(advance_s / ADVANCE_UNIT_S)))
        return self._sign(b"".join([*parts, beacon.callsign.encode()]), b"")

    def parse_beacon(self, pdu: bytes) -> Beacon | None:
        text = self._verify(pdu, b"")
        if len(text) < _BEACON.size or text[0] != self.beacon_kind:
            return None
        _, epoch, time, count = _BEACON.unpack_from(text)
        end = _BEACON.size + count * _GRANT.size
        callsign = text[end:].decode("latin-1")
        if len(text) < end or not is_callsign(callsign):
            return None
        grants = tuple(
            Grant(address, offset * TICK_S, length * TICK_S, advance * ADVANCE_UNIT_S)
            for address, offset, length, advance in _GRANT.iter_unpack(text[_BEACON.size : end])
        )
        return Beacon(epoch, int.from_bytes(time, "big"), grants, callsign)

    def join(self, reaction_s: float, hello: bytes, stamp: bytes) -> bytes:
        """The tag covers the `stamp` of the beacon that gave the grant, so a replay is refused."""
        return self._sign(bytes([Kind.JOIN, _units(reaction_s, _REACTION_UNIT_S)]) + hello, stamp)

    def parse_join(self, pdu: bytes, stamp: bytes) -> tuple[float, bytes] | None:
        """Returns the station's reaction time and its hello."""
        text = self._verify(pdu, stamp)
        return (text[1] * _REACTION_UNIT_S, text[2:]) if len(text) > 2 else None

    def welcome(self, address: int, hello: bytes, epoch: bytes) -> bytes:
        return self._sign(bytes([Kind.WELCOME, address]) + hello, epoch)

    def parse_welcome(self, pdu: bytes, epoch: bytes) -> tuple[int, bytes] | None:
        """Returns the station's address and the hub's hello."""
        text = self._verify(pdu, epoch)
        return (text[1], text[2:]) if len(text) > 2 and text[1] >= SEATS else None

    def _sign(self, text: bytes, context: bytes) -> bytes:
        return text + self._tag(text + context)

    def _verify(self, pdu: bytes, context: bytes) -> bytes:
        """Returns the PDU without its tag, or nothing if the tag is wrong."""
        if not self._key:
            return pdu
        text = pdu[:-_TAG_BYTES]
        return text if hmac.compare_digest(self._tag(text + context), pdu[-_TAG_BYTES:]) else b""

    def _tag(self, text: bytes) -> bytes:
        return hmac.digest(self._key, text, "sha256")[:_TAG_BYTES] if self._key else b""


def _units(seconds: float, unit_s: float) -> int:
    """Rounds up to a byte."""
    return min(max(math.ceil(seconds / unit_s), 0), 0xFF)
