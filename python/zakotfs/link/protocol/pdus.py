"""The link's frames as bytes. docs/link-protocol.md is the specification.

Each burst carries one frame. Parsers give None for anything that no station could have made.
"""

import enum
import re
import struct
from typing import NamedTuple

from ...errors import InputError

VERSION = 1
ACK_BITS = 32
_CALLSIGN = re.compile(r"[A-Z0-9/-]{0,16}")
_CONTROL, _NUMBER, _PIECE = struct.Struct(">HIBBbHHBI"), struct.Struct(">H"), struct.Struct(">IH")
_NO_SNR, _NOTHING_HEARD = -128, 255
PIECE_OVERHEAD, BODY_OVERHEAD = _PIECE.size, _CONTROL.size + _NUMBER.size


class Kind(enum.IntEnum):
    """A frame's first byte."""

    OPEN_HELLO = VERSION << 4
    KEYED_HELLO = enum.auto()
    SESSION = enum.auto()


class Report(NamedTuple):
    """What a receiver measures of the far end's bursts."""

    snr_db: float  # of all antennas together
    doppler_spread_hz: float = 0
    delay_spread_s: float = 0
    long_echo_s: float = 0  # the last echo, counted as 0 in a burst within the profile's delay


class Piece(NamedTuple):
    """Some of the stream of packets. A frame sends the offset modulo 2^32."""

    offset: int
    data: bytes

    @property
    def end(self) -> int:
        return self.offset + len(self.data)


class Body(NamedTuple):
    """What a session's frame holds. Block numbers are sent modulo 2^16."""

    next_block: int  # one more than the highest that came
    arrived: int  # bit i is set if block next_block - 1 - i came
    last_heard: tuple[int, int] | None  # the block and attempt of the last header, decoded or not
    report: Report | None
    floor: int  # the stream before this offset has been given up, or acknowledged
    number: int = 0  # of this block, if it has pieces
    pieces: tuple[Piece, ...] = ()

    def pack(self) -> bytes:
        snr_db, doppler_hz, spread_s, echo_s = self.report or Report(0)
        control = _CONTROL.pack(
            self.next_block & 0xFFFF,
            self.arrived,
            *self.last_heard or (_NOTHING_HEARD, 0),
            _held(2 * snr_db, -127, 127) if self.report else _NO_SNR,
            _held(doppler_hz, 0, 0xFFFF),
            _held(spread_s * 1e9, 0, 0xFFFF),
            _held(echo_s * 1e7, 0, 0xFF),
            self.floor & 0xFFFFFFFF,
        )
        parts = [_PIECE.pack(at & 0xFFFFFFFF, len(data)) + data for at, data in self.pieces]
        return b"".join([control, _NUMBER.pack(self.number & 0xFFFF), *parts]) if parts else control


def parse_body(data: bytes) -> Body | None:
    if len(data) < _CONTROL.size or _CONTROL.size < len(data) <= BODY_OVERHEAD:
        return None
    top, arrived, block, attempt, snr, doppler_hz, spread, echo, floor = _CONTROL.unpack_from(data)
    pieces, at = [], BODY_OVERHEAD
    while at < len(data):
        if at + PIECE_OVERHEAD > len(data):
            return None
        offset, length = _PIECE.unpack_from(data, at)
        if not length or (at := at + PIECE_OVERHEAD + length) > len(data):
            return None
        pieces.append(Piece(offset, data[at - length : at]))
    return Body(
        top,
        arrived,
        None if block == _NOTHING_HEARD else (block, attempt),
        None if snr == _NO_SNR else Report(snr / 2, doppler_hz, spread / 1e9, echo / 1e7),
        floor,
        _NUMBER.unpack_from(data, _CONTROL.size)[0] if pieces else 0,
        tuple(pieces),
    )


def unwrap(value: int, bits: int, near: int) -> int:
    """The number nearest to `near` that is `value` modulo 2^bits."""
    half = 1 << bits - 1
    return near + (value - near + half) % (2 * half) - half


def check_callsign(callsign: object) -> str:
    if not (isinstance(callsign, str) and callsign.isascii() and is_callsign(callsign.upper())):
        raise InputError(f"a call sign has up to 16 letters, digits, / or -, not {callsign!r}")
    return callsign.upper()


def is_callsign(text: str) -> bool:
    return bool(_CALLSIGN.fullmatch(text))


def _held(value: float, low: int, high: int) -> int:
    return round(min(max(low, value), high))
