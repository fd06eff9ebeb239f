"""Erasure coding of a file with RaptorQ (RFC 6330), through the optional raptorq package.

The file is cut into n pieces of equal size, which are RaptorQ's source symbols. They form
B = ceil(n / 8192) source blocks: piece i belongs to block i mod B, and repair symbol r to block
r mod B. A block of K pieces can be rebuilt from almost any K of its pieces and repair symbols.

Symbols are kept on disk and coded in columns of at most 512 bytes, so that memory use depends
neither on the size of the file nor on the size of a piece.
"""

import importlib
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..environment import explained_imports
from .scratch import Storage

# The encoding symbol ID of RFC 6330 has 24 bits, and the same limit keeps our bitmaps small.
MAX_PIECES = 1 << 24
# A file has at most this many distinct repair symbols for each piece.
MAX_SHARE = 4
# At a random loss of 10%, the share that one block loses has a standard deviation of
# sqrt(0.1 * 0.9 / 8192) = 0.3%. The unluckiest block therefore needs few extra symbols.
_BLOCK_SYMBOLS = 8192
# One column of one block then takes 8192 * 512 bytes = 4 MiB.
_COLUMN_BYTES = 512
# The raptorq package rounds the size of a symbol down to a multiple of this.
_ALIGNMENT = 8
# The FEC payload ID of RFC 6330 section 3.2. The source block number in its first byte is 0.
_PAYLOAD_ID = struct.Struct(">I")
# This is 2^32 divided by the golden ratio.
_GOLDEN_STEP = 0x9E3779B9


def why_repair_is_unavailable() -> str | None:
    """Returns how to install the raptorq package if it cannot be imported, and otherwise None."""
    try:
        with explained_imports():
            importlib.import_module("raptorq")
    except ImportError as error:
        return str(error)
    return None


class Column(NamedTuple):
    """The same range of bytes in every symbol."""

    first: int
    width: int
    padded_width: int  # The width rounded up to a size that raptorq accepts.


