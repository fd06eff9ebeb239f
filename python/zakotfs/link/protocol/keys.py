"""The key that both stations share, and its file."""

import base64
import binascii
import os
import stat
from pathlib import Path

from ...errors import InputError
from ...text import read_text

KEY_BYTES = 32
_MAX_FILE_BYTES = 4096


def write_key(path: Path) -> None:
    """Writes a new key as a line of Base64 that only its owner can read. No file is replaced."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists; remove it first, or name another file") from None
    with open(descriptor, "wb") as file:
        file.write(base64.b64encode(os.urandom(KEY_BYTES)) + b"\n")


def read_key(path: str | os.PathLike[str]) -> bytes:
    """Returns the key in a file, skipping blank lines and those that start with #."""
    lines = [line.strip() for line in read_text(path, _MAX_FILE_BYTES).splitlines()]
    text = "".join(line for line in lines if not line.startswith("#"))
    try:
        key = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(
            f"{path} is not {KEY_BYTES} bytes in Base64; make a key with `zakotfs link keygen`"
        )
    return key


def key_warning(path: str | os.PathLike[str]) -> str | None:
    """Returns a warning if anyone but its owner may read or write a key file."""
    status = os.stat(path)
    rights = []
    if status.st_mode & (stat.S_IRGRP | stat.S_IROTH):
        rights.append("read")
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        rights.append("write")
    return f"others can {' and '.join(rights)} {path}; chmod 600 it" if rights else None
