"""Cuts a file into numbered packets. docs/recordings.md specifies the packet format.

A *piece* is a packet with a part of the file itself. A *repair packet* holds a RaptorQ symbol,
which can make up for any lost piece.
"""

import binascii
import contextlib
import hashlib
import itertools
import math
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from ..errors import InputError, check_integer, check_number
from ..output import check_space
from ..waveform.packet import CHECK_BYTES, MAX_PACKET_BYTES, slot_payload
from ..waveform.profile import Profile
from .repair import MAX_PIECES, MAX_SHARE, Layout, why_repair_is_unavailable, write_repair_symbols
from .scratch import Storage

# The fields are the packet's kind, the file's size, its checksum and the packet's place in it.
_HEADER = struct.Struct(">BI5sI")
_CRC_BYTES = 2
_CHECKSUM_BYTES = 5
HEADER_BYTES = _HEADER.size + _CRC_BYTES
MAX_FILE_BYTES = 2**32 - 1
MAX_PACKET_SIZE = MAX_PACKET_BYTES - HEADER_BYTES
# A packet's first byte is 0xF followed by the version of the format that introduced its kind.
PIECE = 0xF1
REPAIR = 0xF2
# At this size the header costs 1.6%.
_USUAL_PACKET_SIZE = 1000
_READ_BYTES = 1 << 20


def default_packet_size(profile: Profile, mcs: int, burst_format: int) -> int:
    """Returns 1000 bytes, or in burst format 1 the next size that fills the burst's last slot."""
    if burst_format > 1:
        return _USUAL_PACKET_SIZE
    overhead = HEADER_BYTES + CHECK_BYTES
    return _USUAL_PACKET_SIZE + -(_USUAL_PACKET_SIZE + overhead) % slot_payload(profile, mcs)


class FileHeader(NamedTuple):
    """The first bytes of every packet of a file."""

    kind: int
    size: int
    checksum: bytes
    place: int  # This is the offset of a piece, or the number of a repair symbol.

    def pack(self) -> bytes:
        fields = _HEADER.pack(*self)
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(_CRC_BYTES, "big")

    @classmethod
    def of(cls, packet: bytes) -> "FileHeader | None":
        """Returns the packet's header, or None if the packet does not belong to a file."""
        if len(packet) < HEADER_BYTES:
            return None
        header = cls(*_HEADER.unpack_from(packet))
        is_valid = header.kind in (PIECE, REPAIR) and packet.startswith(header.pack())
        return header if is_valid else None


def contents(file: Storage) -> Iterator[bytes]:
    """Yields the whole of a file, in parts."""
    file.seek(0)
    while part := file.read(_READ_BYTES):
        yield part


def file_checksum(file: Storage) -> bytes:
    """Returns the first bytes of the file's SHA-256."""
    digest = hashlib.sha256()
    for part in contents(file):
        digest.update(part)
    return digest.digest()[:_CHECKSUM_BYTES]


@contextlib.contextmanager
def open_for_sending(path: Path) -> Iterator[IO[bytes]]:
    """Opens a seekable file. A pipe, or `-` for standard input, is copied to a temporary one."""
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if path.is_char_device() and not path.samefile("/dev/null"):
            raise InputError(f"{path} is a device; send a file or a pipe")
        if not (path.is_file() and path.stat().st_size):
            copy = stack.enter_context(tempfile.TemporaryFile())
            while copy.tell() <= MAX_FILE_BYTES and (part := file.read(_READ_BYTES)):
                copy.write(part)
            file = copy
        yield file


class FilePackets:
    """Iterates over the packets of a file. An empty file is one packet.

    For a file of n pieces there are `repeat` * (n + ceil(`repair` * n)) packets. If `repair` is a
    number, even 0, the pieces are followed by distinct repair packets, and the sequence starts
    again only when those run out. If it is None, every repetition is a copy of the pieces.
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
        self._pieces = max(self._layout.pieces, 1)
        share = check_number("the repair share", repair or 0, 0, MAX_SHARE)
        # Rounding keeps 0.1 * 30 from becoming 4 packets.
        self._count = repeat * (self._pieces + math.ceil(round(share * self._pieces, 6)))
        self._repairs = 0
        if repair is not None and self.size > 0:
            self._repairs = min(self._count - self._pieces, MAX_SHARE * self._pieces)
        if self._repairs:
            self._check_repair()

    def __len__(self) -> int:
        return self._count

    def lengths(self) -> Iterator[int]:
        """Yields the length of each packet, without reading the file."""
        return (HEADER_BYTES + self._data_bytes(number) for number in self._numbers())

    def __iter__(self) -> Iterator[bytes]:
        checksum = file_checksum(self._file)
        with tempfile.TemporaryFile() as symbols:
            if self._repairs:
                write_repair_symbols(self._layout, self._file, self._repairs, symbols)
            for number in self._numbers():
                length = self._data_bytes(number)
                if number < self._pieces:
                    header = FileHeader(PIECE, self.size, checksum, number * self.packet_size)
                    self._file.seek(header.place)
                    data = self._file.read(length)
                else:
                    header = FileHeader(REPAIR, self.size, checksum, number - self._pieces)
                    symbols.seek(header.place * self.packet_size)
                    data = symbols.read(length)
                if len(data) < length:
                    raise InputError("the file became shorter while it was being sent")
                yield header.pack() + data

    def _check_repair(self) -> None:
        """Refuses, before anything is sent, repair packets that cannot be made."""
        if self._pieces > MAX_PIECES:
            raise InputError(f"repair takes up to {MAX_PIECES:,} packets; raise their size")
        obstacle = why_repair_is_unavailable()
        if obstacle:
            raise InputError(f"repair packets cannot be made: {obstacle}")
        check_space(Path(tempfile.gettempdir(), "repair symbols"), self._repairs * self.packet_size)

    def _data_bytes(self, number: int) -> int:
        is_last_piece = number == self._pieces - 1
        return self.size - number * self.packet_size if is_last_piece else self.packet_size

    def _numbers(self) -> Iterator[int]:
        """Yields the number of each packet. Those of repair packets follow those of the pieces."""
        if not self._repairs:
            return (index % self._pieces for index in range(self._count))
        passes = map(self._coded_pass, itertools.count())
        return itertools.islice(itertools.chain.from_iterable(passes), self._count)

    def _coded_pass(self, index: int) -> Iterator[int]:
        first_round = index * (self._pieces + self._repairs)
        yield from self._layout.interleaved(self._pieces, first_round)
        for number in self._layout.interleaved(self._repairs, first_round + self._pieces):
            yield self._pieces + number
