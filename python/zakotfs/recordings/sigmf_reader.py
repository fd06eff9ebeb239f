"""Reads SigMF recordings as a stream, from a pair of files or from an archive."""

import contextlib
import difflib
import json
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..arrays import Array
from ..errors import InputError, check_integer, check_number
from ..text import decode_text, parse_number
from .samples import Recording, SampleFormat
from .sigmf_writer import DATA_SUFFIX, FORMAT_VERSION, META_SUFFIX, PROFILE_KEY, VERSION_KEY
from .streams import open_input, pieces

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
# The metadata is parsed in memory, so its size is limited.
_MAX_META_BYTES = 256 << 20
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
# These are the global keys that are read, each with the value that applies when it is absent.
_DEFAULTS = {"core:datatype": None, "core:sample_rate": None, PROFILE_KEY: None}
_DEFAULTS_OF_COUNTS = {"core:num_channels": 1, "core:trailing_bytes": 0}
# These valid keys resemble the ones above, and must not be taken for misspellings.
_OTHER_CORE_KEYS = ("dataset", "data_doi", "sample_count", "sample_start")
# This similarity ratio of difflib was chosen by trial.
_LEAST_RESEMBLANCE = 0.75


def open_pair(meta_path: Path, wanted: range, stack: contextlib.ExitStack) -> Recording:
    with meta_path.open("rb") as file:
        metadata = _Metadata(file, str(meta_path), wanted)
    name = meta_path.name[: -len(META_SUFFIX)] + DATA_SUFFIX
    data_path = meta_path.with_name(Path(str(metadata.dataset or "")).name or name)
    if not data_path.exists():
        raise InputError(f"{meta_path} describes {data_path.name}, which is not beside it")
    data = stack.enter_context(open_input(data_path))
    size = data_path.stat().st_size if data_path.is_file() else None
    return metadata.recording(data, size, (meta_path, data_path))


