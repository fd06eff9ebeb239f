"""A file as numbered packets. docs/recordings.md specifies the format."""

import binascii
import contextlib
import hashlib
import importlib
import math
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from ..errors import InputError, check_integer, check_number
from ..output import check_space
from ..waveform.packet import CHECK_BYTES, MAX_PACKET_BYTES, slot_bytes
from ..waveform.profile import Profile
from .repair import MAX_PIECES, MAX_SHARE, Layout, write_repair_symbols

MAX_FILE_BYTES = 2**32 - 1
_HEADER = struct.Struct(">BI5sI")  # marker, file size, file checksum, offset; then their CRC-16
HEADER_BYTES = _HEADER.size + 2
MAX_PACKET_SIZE = MAX_PACKET_BYTES - HEADER_BYTES
PIECE, REPAIR = 0xF1, 0xF2  # 0xF, then the format's version that brought this kind of packet
_USUAL_PACKET_SIZE = 1000


def default_packet_size(profile: Profile, mcs: int, burst_format: int) -> int:
    """1000 bytes; in format 1, the first size from there on that fills its last slot."""
    if burst_format > 1:
        return _USUAL_PACKET_SIZE
    overhead = HEADER_BYTES + CHECK_BYTES
    return _USUAL_PACKET_SIZE + -(_USUAL_PACKET_SIZE + overhead) % slot_bytes(profile)[mcs]


class FileHeader(NamedTuple):
    kind: int
    size: int
    checksum: bytes
    place: int  # a piece's offset, or a repair symbol's number

    def pack(self) -> bytes:
        fields = _HEADER.pack(*self)
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")

    @classmethod
    def of(cls, packet: bytes) -> "FileHeader | None":
        """None for a packet that is not a file's."""
        header = cls(*_HEADER.unpack(packet[: _HEADER.size].ljust(_HEADER.size)))
        return (
            header if header.kind in (PIECE, REPAIR) and packet.startswith(header.pack()) else None
        )


def file_checksum(file: IO[bytes]) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while piece := file.read(1 << 20):
        digest.update(piece)
    return digest.digest()[:5]


@contextlib.contextmanager
def open_for_sending(path: Path) -> Iterator[IO[bytes]]:
    """A seekable file. A pipe, or `-` for standard input, is first copied to a temporary one."""
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if path.is_char_device() and not path.samefile("/dev/null"):
            raise InputError(f"{path} is a device; send a file or a pipe")
        if not (path.is_file() and path.stat().st_size):
            copy = stack.enter_context(tempfile.TemporaryFile())
            while copy.tell() <= MAX_FILE_BYTES and (piece := file.read(1 << 20)):
                copy.write(piece)
            file = copy
        yield file


class FilePackets:
    """Iterates over the packets of a file, `repeat` times. An empty file is one packet.

    With a `repair` share, each time has so many more packets, and all after the file's own pieces
    are distinct repair symbols, as far as there are any. With None, each time is a copy.
    """

    def __init__(
        self, file: IO[bytes], packet_size: int, repeat: int = 1, repair: float | None = None
    ) -> None:
        self._file = file
        self.packet_size = check_integer("the packet size", packet_size, 1, MAX_PACKET_SIZE)
        self.size = file.seek(0, 2)
        if self.size > MAX_FILE_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes")
        self._layout = Layout(self.size, self.packet_size)
        self._pieces = pieces = max(self._layout.pieces, 1)
        share = check_number("the repair share", repair or 0, 0, MAX_SHARE)
        self._count = repeat * (pieces + math.ceil(round(share * pieces, 6)))
        is_coded = repair is not None and self.size > 0
        self._repairs = min(self._count - pieces, MAX_SHARE * pieces) * is_coded
        if self._repairs:
            if pieces > MAX_PIECES:
                raise InputError(f"repair takes up to {MAX_PIECES:,} packets; raise their size")
            importlib.import_module("raptorq")  # so that its lack is told before anything is sent
            check_space(Path(tempfile.gettempdir(), "repair symbols"), self._repairs * packet_size)

    def __len__(self) -> int:
        return self._count

    def lengths(self) -> Iterator[int]:
        """Of each packet."""
        short = self.size - (self._pieces - 1) * self.packet_size
        for number in self._numbers():
            yield HEADER_BYTES + (short if number == self._pieces - 1 else self.packet_size)

    def _numbers(self) -> Iterator[int]:
        return (index % (self._pieces + self._repairs) for index in range(self._count))

    def __iter__(self) -> Iterator[bytes]:
        checksum, step = file_checksum(self._file), self.packet_size
        with tempfile.TemporaryFile(buffering=0) as symbols:
            if self._repairs:
                write_repair_symbols(self._layout, self._file, self._repairs, symbols)
            for number in self._numbers():
                if number < self._pieces:
                    kind, file, offset, place = PIECE, self._file, number * step, number * step
                    wanted = min(step, self.size - offset)
                else:
                    kind, file, place, wanted = REPAIR, symbols, number - self._pieces, step
                    offset = place * step
                file.seek(offset)
                if len(data := file.read(wanted)) < wanted:
                    raise InputError("the file became shorter while it was being sent")
                yield FileHeader(kind, self.size, checksum, place).pack() + data
