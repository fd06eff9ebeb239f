"""Scratch storage for any number of partly received files, in one temporary file.

A receiver may hear a few packets each of thousands of files. One descriptor for each would soon
exhaust the process's limit, so they share a temporary file that is handed out in pages.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Protocol

# At this size the page table of the largest file (4 GiB) has only 4,096 entries.
_PAGE_BYTES = 1 << 20


class Storage(Protocol):
    """The part of a binary file's interface that repair coding and checksums use."""

    def seek(self, offset: int, /) -> int: ...

    def read(self, size: int, /) -> bytes: ...

    def write(self, data: bytes, /) -> int: ...


class ScratchSpace:
    """A temporary file in `folder`, which is created at first use and deleted by `close`."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._allocated = 0

    def allocate(self, size: int) -> int:
        """Reserves `size` bytes and returns their offset. Disk space is used only once written."""
        offset = self._allocated
        self._allocated += size
        return offset

    def write_at(self, offset: int, data: bytes) -> None:
        # A full disk first shortens a write, and raises an error only on the next one.
        while data:
            written = os.pwrite(self._descriptor(), data, offset)
            offset += written
            data = data[written:]

    def read_at(self, offset: int, size: int) -> bytes:
        return os.pread(self._descriptor(), size, offset).ljust(size, b"\0")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _descriptor(self) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        return self._file.fileno()


class ScratchFile:
    """A file of `size` bytes in a `ScratchSpace`. Bytes that were never written read as zero."""

    def __init__(self, space: ScratchSpace, size: int) -> None:
        self._space = space
        self._size = size
        self._position = 0
        self._page_offsets: dict[int, int] = {}

    def seek(self, offset: int, /) -> int:
        self._position = offset
        return offset

    def read(self, size: int, /) -> bytes:
        parts = []
        for page, start, count in self._advance(size):
            if page in self._page_offsets:
                parts.append(self._space.read_at(self._page_offsets[page] + start, count))
            else:
                parts.append(bytes(count))
        return b"".join(parts)

    def write(self, data: bytes, /) -> int:
        """Returns the number of bytes written. Those beyond the file's size are dropped."""
        written = 0
        for page, start, count in self._advance(len(data)):
            if page not in self._page_offsets:
                page_bytes = min(_PAGE_BYTES, self._size - page * _PAGE_BYTES)
                self._page_offsets[page] = self._space.allocate(page_bytes)
            self._space.write_at(self._page_offsets[page] + start, data[written : written + count])
            written += count
        return written

    def _advance(self, size: int) -> Iterator[tuple[int, int, int]]:
        """Moves on by `size` bytes. Yields each page passed, and the start and count within it."""
        end = min(self._position + size, self._size)
        while self._position < end:
            page, start = divmod(self._position, _PAGE_BYTES)
            count = min(_PAGE_BYTES - start, end - self._position)
            self._position += count
            yield page, start, count