def open_archive(path: Path, wanted: range, stack: contextlib.ExitStack) -> Recording:
    """Opens the one recording in an archive. It is read in place, and nothing is extracted."""
    try:
        opener: Any
        if path.name.lower().endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            sizes = {member.filename: member.file_size for member in zipped.infolist()}
            opener = zipped.open
        else:
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
            sizes = {member.name: member.size for member in tar if member.isfile()}
            opener = tar.extractfile
        # macOS adds a file whose name starts with "._" beside each real one.
        names = [n for n in sizes if n.endswith(META_SUFFIX) and not Path(n).name.startswith("._")]
        if len(names) != 1:
            raise InputError(f"{path} holds {len(names)} recordings; unpack it and name one")
        data_name = names[0].removesuffix(META_SUFFIX) + DATA_SUFFIX
        if data_name not in sizes:
            raise InputError(f"{path} holds {names[0]} but not {data_name}")
        metadata = _Metadata(opener(names[0]), f"{path}: {names[0]}", wanted)
        return metadata.recording(opener(data_name), sizes[data_name], (path,))
    except (*_DAMAGE, RuntimeError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(f"{path} is not a whole SigMF archive: {cause}") from None


class _Metadata:
    """The checked contents of a metadata file. `name` stands for it in error messages."""

    def __init__(self, file: IO[bytes], name: str, wanted: range) -> None:
        self._name = name
        saved = file.read(_MAX_META_BYTES + 1)
        if len(saved) > _MAX_META_BYTES:
            raise InputError(f"{name} is larger than the limit of {_MAX_META_BYTES >> 20} MB")
        text = decode_text(saved, name)
        try:
            root = json.loads(text, object_hook=_unless_annotation)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}") from None
        try:
            self._read(root, wanted)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def _read(self, root: Any, wanted: range) -> None:
        fields = root.get("global") if isinstance(root, dict) else None
        if not isinstance(fields, dict):
            found = ", ".join(map(repr, root)) if isinstance(root, dict) else "no keys"
            raise InputError(f"SigMF metadata has a 'global' object; this has {found[:200]}")
        version = _integer(fields, VERSION_KEY, FORMAT_VERSION, 1)
        if version > FORMAT_VERSION:
            raise InputError(f"recording format {version} needs a newer gr-zakotfs")
        _check_spelling(fields)
        if "core:datatype" not in fields:
            raise InputError("core:datatype is missing")
        channels = _integer(fields, "core:num_channels", 1, 1)
        self._format = SampleFormat(fields["core:datatype"], channels, wanted)
        captures = root.get("captures")
        captures = [c for c in captures if isinstance(c, dict)] if type(captures) is list else []
        # Drafts of SigMF had the rate in each capture.
        rate = _number((captures[0] if captures else {}) | fields, "core:sample_rate")
        self._rate_hz = None if rate is None else check_number("core:sample_rate", rate, 1, 1e12)
        self._profile = fields.get(PROFILE_KEY)
        if isinstance(self._profile, str):
            self._profile = {"base": self._profile, "name": self._profile}
        if not isinstance(self._profile, dict | None):
            raise InputError(f"{PROFILE_KEY} must hold a profile's keys, not {self._profile!r}")
        self.dataset = fields.get("core:dataset")
        self._trailing_bytes = _integer(fields, "core:trailing_bytes")
        # Each of these is a sample index, and the number of bytes to skip before that sample.
        self._headers = sorted(
            (_integer(capture, "core:sample_start"), _integer(capture, "core:header_bytes"))
            for capture in captures
            if _integer(capture, "core:header_bytes")
        )

    def recording(self, data: IO[bytes], size: int | None, files: tuple[Path, ...]) -> Recording:
        samples = None
        if size is not None:
            size -= self._trailing_bytes + sum(length for _, length in self._headers)
            samples = max(size, 0) // self._format.sample_bytes
        return Recording(self._chunks(data, samples), self._rate_hz, samples, files, self._profile)

    def _chunks(self, data: IO[bytes], samples: int | None) -> Iterator[Array]:
        def read(count: int | None) -> Iterator[Array]:
            size = None if count is None else count * self._format.sample_bytes
            return self._format.read(pieces(data, self._format.chunk_bytes, size))

        done = 0
        try:
            for start, length in self._headers:
                if samples is None or start < samples:
                    yield from read(start - done)
                    data.seek(length, 1)
                    done = start
            yield from read(None if samples is None else samples - done)
        except _DAMAGE as error:
            raise InputError(f"the samples of {self._name} are damaged: {error}") from None


def _unless_annotation(found: dict[str, Any]) -> dict[str, Any] | None:
    """Drops an annotation while it is parsed. They are not needed, and there may be millions."""
    is_read = found.keys() & {"core:datatype", "core:sample_rate", "core:header_bytes"}
    return None if "core:sample_count" in found and not is_read else found


def _check_spelling(fields: dict[str, Any]) -> None:
    """Raises an InputError for a misspelt key that would change how the samples are read.

    A key counts as misspelt if it nearly has the name of an absent key, and has either that key's
    namespace or none.
    """
    for wanted, default in (_DEFAULTS | _DEFAULTS_OF_COUNTS).items():
        if wanted in fields:
            continue
        space, name = wanted.split(":")
        for key, value in fields.items():
            its_space, _, its_name = key.lower().rpartition(":")
            is_ours = _resembles(its_space, space) if its_space else space == "core"
            is_near = its_name not in _OTHER_CORE_KEYS and _resembles(its_name, name)
            if is_ours and is_near and value != default:
                raise InputError(f"unknown key {key!r}. Did you mean {wanted!r}?")


def _resembles(found: str, wanted: str) -> bool:
    return bool(difflib.get_close_matches(wanted, [found], 1, _LEAST_RESEMBLANCE))


def _number(fields: dict[str, Any], key: str) -> Any:
    value = fields.get(key)
    try:
        return parse_number(value) if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _integer(fields: dict[str, Any], key: str, default: int = 0, least: int = 0) -> int:
    value = _number(fields, key)
    return default if value is None else check_integer(key, value, least, 2**53)
