"""The fields of the link's PDUs, and their encoding as bytes.

docs/link-protocol.md is the specification.
"""

import enum
import re
import struct
from typing import NamedTuple

from ...errors import InputError

VERSION = 1
# An ACK has a bit for each of the last 32 transport blocks.
ACK_BITS = 32
# These are the widths of a transport block's number and of an offset in the byte stream.
NUMBER_BITS = 16
OFFSET_BITS = 32

_CALLSIGN = re.compile(r"[A-Z0-9/-]{0,16}")
_CONTROL = struct.Struct(">HIBBbHHBI")
_NUMBER = struct.Struct(">H")
_SEGMENT = struct.Struct(">IH")
_NO_REPORT = -128
_NO_HEADER = 255
# Without a last header, the byte of its attempt holds flags. Release 2.0 sends 0 and ignores them.
_READS_256QAM = 1

SEGMENT_OVERHEAD = _SEGMENT.size
BODY_OVERHEAD = _CONTROL.size + _NUMBER.size


class Kind(enum.IntEnum):
    """The first byte of a PDU."""

    OPEN_HELLO = VERSION << 4
    KEYED_HELLO = enum.auto()
    SESSION = enum.auto()


class Report(NamedTuple):
    """A channel report, which holds what a station measures on its peer's bursts."""

    # This is the SNR of all receive antennas combined.
    snr_db: float
    doppler_spread_hz: float = 0
    delay_spread_s: float = 0
    # This is the delay of the last echo, or 0 if that is within the profile's design delay.
    long_echo_s: float = 0


class Segment(NamedTuple):
    """Consecutive bytes of the stream that the packets form."""

    offset: int
    data: bytes

    @property
    def end(self) -> int:
        return self.offset + len(self.data)


class Body(NamedTuple):
    """The contents of a session's PDU: an ACK, a channel report and any data."""

    # This is one more than the highest number of a transport block that has arrived.
    next_block: int
    # Bit i is set if transport block `next_block - 1 - i` has arrived.
    arrived: int
    # This is the block number and attempt in the last data burst's header, decoded or not.
    last_header: tuple[int, int] | None
    report: Report | None
    # The sender will not send the stream before this offset again.
    floor: int
    # This is the transport block's own number. A PDU without segments has none.
    number: int = 0
    segments: tuple[Segment, ...] = ()
    # The sender can receive MCS 29 to 34. Only a body without a `last_header` can say so.
    reads_256qam: bool = False

    def pack(self) -> bytes:
        flags = _READS_256QAM if self.reads_256qam else 0
        report = self.report or Report(0)
        control = _CONTROL.pack(
            self.next_block % 2**NUMBER_BITS,
            self.arrived,
            *(self.last_header or (_NO_HEADER, flags)),
            _saturate(2 * report.snr_db, -127, 127) if self.report else _NO_REPORT,
            _saturate(report.doppler_spread_hz, 0, 0xFFFF),
            _saturate(report.delay_spread_s * 1e9, 0, 0xFFFF),
            _saturate(report.long_echo_s * 1e7, 0, 0xFF),
            self.floor % 2**OFFSET_BITS,
        )
        if not self.segments:
            return control
        parts = [control, _NUMBER.pack(self.number % 2**NUMBER_BITS)]
        for offset, data in self.segments:
            parts += [_SEGMENT.pack(offset % 2**OFFSET_BITS, len(data)), data]
        return b"".join(parts)


def parse_body(data: bytes) -> Body | None:
    """Returns the body that `data` encodes, or None if no station could have made it."""
    if len(data) < _CONTROL.size or _CONTROL.size < len(data) <= BODY_OVERHEAD:
        return None
    segments = []
    position = BODY_OVERHEAD
    while position < len(data):
        start = position + SEGMENT_OVERHEAD
        if start > len(data):
            return None
        offset, length = _SEGMENT.unpack_from(data, position)
        position = start + length
        if length == 0 or position > len(data):
            return None
        segments.append(Segment(offset, data[start:position]))
    top, arrived, block, attempt, snr, doppler_hz, spread, echo, floor = _CONTROL.unpack_from(data)
    return Body(
        next_block=top,
        arrived=arrived,
        last_header=None if block == _NO_HEADER else (block, attempt),
        report=None if snr == _NO_REPORT else Report(snr / 2, doppler_hz, spread / 1e9, echo / 1e7),
        floor=floor,
        number=_NUMBER.unpack_from(data, _CONTROL.size)[0] if segments else 0,
        segments=tuple(segments),
        reads_256qam=block == _NO_HEADER and bool(attempt & _READS_256QAM),
    )


def unwrap(value: int, bits: int, near: int) -> int:
    """Returns the integer nearest to `near` that equals `value` modulo 2^bits."""
    half = 1 << (bits - 1)
    return near + (value - near + half) % (2 * half) - half


def check_callsign(callsign: object) -> str:
    if not (isinstance(callsign, str) and callsign.isascii() and is_callsign(callsign.upper())):
        raise InputError(f"a call sign has up to 16 letters, digits, / or -, not {callsign!r}")
    return callsign.upper()


def is_callsign(text: str) -> bool:
    return bool(_CALLSIGN.fullmatch(text))


def _saturate(value: float, low: int, high: int) -> int:
    return round(min(max(low, value), high))
