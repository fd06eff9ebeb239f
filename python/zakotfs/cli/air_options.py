"""The options that add interference, an amplifier and a second antenna to a simulated channel."""

import functools
from typing import Any

import click

from ..channels.amplifier import AMPLIFIERS
from ..errors import InputError, check_choice, check_number
from ..text import parse_number
from .options import NUMBER, antennas_option

Impairments = tuple[tuple[str, Any], ...]  # These are `Channel`'s keywords and their values.

_INTERFERERS = {
    "tones": (
        "--tone",
        "HZ:DB",
        "Add an interfering tone at this offset and level over the signal, as in 112k:10.",
    ),
    "bands": (
        "--band",
        "HZ:WIDTH:DB",
        "Add a band of noise with this centre, width and level over the signal, as in 200k:50k:10.",
    ),
    "pulses": (
        "--pulses",
        "WIDTH:PERIOD:DB",
        "Add pulses of noise with this width, period and level over the signal, as in 10u:1m:20.",
    ),
}


def air_options(command: Any) -> Any:
    """Adds the options, and passes the command their values as `impairments` and `antennas`."""

    @functools.wraps(command)
    def with_impairments(amplifier: str | None, correlation: float | None, **values: Any) -> Any:
        found: dict[str, Any] = {}
        if values["antennas"] > 1:
            correlation = check_number("--correlation", correlation or 0, 0, 1)
            found |= {"antennas": values["antennas"], "correlation": correlation}
        elif correlation is not None:
            raise InputError("--correlation needs --antennas 2")
        for key, (flag, form, _) in _INTERFERERS.items():
            texts = values.pop(key)
            if texts:
                found[key] = tuple(_numbers(flag, form, text) for text in texts)
        if amplifier is not None:
            model, colon, backoff = amplifier.partition(":")
            found["amplifier"] = check_choice("amplifier", model.lower(), AMPLIFIERS)
            if colon:
                found["backoff_db"] = parse_number(backoff)
        return command(impairments=tuple(found.items()), **values)

    decorated = click.option(
        "--amplifier",
        metavar="MODEL[:DB]",
        help=f"Send through a power amplifier model, {' or '.join(AMPLIFIERS)}, with this input "
        "back-off.  [default back-off: 8]",
    )(with_impairments)
    for key, (flag, form, text) in reversed(_INTERFERERS.items()):
        decorated = click.option(flag, key, metavar=form, multiple=True, help=text)(decorated)
    correlation = click.option(
        "--correlation",
        type=NUMBER,
        metavar="R",
        help="Correlate the two antennas' fading by this factor, from 0 to 1.  [default: 0]",
    )
    return antennas_option(correlation(decorated))


def _numbers(flag: str, form: str, text: str) -> tuple[float, ...]:
    if text.count(":") != form.count(":"):
        raise InputError(f"{flag} is written {form}, not {text!r}")
    return tuple(map(parse_number, text.split(":")))
