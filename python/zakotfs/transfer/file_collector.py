"""Files from their packets. docs/recordings.md specifies the format."""

import bisect
import contextlib
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ..output import replacing, scratch_folder
from .file_packets import HEADER_BYTES, PIECE, FileHeader, file_checksum
from .repair import MAX_PIECES, Layout, Repairer, write_at

_MAX_FILES = 16


class ReceivedFile:
    """What has come of one file, in a temporary file with zeros in the gaps."""

    def __init__(self, size: int, checksum: bytes, new_file: Callable[[], IO[bytes]]) -> None:
        self.size, self._checksum = size, checksum
        self._new_file, self._file = new_file, new_file()
        self.bytes_received = self.bytes_repaired = 0
        self.complete = False  # every byte is there and the checksum holds
        self._edges: list[int] = []  # of the ranges received: start, end, start, end...
        self._repairer: Repairer | None = None
        self._file.truncate(size)

    def add(self, offset: int, data: bytes) -> bool:
        """Takes a piece. False if it lies outside the file."""
        end = offset + len(data)
        if self.complete or end > self.size:
            return end <= self.size
        write_at(self._file, offset, data)
        before = self.bytes_received
        low, high = self._mark(offset, end)
        if self._repairer:
            reach = self._repairer.layout.piece_bytes
            self._repairer.add_pieces(max(low, offset - reach), min(high, end + reach))
        if self.bytes_received > before or end == self.size:
            self._check()
        return True

    def add_repair(self, number: int, data: bytes) -> bool:
        """Takes a repair symbol. False if it cannot be one of this file's."""
        before = self.bytes_received
        if self._repairer is None:
            if not (data and 0 < self.size <= MAX_PIECES * len(data)):
                return False
            layout = Layout(self.size, len(data))
            self._repairer = Repairer(layout, self._file, self._new_file(), self._on_rebuilt)
            for first, end in zip(self._edges[0::2], self._edges[1::2], strict=True):
                self._repairer.add_pieces(first, end)
        is_ours = self._repairer.add_symbol(number, data)
        if self.bytes_received > before:
            self._check()
        return is_ours

    def _on_rebuilt(self, first: int, end: int) -> None:
        before = self.bytes_received
        self._mark(first, end)
        self.bytes_repaired += self.bytes_received - before

    def _mark(self, first: int, end: int) -> tuple[int, int]:
        """Notes that these bytes have come, and gives the whole range that they are now part of."""
        low, high = bisect.bisect_left(self._edges, first), bisect.bisect_right(self._edges, end)
        inside = [first] * (low % 2) + self._edges[low:high] + [end] * (high % 2)
        self.bytes_received += end - first - sum(inside[1::2]) + sum(inside[0::2])
        self._edges[low:high] = [first] * (1 - low % 2) + [end] * (1 - high % 2)
        return self._edges[low - low % 2], self._edges[low - low % 2 + 1]

    def _check(self) -> None:
        if self.bytes_received == self.size:
            self.complete = file_checksum(self._file) == self._checksum

    def missing(self) -> list[tuple[int, int]]:
        """Each gap's first byte and the byte after its last."""
        edges = [0, *self._edges, self.size]
        return [(a, b) for a, b in zip(edges[0::2], edges[1::2], strict=True) if a < b]

    def copy_to(self, out: IO[bytes]) -> None:
        self._file.seek(0)
        shutil.copyfileobj(self._file, out)


class FileCollector(contextlib.ExitStack):
    """Sorts received packets into files, which last until it is closed. One is for `out`."""

    def __init__(self, out: Path | None = None) -> None:
        super().__init__()
        self._out, self._folder = out, scratch_folder(out)
        self._saving, self._is_saved = threading.Lock(), False
        self.files: dict[tuple[int, bytes], ReceivedFile] = {}
        self.foreign_packets = 0

    def add(self, packet: bytes) -> None:
        header = FileHeader.of(packet)
        self.foreign_packets += not (header and self._take(header, packet[HEADER_BYTES:]))

    def _take(self, header: FileHeader, data: bytes) -> bool:
        key = header.size, header.checksum
        if key not in self.files:
            is_outside = header.kind == PIECE and header.place + len(data) > header.size
            if is_outside or len(self.files) == _MAX_FILES:
                return False
            self.files[key] = ReceivedFile(*key, self._new_file)
        file = self.files[key]
        return (file.add if header.kind == PIECE else file.add_repair)(header.place, data)

    def _new_file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile(buffering=0, dir=self._folder))

    @property
    def best(self) -> ReceivedFile | None:
        """The first whole file, or else the one of which most has come."""
        files = list(self.files.values())
        fullest = max(files, key=lambda file: file.bytes_received, default=None)
        return next((file for file in files if file.complete), fullest)

    def save(self) -> str | None:
        """Writes the best file, if any, and gives its path. A whole one is written only once."""
        path, file = self._out, self.best
        if path is None or file is None:
            return None
        if not file.complete and path.is_file() and path.stat().st_size:
            path = path.with_name(f"{path.name}.partial")  # the older file may be the whole one
        with self._saving:
            if not self._is_saved:
                with replacing(path) as out:
                    file.copy_to(out)
                self._is_saved = file.complete
        return str(path)
