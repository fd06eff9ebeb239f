"""Reads bytes from files and pipes, without waiting for more than a pipe has to give."""

import contextlib
import fcntl
import select
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

# A pipe that is silent for this long counts as paused, and what has arrived is then decoded.
_IDLE_S = 0.2
# This is the largest pipe buffer that Linux grants any user by default (fs.pipe-max-size).
_PIPE_BYTES = 1 << 20


def open_input(path: Path) -> IO[bytes]:
    """Opens a file, or standard input for `-`. It is unbuffered, so that `select` sees all data."""
    if str(path) != "-":
        return path.open("rb", buffering=0)
    return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)


def read_exactly(file: IO[bytes], size: int) -> bytes:
    """Returns `size` bytes, or fewer only at the end of the file."""
    data = b""
    while len(data) < size and (piece := file.read(size - len(data))):
        data += piece
    return data


def pieces(file: IO[bytes], most: int, size: int | None = None) -> Iterator[bytes]:
    """Yields the next `size` bytes, or all that remain, at most `most` at a time.

    A pipe yields what has arrived without waiting for more, and b"" repeatedly while it is silent.
    """
    is_pipe = not file.seekable()
    if is_pipe:
        with contextlib.suppress(OSError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    while size != 0:
        if is_pipe and not select.select([file], [], [], _IDLE_S)[0]:
            yield b""
        elif data := file.read(most if size is None else min(most, size)):
            size = None if size is None else size - len(data)
            yield data
        else:
            return
