"""Starts a recording of the kind that its name asks for: WAV or SigMF."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..output import check_output, check_space, replacing
from ..waveform.profile import Profile
from .samples import SampleFormat
from .sigmf_writer import RecordingWriter, recording_paths
from .wav_writer import check_wav, write_header

CF32 = SampleFormat("cf32")


def is_wav_name(path: Path) -> bool:
    return path.suffix.lower() == ".wav"


def samples_path(path: Path) -> Path:
    """Returns the file that holds the samples of a recording with this name."""
    return path if is_wav_name(path) else recording_paths(path)[0]


@contextlib.contextmanager
def new_recording(
    path: Path,
    rate_hz: float,
    profile: Profile | None,
    samples: int,
    *inputs: Path,
    form: SampleFormat = CF32,
) -> Iterator[RecordingWriter]:
    """Yields a writer. The files appear only when the `with` block ends without an error.

    `samples` is the expected length, for the check of disk space. `inputs` are never overwritten.
    """
    paths = [path] if is_wav_name(path) else list(recording_paths(path))
    for each in paths:
        check_output(each, *inputs)
    if is_wav_name(path):
        check_wav(form, rate_hz, samples)
    check_space(paths[0], samples * form.sample_bytes)
    if is_wav_name(path):
        with replacing(path) as file:
            write_header(file, form, rate_hz, profile, samples)
            writer = RecordingWriter(file, form)
            yield writer
            if file.seekable():
                file.seek(0)
                write_header(file, form, rate_hz, profile, writer.samples)
    else:
        with replacing(paths[1]) as meta, replacing(paths[0]) as data:
            writer = RecordingWriter(data, form)
            yield writer
            writer.write_metadata(meta, rate_hz, profile)
