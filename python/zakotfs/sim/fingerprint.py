"""Digests of the code that decides a trial's result."""

import functools
import hashlib
from pathlib import Path

from .. import _kernels

_FOLDERS = ("coding", "waveform", "channels", "receive", "sim")


@functools.cache
def source_digest() -> str:
    """Of the Python alone, which is the same on every machine of a cluster."""
    package, digest = Path(__file__).parents[1], hashlib.blake2b(digest_size=8)
    for folder in _FOLDERS:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def build_digest() -> str:
    """Of that and the compiled kernels."""
    kernels = Path(_kernels.__file__).read_bytes()
    return hashlib.blake2b(source_digest().encode() + kernels, digest_size=8).hexdigest()


@functools.cache
def own_digest(receiver: str) -> str:
    """Of the file of a receiver named FILE.py:NAME; empty for ours."""
    path = receiver.rpartition(":")[0]
    return hashlib.blake2b(Path(path).read_bytes(), digest_size=8).hexdigest() if path else ""
