"""Reads a user's own channel from a file, whose kind is told by its content."""

import os
from pathlib import Path

from ..errors import InputError
from ..text import decode_text
from .array_files import is_array_file, read_array_file
from .impulse_response import MAX_VALUES, ImpulseResponse
from .paths import PathList, paths_in_json
from .paths_csv import paths_in_csv

OwnChannel = PathList | ImpulseResponse

# The largest impulse response takes 16 bytes a value in double precision, and its file may hold
# as much again in other variables.
MAX_FILE_BYTES = 2 * 16 * MAX_VALUES
# The output of `zakotfs sound --json` has a few kilobytes for each burst.
_MAX_JSON_BYTES = 64 << 20
# This leaves a thousand characters for each path of a table.
_MAX_TABLE_BYTES = 1 << 20
_TABLE_SUFFIXES = (".csv", ".tsv")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


def load_channel(
    file: str | os.PathLike[str],
    time_spacing_s: float | None = None,
    delay_spacing_s: float | None = None,
) -> OwnChannel:
    """Returns the paths or the impulse response in a file. A given spacing overrides the file's."""
    path = Path(file).expanduser()
    if path.suffix.lower() in _WORKBOOK_SUFFIXES:
        raise InputError(f"{path} is a workbook; save its sheet of paths as CSV")
    data = _read(path)
    if is_array_file(path, data):
        found = read_array_file(path, data, time_spacing_s, delay_spacing_s)
    else:
        found = _read_text_file(path, data)
    if isinstance(found, PathList) and (time_spacing_s, delay_spacing_s) != (None, None):
        raise InputError(f"{path} is a list of paths, and only an impulse response has spacings")
    return found


def _read(path: Path) -> bytes:
    try:
        _check_size(path, path.stat().st_size, MAX_FILE_BYTES)
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)  # A pipe has no size to check beforehand.
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    _check_size(path, len(data), MAX_FILE_BYTES)
    if not data:
        raise InputError(f"{path} is empty")
    return data


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes for its kind")


def _read_text_file(path: Path, data: bytes) -> PathList:
    _check_size(path, len(data), _MAX_JSON_BYTES)
    try:
        text = decode_text(data, str(path))
    except InputError:
        # Spreadsheets also save in the system's code page. Digits and the usual names are ASCII in
        # all of those, and a unit that is decoded wrongly is refused later.
        text = data.decode("cp1252", "replace").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{path} is not a channel's file: it is not JSON, CSV, .npy, .npz or .mat")
    suffix = path.suffix.lower()
    if suffix == ".json" or (suffix not in _TABLE_SUFFIXES and text.lstrip()[:1] in ("[", "{")):
        return paths_in_json(text, path)
    _check_size(path, len(text), _MAX_TABLE_BYTES)
    return paths_in_csv(text, path)
