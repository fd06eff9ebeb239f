"""Writes users' files atomically, so that a failure leaves the previous content in place."""

import contextlib
import functools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .errors import InputError

STANDARD_OUTPUT = Path("-")


@functools.cache
def standard_output() -> int:
    """Returns a descriptor of the original standard output, which survives later redirection."""
    return os.dup(1)


def check_output(path: Path, *inputs: Path) -> None:
    """Refuses, before any work is done, a path that cannot be written or that is an input."""
    if path == STANDARD_OUTPUT:
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if any(other.exists() and path.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is the input; name another file")
    folder = scratch_folder(path)
    if folder and not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(folder if folder and not path.exists() else path, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def check_space(path: Path, size: int) -> None:
    """Refuses a file of `size` bytes that would not fit on its disk."""
    folder = scratch_folder(path)
    if folder is None:
        return
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(f"{path} would take {size:,} bytes, and its disk has {free:,} free")


def scratch_folder(path: Path | None) -> Path | None:
    """Returns the folder in which to build the file, or None for a device or a pipe."""
    if path is None or path == STANDARD_OUTPUT or (path.exists() and not path.is_file()):
        return None
    return path.resolve().parent


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yields a file that becomes `path` if the block ends without an exception."""
    folder = scratch_folder(path)
    if folder is None:
        with open(os.dup(standard_output()) if path == STANDARD_OUTPUT else path, "wb") as file:
            yield file
        return
    with tempfile.TemporaryDirectory(prefix=".zakotfs-", dir=folder) as scratch:
        draft = Path(scratch, "draft")
        with draft.open("wb") as file:
            yield file
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path.resolve())
