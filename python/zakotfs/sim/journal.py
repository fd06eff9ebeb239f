"""The error counts of finished trials, kept on disk so that a sweep can resume."""

import hashlib
import re
from pathlib import Path

from .. import __version__
from .link import Trial

_ENTRY = re.compile(rb"^1 ([0-9a-f]{32}) (\d{1,9});\r?$", re.MULTILINE)


class Journal:
    """Lines of `1 DIGEST ERRORS;`: the format's version, a trial and its result.

    The digest covers all that decides the result, the program's version included, so a journal
    serves any later sweep. A line that an interruption cut short is ignored.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        saved = path.read_bytes() if path and path.exists() else b""
        self._errors = {digest.decode(): int(errors) for digest, errors in _ENTRY.findall(saved)}
        self._append("\n" if saved and not saved.endswith(b"\n") else "")

    def get(self, trial: Trial) -> int | None:
        return self._errors.get(_digest(trial))

    def add(self, trial: Trial, errors: int) -> None:
        digest = _digest(trial)
        self._errors[digest] = errors
        self._append(f"1 {digest} {errors};\n")

    def _append(self, text: str) -> None:
        if self._path:
            with self._path.open("a", encoding="ascii") as file:
                file.write(text)


def _digest(trial: Trial) -> str:
    return hashlib.blake2b(f"{__version__} {trial!r}".encode(), digest_size=16).hexdigest()
