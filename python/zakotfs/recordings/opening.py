"""Opens a recording of any supported kind: SigMF, WAV or raw samples."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..arrays import Array
from ..errors import InputError
from .samples import NO_SAMPLES, RawBytes, Recording, SampleFormat, empty_chunk
from .sigmf_reader import ARCHIVE_SUFFIXES, open_archive, open_pair
from .sigmf_writer import DATA_SUFFIX, META_SUFFIX
from .streams import open_input, pieces
from .wav_reader import WAV_MARKS, open_wav


@contextlib.contextmanager
def open_recording(
    path: Path, datatype: str | None = None, rate_hz: float | None = None, wanted: range = range(1)
) -> Iterator[Recording]:
    """Opens `path`, or standard input for `-`.

    A `datatype` declares raw samples, and `rate_hz` overrides the recording's own rate. `wanted`
    holds one channel or two. Raw samples of two channels are interleaved.
    """
    with contextlib.ExitStack() as stack:
        recording = _open(path, datatype, wanted, stack)
        recording.rate_hz = rate_hz or recording.rate_hz
        yield recording


def check_same_rate(recordings: Sequence[Recording]) -> None:
    if len({each.rate_hz for each in recordings}) > 1:
        rates = " and ".join(f"{each.rate_hz or 0:g} Hz" for each in recordings)
        raise InputError(f"the two recordings must have one sample rate, not {rates}")


def paired(first: Recording, second: Recording) -> Recording:
    """Joins two recordings sample by sample. Once one has ended, its antenna is silent."""
    samples = first.samples and second.samples and max(first.samples, second.samples)
    chunks = _side_by_side(first.chunks, second.chunks)
    files = first.files + second.files
    return Recording(chunks, first.rate_hz, samples, files, first.profile, first.raw)


def _side_by_side(*streams: Iterator[Array]) -> Iterator[Array]:
    # This is what remains of each stream's latest chunk, or None once the stream has ended.
    held: list[Array | None] = [NO_SAMPLES] * len(streams)
    while True:
        for index, rest in enumerate(held):
            if rest is not None and not len(rest):
                held[index] = next(streams[index], None)
        counts = [len(rest) for rest in held if rest is not None]
        if not counts:
            return
        chunk = empty_chunk(len(streams), min(counts))
        for index, rest in enumerate(held):
            if rest is not None:
                chunk[:, index] = rest[: len(chunk)]
                held[index] = rest[len(chunk) :]
        yield chunk


def _open(
    path: Path, datatype: str | None, wanted: range, stack: contextlib.ExitStack
) -> Recording:
    is_stdin = str(path) == "-"
    name = path.name.lower()
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the recording in it")
    if datatype and datatype.lower() == "wav":
        return open_wav(stack.enter_context(open_input(path)), path, wanted)
    has_metadata = name.endswith((META_SUFFIX, *ARCHIVE_SUFFIXES))
    if datatype and (has_metadata or _is_wav(path)):
        raise InputError(f"{path} states its own format; leave out --format")
    if datatype:
        form = SampleFormat(datatype, len(wanted), wanted)
        file = stack.enter_context(open_input(path))
        raw = RawBytes(form)
        samples = path.stat().st_size // form.sample_bytes if path.is_file() else None
        chunks = form.read(raw.watch(pieces(file, form.chunk_bytes)))
        return Recording(chunks, None, samples, (path,), raw=raw)
    if name.endswith(ARCHIVE_SUFFIXES):
        return open_archive(path, wanted, stack)
    # The path may name the metadata, the samples or their common stem.
    stem = path.name[: -len(DATA_SUFFIX)] if name.endswith(DATA_SUFFIX) else path.name
    for meta in (path, path.with_name(stem + META_SUFFIX), path.with_suffix(META_SUFFIX)):
        if meta.name.lower().endswith(META_SUFFIX) and meta.is_file() and not is_stdin:
            recording = open_pair(meta, wanted, stack)
            if not path.exists() or path in recording.files:
                return recording
    if not is_stdin and not path.exists():
        raise InputError(f"there is no recording {path}")
    if _is_wav(path):
        return open_wav(stack.enter_context(open_input(path)), path, wanted)
    what = "standard input has" if is_stdin else f"{path} is not WAV and has"
    raise InputError(
        f"{what} no {META_SUFFIX} file. For raw samples give --format and --rate, "
        "as in --format ci16 --rate 1.92M"
    )


def _is_wav(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in WAV_MARKS