class Layout:
    """The division of a file of `size` bytes into pieces of `piece_bytes` and source blocks."""

    def __init__(self, size: int, piece_bytes: int) -> None:
        self.size = size
        self.piece_bytes = piece_bytes
        self.pieces = -(-size // piece_bytes)
        self.blocks = -(-self.pieces // _BLOCK_SYMBOLS)

    def members(self, block: int, count: int) -> range:
        """Returns those of the first `count` pieces, or repair symbols, that belong to `block`."""
        return range(block, count, self.blocks)

    def interleaved(self, count: int, first_round: int) -> Iterator[int]:
        """Yields the numbers of `count` pieces, or repair symbols, in the order of transmission.

        Each round of B packets has one packet of each source block, so a long outage costs every
        block the same. Round k starts with block floor(B * frac(k / golden ratio)). That sequence
        is evenly distributed over every arithmetic progression of k, so periodic loss, such as
        that of every second burst, is also shared evenly.
        """
        for round_number, first in enumerate(range(0, count, self.blocks), first_round):
            numbers = range(first, min(first + self.blocks, count))
            rotation = (round_number * _GOLDEN_STEP % 2**32) * len(numbers) >> 32
            yield from numbers[rotation:]
            yield from numbers[:rotation]

    def columns(self) -> Iterator[Column]:
        for first in range(0, self.piece_bytes, _COLUMN_BYTES):
            width = min(_COLUMN_BYTES, self.piece_bytes - first)
            yield Column(first, width, width + -width % _ALIGNMENT)

    def read(self, file: Storage, number: int, column: Column) -> bytes:
        """Returns one column of a piece or repair symbol, padded with zeros."""
        file.seek(number * self.piece_bytes + column.first)
        return file.read(column.width).ljust(column.padded_width, b"\0")

    def write(self, file: Storage, number: int, column: Column, data: bytes) -> None:
        """Stores one column of a piece or repair symbol, without its padding."""
        file.seek(number * self.piece_bytes + column.first)
        file.write(data[: column.width])


def write_repair_symbols(layout: Layout, source: Storage, count: int, out: Storage) -> None:
    """Fills `out` with the first `count` repair symbols of the file `source`."""
    import raptorq

    for block in range(min(layout.blocks, count)):
        pieces = layout.members(block, layout.pieces)
        numbers = layout.members(block, count)
        for column in layout.columns():
            data = b"".join([layout.read(source, piece, column) for piece in pieces])
            encoder = raptorq.Encoder.with_defaults(data, column.padded_width)
            packets = encoder.get_encoded_packets(len(numbers))[len(pieces) :]
            for number, packet in zip(numbers, packets, strict=True):
                layout.write(out, number, column, packet[_PAYLOAD_ID.size :])


class Repairer:
    """Counts the symbols received of each source block, and rebuilds a block once it has enough.

    `file` holds the pieces and must drop writes beyond its end. `store` takes the repair symbols.
    `on_rebuilt(first, end)` is called for each range of bytes that is restored in `file`.
    """

    def __init__(
        self,
        layout: Layout,
        file: Storage,
        store: Storage,
        on_rebuilt: Callable[[int, int], None],
    ) -> None:
        self.layout = layout
        self.symbols_received = 0
        # Once a block has enough symbols but raptorq is missing, this says how to install it.
        self.obstacle: str | None = None
        self._file = file
        self._store = store
        self._on_rebuilt = on_rebuilt
        self._has_piece = np.zeros(layout.pieces, bool)
        self._has_repair = np.zeros(MAX_SHARE * layout.pieces, bool)
        self._counts = [0] * layout.blocks
        self._finished_blocks: set[int] = set()

    def add_pieces(self, first: int, end: int) -> None:
        """Takes a range of received bytes, and counts the pieces that lie wholly within it."""
        layout = self.layout
        low = -(-first // layout.piece_bytes)
        high = layout.pieces if end == layout.size else end // layout.piece_bytes
        for piece in (low + np.flatnonzero(~self._has_piece[low:high])).tolist():
            # An earlier turn of this loop may have rebuilt the piece's block.
            if not self._has_piece[piece]:
                self._has_piece[piece] = True
                self._count(piece % layout.blocks)

    def add_symbol(self, number: int, data: bytes) -> None:
        """Takes a repair symbol. Its number must be below `MAX_SHARE` times the pieces."""
        block = number % self.layout.blocks
        if not self._has_repair[number] and block not in self._finished_blocks:
            self._store.seek(number * self.layout.piece_bytes)
            self._store.write(data)
            self._has_repair[number] = True
            self.symbols_received += 1
            self._count(block)

    def _count(self, block: int) -> None:
        self._counts[block] += 1
        pieces = self.layout.members(block, self.layout.pieces)
        if self._counts[block] >= len(pieces) and self._rebuild(block, pieces):
            self._finished_blocks.add(block)

    def _rebuild(self, block: int, pieces: range) -> bool:
        """Restores the missing pieces of a block, and returns whether that succeeded.

        By RFC 6330 section 5.8, decoding fails at most once in 100 times with exactly K symbols,
        and once in a million with K + 2. The next symbol then brings another attempt.
        """
        layout = self.layout
        has_piece = self._has_piece[block :: layout.blocks]
        missing = np.flatnonzero(~has_piece).tolist()
        if not missing:
            return True
        self.obstacle = self.obstacle or why_repair_is_unavailable()
        if self.obstacle:
            return False
        repairs = np.flatnonzero(self._has_repair[block :: layout.blocks]).tolist()
        symbols = [(i, self._file, pieces[i]) for i in np.flatnonzero(has_piece).tolist()]
        symbols += [(len(pieces) + i, self._store, block + i * layout.blocks) for i in repairs]
        for column in layout.columns():
            data = self._decode(symbols, len(pieces), column)
            if data is None:
                return False
            for i in missing:
                start = i * column.padded_width
                layout.write(self._file, pieces[i], column, data[start : start + column.width])
        has_piece[:] = True
        for i in missing:
            start = pieces[i] * layout.piece_bytes
            self._on_rebuilt(start, min(start + layout.piece_bytes, layout.size))
        return True

    def _decode(
        self, symbols: list[tuple[int, Storage, int]], pieces: int, column: Column
    ) -> bytes | None:
        """Decodes one column. A symbol is given by its ID, its storage and its number there."""
        import raptorq

        decoder = raptorq.Decoder.with_defaults(pieces * column.padded_width, column.padded_width)
        for symbol_id, storage, number in symbols:
            packet = _PAYLOAD_ID.pack(symbol_id) + self.layout.read(storage, number, column)
            data: bytes | None = decoder.decode(packet)
            if data:
                return data
        return None
