"""RaptorQ (RFC 6330) repair symbols for a file, through the raptorq package.

The file's pieces are dealt out to the source blocks in turn, and so are the repair symbols. Any
run of lost packets then costs every block the same share. Symbols wait on disk, and are coded a
narrow column at a time, so memory does not depend on the file or on the size of a piece.
"""

import os
import struct
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

MAX_PIECES = 1 << 24
MAX_SHARE = 4  # distinct repair symbols for each piece
_BLOCK_SYMBOLS = 8192  # a loss of 10% then varies by 0.3% from block to block
_COLUMN_BYTES = 512
_ALIGNMENT = 8  # raptorq rounds a symbol's size down to this
_PAYLOAD_ID = struct.Struct(">I")  # RFC 6330 3.2, with source block number 0


class Layout:
    """A file of `size` bytes in pieces of `piece_bytes`."""

    def __init__(self, size: int, piece_bytes: int) -> None:
        self.size, self.piece_bytes = size, piece_bytes
        self.pieces = -(-size // piece_bytes)
        self.blocks = -(-self.pieces // _BLOCK_SYMBOLS)

    def members(self, block: int, count: int) -> range:
        """A block's own among the first `count` pieces, or repair symbols."""
        return range(block, count, self.blocks)

    def columns(self) -> Iterator[tuple[int, int, int]]:
        """Each column's first byte, its width, and that width as raptorq takes it."""
        for first in range(0, self.piece_bytes, _COLUMN_BYTES):
            width = min(_COLUMN_BYTES, self.piece_bytes - first)
            yield first, width, width + -width % _ALIGNMENT

    def read(self, file: IO[bytes], number: int, column: tuple[int, int, int]) -> bytes:
        """A column of one piece or symbol. Zeros follow the end of the file."""
        first, width, padded = column
        file.seek(number * self.piece_bytes + first)
        return file.read(width).ljust(padded, b"\0")

    def write(self, file: IO[bytes], number: int, first: int, data: bytes) -> None:
        write_at(file, number * self.piece_bytes + first, data)


def write_at(file: IO[bytes], offset: int, data: bytes) -> None:
    """A full disk first cuts a write short, and only then raises."""
    while data:
        written = os.pwrite(file.fileno(), data, offset)
        offset, data = offset + written, data[written:]


def write_repair_symbols(layout: Layout, source: IO[bytes], count: int, out: IO[bytes]) -> None:
    """Fills `out` with the first `count` repair symbols."""
    import raptorq

    for block in range(layout.blocks):
        pieces, numbers = layout.members(block, layout.pieces), layout.members(block, count)
        for column in layout.columns() if numbers else ():
            first, width, padded = column
            data = b"".join([layout.read(source, piece, column) for piece in pieces])
            packets = raptorq.Encoder.with_defaults(data, padded).get_encoded_packets(len(numbers))
            for number, packet in zip(numbers, packets[len(pieces) :], strict=True):
                layout.write(out, number, first, packet[_PAYLOAD_ID.size :][:width])


class Repairer:
    """Counts what has come of each source block, and rebuilds it once that is enough.

    `file` holds the pieces and `store` takes the repair symbols; neither may be buffered.
    `on_rebuilt(first, end)` is told of the bytes that it writes into `file`.
    """

    def __init__(
        self,
        layout: Layout,
        file: IO[bytes],
        store: IO[bytes],
        on_rebuilt: Callable[[int, int], None],
    ) -> None:
        self.layout, self._file, self._store, self._on_rebuilt = layout, file, store, on_rebuilt
        self._has_piece = np.zeros(layout.pieces, bool)
        self._has_repair = np.zeros(MAX_SHARE * layout.pieces, bool)
        self._counts = [0] * layout.blocks

    def add_pieces(self, first: int, end: int) -> None:
        """Notes the pieces that lie wholly within these bytes, all of which have come."""
        layout = self.layout
        low = -(-first // layout.piece_bytes)
        high = layout.pieces if end == layout.size else end // layout.piece_bytes
        for piece in (low + np.flatnonzero(~self._has_piece[low:high])).tolist():
            if not self._has_piece[piece]:
                self._has_piece[piece] = True
                self._count(piece % layout.blocks)

    def add_symbol(self, number: int, data: bytes) -> bool:
        """False if this file has no such repair symbol."""
        if number >= len(self._has_repair) or len(data) != self.layout.piece_bytes:
            return False
        if not self._has_repair[number] and self._counts[number % self.layout.blocks] >= 0:
            self._has_repair[number] = True
            self.layout.write(self._store, number, 0, data)
            self._count(number % self.layout.blocks)
        return True

    def _count(self, block: int) -> None:
        self._counts[block] += 1
        pieces = self.layout.members(block, self.layout.pieces)
        if self._counts[block] >= len(pieces) and self._rebuild(block, pieces):
            self._counts[block] = -1  # finished

    def _rebuild(self, block: int, pieces: range) -> bool:
        """With no symbol to spare this fails once in 100 times, and with two once in a million."""
        layout, has_piece = self.layout, self._has_piece[block :: self.layout.blocks]
        missing = np.flatnonzero(~has_piece).tolist()
        if not missing:
            return True
        import raptorq

        repairs = np.flatnonzero(self._has_repair[block :: layout.blocks]).tolist()
        symbols = [(i, self._file, pieces[i]) for i in np.flatnonzero(has_piece).tolist()]
        symbols += [(len(pieces) + i, self._store, block + i * layout.blocks) for i in repairs]
        for column in layout.columns():
            first, width, padded = column
            decoder = raptorq.Decoder.with_defaults(len(pieces) * padded, padded)
            for symbol_id, file, number in symbols:
                if data := decoder.decode(
                    _PAYLOAD_ID.pack(symbol_id) + layout.read(file, number, column)
                ):
                    break
            else:
                return False
            for i in missing:
                within = max(layout.size - pieces[i] * layout.piece_bytes - first, 0)
                layout.write(
                    self._file, pieces[i], first, data[i * padded : i * padded + min(width, within)]
                )
        has_piece[:] = True
        for i in missing:
            start = pieces[i] * layout.piece_bytes
            self._on_rebuilt(start, min(start + layout.piece_bytes, layout.size))
        return True
