"""The options that choose and set up a radio."""

import functools
from collections.abc import Callable
from typing import Any

import click

from .. import _kernels
from ..errors import InputError, check_number
from ..radio.usrp_settings import WIRE_FORMATS, RadioSettings
from .options import NUMBER, Choice

Command = Callable[..., None]
# An option is its flag and the keyword arguments of `click.option`.
_Option = tuple[str, dict[str, Any]]


def _text(flag: str, metavar: str, description: str) -> _Option:
    return flag, {"metavar": metavar, "help": description}


def _number(flag: str, metavar: str, description: str) -> _Option:
    return flag, {"type": NUMBER, "metavar": metavar, "help": description}


# The keys are the fields of RadioSettings.
_DEVICE = {"args": _text("--usrp", "ARGS", "UHD device arguments of the USRP, as in type=b200.")}
_ONE_DIRECTION = {
    "freq_hz": _number("--freq", "HZ", "Centre frequency of the radio, as in 2.45G or 2.45e9."),
    "gain_db": _number(
        "--gain",
        "DB",
        "Gain of the radio.  [default: the lowest to transmit, the middle of the range to receive]",
    ),
    "antenna": _text("--antenna", "NAME", "Antenna port of the radio, as in TX/RX or RX2."),
}
_BOTH_DIRECTIONS = {
    "tx_freq_hz": _number("--tx-freq", "HZ", "Frequency to transmit on, as in 2.41G or 2.41e9."),
    "tx_gain_db": _number("--tx-gain", "DB", "Transmit gain of the radio.  [default: the lowest]"),
    "tx_antenna": _text("--tx-antenna", "NAME", "Antenna port to transmit on.  [default: TX/RX]"),
    "rx_freq_hz": _number("--rx-freq", "HZ", "Frequency to receive on, as in 2.47G or 2.47e9."),
    "rx_gain_db": _number(
        "--rx-gain", "DB", "Receive gain of the radio.  [default: the middle of its range]"
    ),
    "rx_antenna": _text("--rx-antenna", "NAME", "Antenna port to receive on.  [default: RX2]"),
}
_SHARED = {
    "subdev": _text(
        "--subdev", "SPEC", "Daughterboard and front end to use, as in A:A (B210) or A:0 (X310)."
    ),
    "clock_source": _text(
        "--clock-source", "NAME", "Source of the 10 MHz reference: internal, external or gpsdo."
    ),
    "time_source": _text(
        "--time-source", "NAME", "Source of the PPS signal: internal, external or gpsdo."
    ),
    "lo_offset_hz": _number(
        "--lo-offset",
        "HZ",
        "Offset of the local oscillator, and so of its leakage, from the centre frequency.  "
        "[default: outside the signal's band]",
    ),
    "wire_format": (
        "--wire-format",
        {
            "type": Choice(WIRE_FORMATS),
            "help": "Sample format on the cable to the USRP, with 16, 12 or 8 bits for each of I "
            "and Q.  [default: sc16]",
        },
    ),
}
_SIMPLEX = _DEVICE | _ONE_DIRECTION | _SHARED
_DUPLEX = _DEVICE | _BOTH_DIRECTIONS | _SHARED


def radio_options(command: Command) -> Command:
    """Adds the options of a radio that works in one direction.

    The command gets them as `radio`, which is a RadioSettings, or None without --usrp.
    """

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = _take(_SIMPLEX, values)
        if given:
            if "freq_hz" not in given:
                raise InputError("--usrp needs --freq HZ, as in --freq 2.45G")
            check_number("--freq", given["freq_hz"], 0, 1e12)
        command(radio=RadioSettings(**given) if given else None, **values)

    return _add(_SIMPLEX, wrapper)


def duplex_options(command: Command) -> Command:
    """Adds the options of a radio that transmits on one frequency and receives on another.

    The command gets them as `radios`, which is the pair (transmit, receive), or None.
    """

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = _take(_DUPLEX, values)
        radios = (_settings_for("tx", given), _settings_for("rx", given)) if given else None
        command(radios=radios, **values)

    return _add(_DUPLEX, wrapper)


def _add(options: dict[str, _Option], command: Command) -> Command:
    for key, (flag, details) in reversed(options.items()):
        click.option(flag, key, **details)(command)
    return command


def _take(options: dict[str, _Option], values: dict[str, Any]) -> dict[str, Any]:
    """Removes the radio's options from `values`, and returns those that the user gave."""
    taken = {key: values.pop(key) for key in options}
    given = {key: value for key, value in taken.items() if value is not None}
    if given and "args" not in given:
        flag, _ = options[next(iter(given))]
        raise InputError(f"{flag} needs --usrp ARGS")
    if given:
        # An unplugged radio can make UHD throw in its own threads, which would abort the command.
        _kernels.park_failed_threads()
    return given


def _settings_for(direction: str, given: dict[str, Any]) -> RadioSettings:
    frequencies = {given.get("tx_freq_hz"), given.get("rx_freq_hz")} - {None}
    if len(frequencies) < 2:
        raise InputError("--usrp needs two frequencies, as in --tx-freq 2.41G --rx-freq 2.47G")
    check_number(f"--{direction}-freq", given[f"{direction}_freq_hz"], 0, 1e12)
    own = {key.removeprefix(f"{direction}_"): value for key, value in given.items()}
    return RadioSettings(**{key: value for key, value in own.items() if key in _SIMPLEX})


def describe(actual: dict[str, Any]) -> str:
    """Returns the lines that tell the user which settings are in force in one direction."""
    text = (
        f"Radio:    {actual['freq_hz'] / 1e6:.6f} MHz, {actual['rate_hz'] / 1e6:g} MS/s, "
        f"gain {actual['gain_db']:g} dB, antenna {actual['antenna']}, "
        f"LO offset {actual['lo_offset_hz'] / 1e6:.3g} MHz"
    )
    if actual["link_warning"]:
        text += f"\nWarning:  {actual['link_warning']}"
    return text
