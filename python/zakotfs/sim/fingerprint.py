"""Digests of the code and the files that decide a trial's result."""

import contextlib
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .. import _kernels

_FOLDERS = ("coding", "waveform", "channels", "receive", "sim")
_PACKAGE = Path(__file__).parents[1]
# Files here describe the running system, and differ from one reading to the next.
_VOLATILE_FOLDERS = ("/proc/", "/sys/", "/dev/")

Inputs = tuple[tuple[str, str], ...]  # Each pair is a file's path and the digest of its content.


@functools.cache
def source_digest() -> str:
    """Covers the Python source alone, which is the same on every machine of a cluster."""
    paths = sorted(_PACKAGE.glob("*.py"))
    for folder in _FOLDERS:
        paths += sorted((_PACKAGE / folder).rglob("*.py"))
    return _digest(b"".join(path.read_bytes() for path in paths))


@functools.cache
def build_digest() -> str:
    """Covers the source, the compiled kernels, and the versions of numpy and scipy."""
    versions = f"{source_digest()} {np.__version__} {scipy.__version__}"
    return _digest(versions.encode() + Path(_kernels.__file__).read_bytes())


def file_digest(path: str) -> str:
    """Returns the digest of a regular file's content, or an empty string if there is none."""
    try:
        return _digest(Path(path).read_bytes()) if Path(path).is_file() else ""
    except OSError:
        return ""


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


class InputTracker:
    """Records which files a user's receiver depends on.

    These are the modules that it imports, at any time and at any depth, and the files that it
    reads through Python, such as a network's weights. The record only grows, because a module or a
    table that one trial loaded stays in use for the later trials of the same process.
    """

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}
        self._lock = threading.Lock()
        self._thread = threading.local()
        sys.addaudithook(self._on_event)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Adds what the calling thread imports or reads within the block."""
        known_modules = set(sys.modules)
        paths: set[str] = set()
        self._thread.paths = paths
        try:
            yield
        finally:
            self._thread.paths = None
        for name in set(sys.modules) - known_modules:
            file = getattr(sys.modules.get(name), "__file__", None)
            if isinstance(file, str):
                paths.add(os.path.abspath(file))
        with self._lock:
            self._digests |= {path: file_digest(path) for path in paths - self._digests.keys()}

    def inputs(self) -> Inputs:
        with self._lock:
            return tuple(sorted(self._digests.items()))

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open":
            return
        paths = getattr(self._thread, "paths", None)
        file, _, flags = arguments
        if paths is None or isinstance(file, int) or flags & (os.O_WRONLY | os.O_RDWR):
            return
        path = os.path.abspath(os.fsdecode(file))
        # A module counts by its source, because Python rewrites the compiled copy by itself.
        if not path.startswith(_VOLATILE_FOLDERS) and not path.endswith(".pyc"):
            paths.add(path)


@functools.cache
def input_tracker() -> InputTracker:
    """Returns this process's tracker. There is only one, as an audit hook cannot be removed."""
    return InputTracker()
