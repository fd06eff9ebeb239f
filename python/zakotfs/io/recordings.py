"""Opens a recording of whatever kind it is."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from .samples import CHUNK_SAMPLES, Recording, SampleFormat
from .sigmf_reader import ARCHIVE_SUFFIXES, open_archive, open_pair
from .sigmf_writer import DATA_SUFFIX, META_SUFFIX

_WAV_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff")


@contextlib.contextmanager
def open_recording(
    path: Path, datatype: str | None = None, rate_hz: float | None = None, channel: int = 0
) -> Iterator[Recording]:
    """`-` is standard input. A `datatype` makes the file raw; `rate_hz` overrides its own."""
    with contextlib.ExitStack() as stack:
        recording = _open(path, datatype, channel, stack)
        recording.rate_hz = rate_hz or recording.rate_hz
        yield recording


def _open(path: Path, datatype: str | None, channel: int, stack: contextlib.ExitStack) -> Recording:
    is_stdin, name = str(path) == "-", path.name.lower()
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the recording in it")
    if datatype and datatype.lower() == "wav":
        return _open_wav(path, channel, stack)
    has_metadata = name.endswith((META_SUFFIX, *ARCHIVE_SUFFIXES))
    if datatype and (has_metadata or _is_wav(path)):
        raise InputError(f"{path} states its own format; leave out --format")
    if datatype:
        form = SampleFormat(datatype, 1, channel)
        file = sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb"))
        samples = path.stat().st_size // form.sample_bytes if path.is_file() else None
        return Recording(form.read(file), None, samples, (path,))
    if name.endswith(ARCHIVE_SUFFIXES):
        return open_archive(path, channel, stack)
    stem = path.name[: -len(DATA_SUFFIX)] if name.endswith(DATA_SUFFIX) else path.name
    for meta in (path, path.with_name(stem + META_SUFFIX), path.with_suffix(META_SUFFIX)):
        if meta.name.lower().endswith(META_SUFFIX) and meta.is_file() and not is_stdin:
            recording = open_pair(meta, channel, stack)
            if not path.exists() or path in recording.files:
                return recording
    if not is_stdin and not path.exists():
        raise InputError(f"there is no recording {path}")
    if _is_wav(path):
        return _open_wav(path, channel, stack)
    what = "standard input has" if is_stdin else f"{path} is not WAV and has"
    raise InputError(
        f"{what} no {META_SUFFIX} file. For raw samples give --format and --rate, "
        "as in --format ci16 --rate 1.92M"
    )


def _is_wav(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _WAV_MARKS


def _open_wav(path: Path, channel: int, stack: contextlib.ExitStack) -> Recording:
    import soundfile

    file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
    try:
        sound = stack.enter_context(soundfile.SoundFile(file.fileno(), closefd=False))
    except RuntimeError as error:
        cause = str(error).partition(": ")[2]
        raise InputError(f"{path} is not a readable WAV file: {cause}") from None
    if sound.channels != 2 or channel:
        raise InputError(
            f"{path} has {sound.channels} audio channels; I and Q take 2, and make channel 0"
        )

    def chunks() -> Iterator[np.ndarray]:
        while len(parts := sound.read(CHUNK_SAMPLES, "float32")):
            yield parts.view(np.complex64).ravel()

    samples = sound.frames if sound.seekable() else None
    return Recording(chunks(), float(sound.samplerate), samples, (path,))
