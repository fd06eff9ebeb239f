"""Writes SigMF recordings as a stream, so that memory use does not grow with their length."""

import contextlib
import json
from array import array
from pathlib import Path
from typing import IO, Any

from .. import __version__
from ..arrays import Array
from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import profile_to_mapping
from .samples import SampleFormat

FORMAT_VERSION = 1
DATA_SUFFIX = ".sigmf-data"
META_SUFFIX = ".sigmf-meta"
PROFILE_KEY = "zakotfs:profile"
VERSION_KEY = "zakotfs:format_version"
# An annotation takes up to about 80 bytes, so this many stay within the reader's limit of 256 MB.
MAX_BURSTS = 3_000_000


def recording_paths(path: Path) -> tuple[Path, Path]:
    """Returns the data and metadata files for a name with either suffix, or with none."""
    if path.name.endswith(".sigmf") or not path.name:
        raise InputError(f"a recording is written as a pair of files; name it NAME{DATA_SUFFIX}")
    stem = path.name.removesuffix(DATA_SUFFIX).removesuffix(META_SUFFIX)
    return path.with_name(stem + DATA_SUFFIX), path.with_name(stem + META_SUFFIX)


class RecordingWriter:
    """Writes samples, with an annotation for each burst and a capture for each unbroken run."""

    def __init__(self, file: IO[bytes], form: SampleFormat) -> None:
        self._file = file
        self._form = form
        self.samples = 0
        # This holds the first sample and the length of each burst, in turn.
        self.bursts = array("q")
        # These are the further keys of each capture segment, by its first sample.
        self.captures: dict[int, dict[str, Any]] = {0: {}}
        # These keys are added to the global object.
        self.fields: dict[str, Any] = {}

    def write(self, samples: Array) -> None:
        self._file.write(self._form.encode(samples))
        self.samples += len(samples)

    def write_metadata(self, file: IO[bytes], rate_hz: float, profile: Profile | None) -> None:
        fields = {
            "core:version": "1.2.0",
            "core:datatype": self._form.name,
            "core:sample_rate": rate_hz,
            "core:recorder": f"gr-zakotfs {__version__}",
            "core:extensions": [{"name": "zakotfs", "version": "1.0.0", "optional": True}],
            VERSION_KEY: FORMAT_VERSION,
        }
        if self._form.channels > 1:
            fields["core:num_channels"] = self._form.channels
        if profile:
            fields[PROFILE_KEY] = profile_to_mapping(profile)
        captures = [{"core:sample_start": at, **more} for at, more in self.captures.items()]
        metadata = {"global": fields | self.fields, "captures": captures}
        # Debian has no sigmf package, so an install by CMake may have to go without its check.
        with contextlib.suppress(ModuleNotFoundError):
            import sigmf

            sigmf.SigMFFile(metadata | {"annotations": []}).validate()
        # There may be millions of annotations, so they are streamed.
        file.write(json.dumps(metadata, indent=2)[:-2].encode() + b',\n  "annotations": [')
        separator = b""
        for start, count in zip(self.bursts[0::2], self.bursts[1::2], strict=True):
            if start + count <= self.samples:
                file.write(
                    b'%s\n    {"core:sample_start": %d, "core:sample_count": %d}'
                    % (separator, start, count)
                )
                separator = b","
        file.write(b"\n  ]\n}\n")
