"""Bytes from files and pipes."""

import contextlib
import fcntl
import select
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_IDLE_S = 0.2
_PIPE_BYTES = 1 << 20  # what Linux lets any user ask for


def open_input(path: Path) -> IO[bytes]:
    """`-` is standard input. Unbuffered, so that `select` tells all that a pipe holds."""
    if str(path) != "-":
        return path.open("rb", buffering=0)
    return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)


def read_exactly(file: IO[bytes], size: int) -> bytes:
    """Fewer only at the end."""
    data = b""
    while len(data) < size and (piece := file.read(size - len(data))):
        data += piece
    return data


def pieces(file: IO[bytes], most: int, size: int | None = None) -> Iterator[bytes]:
    """The next `size` bytes, or all, up to `most` at a time.

    A pipe gives what has come without waiting for more, and b"" now and then while it is silent.
    """
    if is_pipe := not file.seekable():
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
