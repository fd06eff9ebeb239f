"""The error counts of finished trials, kept on disk so that a sweep can resume."""

import contextlib
import functools
import hashlib
import json
import re
from pathlib import Path

from .fingerprint import Inputs, build_digest, file_digest
from .trial import Errors, Trial

_RESULT_LINE = re.compile(rb"^2 ([0-9a-f]{32}) ((?:\d{1,12} ?){2,4});\r?$", re.MULTILINE)
_INPUTS_LINE = re.compile(rb"^inputs (.*);\r?$", re.MULTILINE)


class Journal:
    """A text file of results, to which lines are only ever added.

    A line `2 DIGEST COUNTS;` holds the format's version, a trial's digest, and the fields of its
    `Errors`. The digest covers the trial's settings, this package's code and the files that a
    user's receiver depended on. A line `inputs JSON;` lists one such set of files with their
    digests. A saved result is used only if all of those are unchanged, so a journal can serve any
    later sweep. A line that an interruption cut short is ignored.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        text = path.read_bytes() if path and path.exists() else b""
        self._saved = {
            digest.decode(): Errors(*map(int, counts.split()))
            for digest, counts in _RESULT_LINE.findall(text)
        }
        self._listed_inputs = _unchanged_inputs(text)
        self._computed: dict[Trial, Errors] = {}
        self._reused: dict[Trial, Errors] = {}
        self._append("\n" if text and not text.endswith(b"\n") else "")

    @property
    def reused_slots(self) -> int:
        """The number of slots or bursts whose results came from an earlier run."""
        return sum(trial.count for trial in self._reused)

    @property
    def computed_slots(self) -> int:
        """The number of slots or bursts that this run simulated."""
        return sum(trial.count for trial in self._computed)

    def get(self, trial: Trial) -> Errors | None:
        """Returns a trial's result, or None if it has to be computed."""
        if trial in self._computed:
            return self._computed[trial]
        for inputs in self._listed_inputs if trial.has_own_receiver else [()]:
            errors = self._saved.get(_trial_digest(trial, inputs))
            if errors is not None:
                self._reused[trial] = errors
                return errors
        return None

    def add(self, trial: Trial, errors: Errors, inputs: Inputs = ()) -> None:
        """Saves a result. `inputs` are the files that a user's receiver had read by then."""
        self._computed[trial] = errors
        if inputs and inputs not in self._listed_inputs:
            self._listed_inputs.append(inputs)
            self._append(f"inputs {json.dumps(dict(inputs))};\n")
        counts = " ".join(str(int(count)) for count in errors)
        self._append(f"2 {_trial_digest(trial, inputs)} {counts};\n")

    def _append(self, text: str) -> None:
        if self._path:
            with self._path.open("a", encoding="ascii") as file:
                file.write(text)


def _unchanged_inputs(text: bytes) -> list[Inputs]:
    """Returns the sets of files in a journal whose content is still what it was."""
    current_digest = functools.cache(file_digest)
    found = []
    for line in _INPUTS_LINE.findall(text):
        with contextlib.suppress(ValueError, AttributeError, RecursionError):
            inputs = tuple(json.loads(line).items())
            if inputs and all(current_digest(path) == digest for path, digest in inputs):
                found.append(inputs)
    return found


def _trial_digest(trial: Trial, inputs: Inputs) -> str:
    # FILE.py:NAME may be relative, and mean another file when run from another folder.
    own_file = Path(trial.receiver.rpartition(":")[0]).resolve() if trial.has_own_receiver else ""
    description = f"{build_digest()} {own_file!r} {inputs!r} {trial!r}"
    return hashlib.blake2b(description.encode(), digest_size=16).hexdigest()
