"""Reassembles files from their packets. docs/recordings.md specifies the packet format."""

import bisect
import contextlib
import threading
from collections import OrderedDict
from pathlib import Path
from typing import IO

from ..output import replacing, scratch_folder
from .file_packets import HEADER_BYTES, PIECE, FileHeader, contents, file_checksum
from .repair import MAX_PIECES, MAX_SHARE, Layout, Repairer
from .scratch import ScratchFile, ScratchSpace

# An unfinished file takes about 1 kB of memory. Beyond this many, the one that has been silent
# for longest is forgotten, so that a receiver can run for ever.
MAX_FILES = 1 << 16
# Each packet size has its own RaptorQ code. In burst format 1 the default size depends on the
# MCS, so this allows for a transmission at every MCS and a few more.
_MAX_PACKET_SIZES = 48


class ReceivedFile:
    """The received part of one file, with zeros in the gaps.

    `complete` is true once every byte is there and the checksum holds.
    """

    def __init__(self, size: int, checksum: bytes, space: ScratchSpace) -> None:
        self.size = size
        self.bytes_received = 0
        self.bytes_repaired = 0
        self.complete = False
        self._checksum = checksum
        self._space = space
        self._file = ScratchFile(space, size)
        # The received ranges in ascending order, as start, end, start, end and so on.
        self._edges: list[int] = []
        # Ranges that are new since the repairers were last informed.
        self._new_ranges: list[tuple[int, int]] = []
        self._repairers: dict[int, Repairer] = {}

    def add(self, offset: int, data: bytes) -> None:
        """Takes a piece, which must lie within the file."""
        if self.complete:
            return
        self._file.seek(offset)
        self._file.write(data)
        before = self.bytes_received
        self._mark(offset, offset + len(data))
        self._inform_repairers()
        # A copy of the last piece ends a pass that may have overwritten wrong bytes.
        if self.bytes_received > before or offset + len(data) == self.size:
            self._check()

    def add_repair(self, number: int, data: bytes) -> None:
        """Takes a repair symbol, whose length is the packet size of its transmission."""
        if self.complete:
            return
        before = self.bytes_received
        self._repairer(len(data)).add_symbol(number, data)
        self._inform_repairers()
        if self.bytes_received > before:
            self._check()

    @property
    def repair_obstacle(self) -> str | None:
        """How to install raptorq, if repair packets could have filled gaps but it is missing."""
        return next((each.obstacle for each in self._repairers.values() if each.obstacle), None)

    def missing(self) -> list[tuple[int, int]]:
        """Returns the first byte of each gap and the byte after its last."""
        edges = [0, *self._edges, self.size]
        return [(a, b) for a, b in zip(edges[0::2], edges[1::2], strict=True) if a < b]

    def copy_to(self, out: IO[bytes]) -> None:
        out.writelines(contents(self._file))

    def _repairer(self, piece_bytes: int) -> Repairer:
        repairers = self._repairers
        if piece_bytes not in repairers:
            if len(repairers) == _MAX_PACKET_SIZES:
                del repairers[min(repairers, key=lambda size: repairers[size].symbols_received)]
            layout = Layout(self.size, piece_bytes)
            store = ScratchFile(self._space, MAX_SHARE * layout.pieces * piece_bytes)
            repairers[piece_bytes] = Repairer(layout, self._file, store, self._on_rebuilt)
            for first, end in zip(self._edges[0::2], self._edges[1::2], strict=True):
                repairers[piece_bytes].add_pieces(first, end)
        return repairers[piece_bytes]

    def _inform_repairers(self) -> None:
        """Tells every code of the new bytes, including those that another code has rebuilt."""
        while self._new_ranges:
            first, end = self._new_ranges.pop()
            # New bytes may complete a piece that begins or ends in the received range around them.
            index = bisect.bisect_right(self._edges, first)
            low, high = self._edges[index - 1 : index + 1]
            for reach, repairer in self._repairers.items():
                repairer.add_pieces(max(low, first - reach), min(high, end + reach))

    def _on_rebuilt(self, first: int, end: int) -> None:
        before = self.bytes_received
        self._mark(first, end)
        self.bytes_repaired += self.bytes_received - before

    def _mark(self, first: int, end: int) -> None:
        """Merges a range of bytes into the received ranges."""
        low = bisect.bisect_left(self._edges, first)
        high = bisect.bisect_right(self._edges, end)
        # An odd index means that the byte lies in a range that was received before.
        overlaps = self._edges[low:high]
        new_edges = []
        if low % 2:
            overlaps.insert(0, first)
        else:
            new_edges.append(first)
        if high % 2:
            overlaps.append(end)
        else:
            new_edges.append(end)
        new_bytes = end - first - (sum(overlaps[1::2]) - sum(overlaps[0::2]))
        if new_bytes:
            self._edges[low:high] = new_edges
            self.bytes_received += new_bytes
            self._new_ranges.append((first, end))

    def _check(self) -> None:
        if self.bytes_received == self.size:
            self.complete = file_checksum(self._file) == self._checksum


class FileCollector(contextlib.ExitStack):
    """Sorts received packets into files, and saves one of them as `out`.

    `best` is the first file to be complete, or else the one of which most bytes have arrived.
    The files can be read until the collector is closed.
    """

    def __init__(self, out: Path | None = None) -> None:
        super().__init__()
        self.files: OrderedDict[tuple[int, bytes], ReceivedFile] = OrderedDict()
        self.best: ReceivedFile | None = None
        self.foreign_packets = 0
        self._out = out
        self._space = ScratchSpace(scratch_folder(out))
        self.callback(self._space.close)
        self._lock = threading.Lock()
        self._is_saved = False

    @property
    def is_complete(self) -> bool:
        return self.best is not None and self.best.complete

    def add(self, packet: bytes) -> None:
        header = FileHeader.of(packet)
        data = packet[HEADER_BYTES:]
        if header is None or not _is_possible(header, len(data)):
            self.foreign_packets += 1
            return
        with self._lock:
            file = self._file_of(header)
            if self.is_complete:
                return  # Further files are counted, but need no disk space.
            if header.kind == PIECE:
                file.add(header.place, data)
            else:
                file.add_repair(header.place, data)
            if self.best is None or file.complete or file.bytes_received > self.best.bytes_received:
                self.best = file

    def save(self) -> str | None:
        """Writes the best file, if any, and returns its path. A complete one is written once."""
        with self._lock:
            path = self._out
            if path is None or self.best is None:
                return None
            if not self.best.complete and path.is_file() and path.stat().st_size:
                # The existing file may be the complete one, from an earlier reception.
                path = path.with_name(f"{path.name}.partial")
            if not self._is_saved:
                with replacing(path) as out:
                    self.best.copy_to(out)
                self._is_saved = self.best.complete
            return str(path)

    def _file_of(self, header: FileHeader) -> ReceivedFile:
        key = (header.size, header.checksum)
        if key not in self.files:
            if len(self.files) == MAX_FILES:
                del self.files[next(k for k, file in self.files.items() if file is not self.best)]
            self.files[key] = ReceivedFile(header.size, header.checksum, self._space)
        self.files.move_to_end(key)
        return self.files[key]


def _is_possible(header: FileHeader, length: int) -> bool:
    """Whether a sender could have put this header before `length` bytes of data."""
    if header.kind == PIECE:
        return header.place + length <= header.size
    if length == 0:
        return False
    pieces = Layout(header.size, length).pieces
    return pieces <= MAX_PIECES and header.place < MAX_SHARE * pieces
