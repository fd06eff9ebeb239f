"""The options that say how a recording is to be read."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from ..errors import check_number
from ..recordings.playback import Reading
from .options import NUMBER

__all__ = ["Reading", "recording_options"]

_OPTIONS = (
    click.option(
        "--format",
        "datatype",
        metavar="F",
        help="Sample format of a raw recording, such as cf32, ci16, ci16_be or cu8; "
        "or wav for a WAV file on standard input.",
    ),
    click.option(
        "--rate",
        "rate_hz",
        type=NUMBER,
        metavar="HZ",
        help="Sample rate of the recording.  [default: the one it states, or else the profile's]",
    ),
    click.option(
        "--channel",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Channel to read from a recording that has several, counted from 0.",
    ),
    click.option(
        "--offset",
        "offset_hz",
        type=NUMBER,
        metavar="HZ",
        help="Frequency of the signal relative to the recording's centre.  [default: search]",
    ),
    click.option(
        "--swap-iq",
        is_flag=True,
        help="Swap I and Q of the recording, which mirrors its spectrum.  [default: search]",
    ),
)


def recording_options(command: Callable[..., None]) -> Any:
    """Passes the options to a command as one argument, `reading`."""

    @functools.wraps(command)
    def with_reading(**values: Any) -> None:
        chosen = {field.name: values.pop(field.name) for field in dataclasses.fields(Reading)}
        reading = Reading(**chosen)
        if reading.rate_hz is not None:
            check_number("--rate", reading.rate_hz, 1, 1e12)
        command(reading=reading, **values)

    for option in reversed(_OPTIONS):
        option(with_reading)
    return with_reading
