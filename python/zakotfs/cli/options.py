"""Pieces of the command line that several subcommands share."""

import json
import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from ..errors import InputError
from ..output import STANDARD_OUTPUT, standard_output
from ..receive.own_receiver import is_own_receiver, load_receiver
from ..receive.slot_receiver import DEFAULT_RECEIVER, MAX_ANTENNAS, RECEIVERS
from ..text import parse_number
from ..waveform.profiles import DEFAULT_PROFILE


class _Number(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_number(str(value))
        except InputError as error:
            self.fail(str(error), param, ctx)


NUMBER = _Number()


class Choice(click.Choice):
    """A choice that is accepted in any letter case."""

    def __init__(self, choices: Iterable[str]) -> None:
        super().__init__(list(choices), case_sensitive=False)


PATH = click.Path(path_type=Path)


class _Receiver(click.ParamType):
    """A built-in receiver's name in any letter case, or FILE.py:NAME, which is loaded at once."""

    name = "receiver"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not is_own_receiver(value):
            return Choice(RECEIVERS).convert(value, param, ctx)
        with logs_to_stderr():
            load_receiver(value)
        return value


def receiver_option(default: str | None = DEFAULT_RECEIVER, allows_own: bool = True) -> Any:
    """Adds `--receiver`. With a default of None, the command chooses one for its profile."""
    shown = default or f"{DEFAULT_RECEIVER}; turbo with a profile for long delay and high Doppler"
    own = " FILE.py:NAME is your own, which that file assigns to NAME." if allows_own else ""
    return click.option(
        "--receiver",
        type=_Receiver() if allows_own else Choice(RECEIVERS),
        default=default,
        metavar="R",
        help="Use the paper's receiver (paper), one that estimates the channel over each whole "
        f"slot (slot), or one that also iterates with the decoder (turbo).{own}"
        f"  [default: {shown}]",
    )


antennas_option = click.option(
    "--antennas",
    type=click.IntRange(1, MAX_ANTENNAS),
    default=1,
    show_default=True,
    help="Use this many receive antennas.",
)
low_papr_option = click.option(
    "--low-papr",
    is_flag=True,
    help="Reduce the peak-to-average power ratio as far as the MCS allows, and send just under "
    "full scale. This raises the mean power by up to 10 dB at the same gain.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)


def profile_option(default: str = DEFAULT_PROFILE) -> Any:
    """Adds `--profile`, whose value is the text or None. `default` is shown in the help."""
    return click.option(
        "--profile",
        metavar="P",
        help="Use this waveform profile, given as a built-in name or a YAML file."
        f"  [default: {default}]",
    )


def progress_bar(total: int | None, unit: str) -> Any:
    """Returns a progress bar, which is drawn only if standard error is a terminal."""
    return tqdm(total=total, unit=unit, unit_scale=True, disable=None, leave=False)


def show(bar: Any, done: int) -> None:
    """Moves a progress bar to a position."""
    bar.update(done - bar.n)


def as_json(result: Any) -> str:
    """Returns strict JSON, in which NaN and infinity become null."""
    return json.dumps(finite(result), indent=2, allow_nan=False)


def print_result(result: Any, summary: str, is_json: bool) -> None:
    click.echo(as_json(result) if is_json else summary)


def claim_standard_output(out: Path | None) -> None:
    """With `--out -`, reserves standard output for the data and sends text to standard error."""
    if out == STANDARD_OUTPUT:
        if os.isatty(1):
            raise InputError("--out - would write to the terminal; add a pipe or a redirection")
        standard_output()
        os.dup2(2, 1)


@contextmanager
def logs_to_stderr() -> Iterator[None]:
    """Redirects standard output to standard error, to keep GNU Radio's log out of results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def finite(value: Any) -> Any:
    """Returns a copy in which NaN and infinity are replaced by None, at any depth."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
