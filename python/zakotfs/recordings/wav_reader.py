"""Reads WAV files of I and Q as a stream, in the RIFF, RIFX, RF64 and Wave64 containers.

Recorders that are killed, or that pass 4 GiB, leave a wrong length in the header, and audio
libraries believe it. We trust it only if whole RIFF chunks follow it to the end of the file.
"""

import json
import os
import struct
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .samples import Recording, SampleFormat
from .streams import pieces, read_exactly

WAV_MARKS = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff")
# This chunk is our own. It holds the profile as JSON, with the version of that format.
PROFILE_CHUNK = b"zotf"
# These are the format tags WAVE_FORMAT_PCM, WAVE_FORMAT_IEEE_FLOAT and WAVE_FORMAT_EXTENSIBLE.
PCM = 1
FLOAT = 3
_EXTENSIBLE = 0xFFFE
# This maps a format tag and the bytes of one value to a SigMF datatype.
_DATATYPES = {(PCM, 1): "cu8", (FLOAT, 4): "cf32", (FLOAT, 8): "cf64"}
_DATATYPES |= {(PCM, width): f"ci{8 * width}" for width in (2, 3, 4)}
# These limits are far above what recorders write. They bound the work on a damaged file.
_MAX_HEADER_BYTES = 16 << 20
_MAX_LAST_CHUNKS = 64


class _Chunks:
    """Reads the chunk headers of the container whose first four bytes are `mark`."""

    def __init__(self, mark: bytes) -> None:
        self.order = ">" if mark == b"RIFX" else "<"
        # Wave64's names are GUIDs that start with RIFF's, and its sizes include the header.
        is_wide = mark == b"riff"
        self._form = struct.Struct(self.order + ("4s12xQ" if is_wide else "4sI"))
        self.header_bytes = self._form.size
        self._counted_header_bytes = self.header_bytes if is_wide else 0
        self._alignment = 8 if is_wide else 2
        self.opening_bytes = 40 if is_wide else 12

    def read(self, file: IO[bytes]) -> tuple[bytes, int] | None:
        """Returns the next chunk's name and the size of its data, or None at the end."""
        header = read_exactly(file, self.header_bytes)
        if len(header) < self.header_bytes:
            return None
        name, size = self._form.unpack(header)
        return name, max(size - self._counted_header_bytes, 0)

    def padded(self, size: int) -> int:
        return size + -size % self._alignment


def open_wav(file: IO[bytes], path: Path, wanted: range) -> Recording:
    mark = read_exactly(file, 4)
    chunks = _Chunks(mark)
    if mark not in WAV_MARKS or b"wave" not in read_exactly(file, chunks.opening_bytes - 4).lower():
        raise InputError(f"{path} is not a readable WAV file: it does not start as one")
    found, size = _read_header(file, chunks, path)
    form = found.get(b"fmt ", b"")
    if len(form) < 16:
        raise InputError(f"{path} is not a readable WAV file: it has no whole 'fmt ' chunk")
    code, channels, rate_hz, _, _, bits = struct.unpack_from(chunks.order + "HHIIHH", form)
    if code == _EXTENSIBLE and len(form) >= 28:
        (code,) = struct.unpack_from(chunks.order + "I", form, 24)
    if channels not in (2, 4) or 2 * wanted.stop > channels:
        raise InputError(
            f"{path} has {channels} audio channels; I and Q take 2 for each of the channels "
            f"up to {wanted[-1]}"
        )
    datatype = _DATATYPES.get((code, -(-bits // 8)))
    if not datatype:
        raise InputError(f"{path} has {bits}-bit samples in encoding {code}; save PCM or float")
    if chunks.order == ">":
        datatype += "_be"
    samples = SampleFormat(datatype, channels // 2, wanted)
    # RF64 states the 64-bit length of the samples in a chunk of its own.
    sizes = found.get(b"ds64", b"")
    if len(sizes) >= 16:
        (size,) = struct.unpack_from("<Q", sizes, 8)
    length = _true_length(file, chunks, size) if file.seekable() else None
    return Recording(
        samples.read(pieces(file, samples.chunk_bytes, length)),
        float(rate_hz) or None,
        None if length is None else length // samples.sample_bytes,
        (path,),
        _stored_profile(found.get(PROFILE_CHUNK, b"")),
    )


def _stored_profile(chunk: bytes) -> dict[str, Any] | None:
    """Returns the profile's keys. Without them the profile is searched for, as in any WAV file."""
    try:
        found = json.loads(chunk)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _read_header(file: IO[bytes], chunks: _Chunks, path: Path) -> tuple[dict[bytes, bytes], int]:
    """Returns the chunks before the samples, and the stated length of the samples."""
    found: dict[bytes, bytes] = {}
    used = 0
    while header := chunks.read(file):
        name, size = header
        if name == b"data":
            return found, size
        used += chunks.header_bytes + size
        if used > _MAX_HEADER_BYTES or not _is_name(name):
            break
        found[name] = read_exactly(file, chunks.padded(size))
    raise InputError(f"{path} is not a readable WAV file: it has no 'data' chunk")


def _true_length(file: IO[bytes], chunks: _Chunks, stated: int) -> int:
    """Returns the bytes of samples. The stated length may have wrapped around at 4 GiB."""
    start = file.tell()
    end = file.seek(0, os.SEEK_END)
    wrapped = range(stated, end - start + 1, 2**32)
    fitting = (n for n in wrapped if _has_chunks(file, chunks, start + chunks.padded(n), end))
    length = next(fitting, end - start)
    file.seek(start)
    return length


def _has_chunks(file: IO[bytes], chunks: _Chunks, start: int, end: int) -> bool:
    """Whether whole chunks fill the file from `start` on. The last may lack its padding."""
    for _ in range(_MAX_LAST_CHUNKS):
        if start >= end:
            return start <= chunks.padded(end)
        file.seek(start)
        header = chunks.read(file)
        if not header or not _is_name(header[0]):
            break
        start += chunks.header_bytes + chunks.padded(header[1])
    return False


def _is_name(name: bytes) -> bool:
    return name.isascii() and name.decode().isprintable()
