"""Reads users' text: files in any common encoding, and numbers with SI prefixes."""

import codecs
import math
import os
import re

from .errors import InputError

# These are powers of ten. Unicode has both a micro sign and a Greek mu.
_PREFIXES = {"n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3, "": 0}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,3}))?\s*(\w?)", re.UNICODE)


def decode_text(data: bytes, name: str) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in LF."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name} is not UTF-8 or UTF-16 text (line {line}); save it as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """Reads a text file of at most `max_bytes`."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return decode_text(data, str(path))


def parse_number(text: str) -> float:
    """Reads a finite number such as 2450000000, 2.45e9, 2.45G or 2.62u."""
    match = _NUMBER.fullmatch(text.strip().replace("\u2212", "-"))
    if match and match[3] in _PREFIXES:
        value = float(f"{match[1]}e{int(match[2] or 0) + _PREFIXES[match[3]]}")
        if math.isfinite(value):
            return value
    raise InputError(f"{text!r} is not a number; write it like 15000, 15e3 or 15k")
