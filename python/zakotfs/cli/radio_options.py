"""The options that choose and set up a USRP."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ..errors import InputError, check_number
from ..radio.usrp_settings import WIRE_FORMATS, RadioSettings
from .options import NUMBER, Choice

_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "args": ("--usrp", {"metavar": "ARGS", "help": "UHD device arguments, as in type=b200."}),
    "freq_hz": ("--freq", {"type": NUMBER, "metavar": "HZ", "help": "As in 2.45G or 2.45e9."}),
    "gain_db": (
        "--gain",
        {"type": NUMBER, "metavar": "DB", "help": "[default: lowest to send, middle to receive]"},
    ),
    "antenna": ("--antenna", {"metavar": "NAME", "help": "As in TX/RX or RX2."}),
    "subdev": ("--subdev", {"metavar": "SPEC", "help": "As in A:A (B210) or A:0 (X310)."}),
    "clock_source": ("--clock-source", {"metavar": "NAME", "help": "internal, external or gpsdo."}),
    "time_source": ("--time-source", {"metavar": "NAME", "help": "Likewise."}),
    "lo_offset_hz": (
        "--lo-offset",
        {
            "type": NUMBER,
            "metavar": "HZ",
            "help": "Moves the LO's leakage.  [default: out of the band]",
        },
    ),
    "wire_format": ("--wire-format", {"type": Choice(WIRE_FORMATS), "help": "[default: sc16]"}),
}


def radio_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and passes them on as `radio`: a RadioSettings, or None without --usrp."""

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = {key: value for key in _OPTIONS if (value := values.pop(key)) is not None}
        if given and "args" not in given:
            raise InputError(f"{_OPTIONS[next(iter(given))][0]} needs --usrp ARGS")
        if given and "freq_hz" not in given:
            raise InputError("--usrp needs --freq HZ, as in --freq 2.45G")
        if given:
            check_number("--freq", given["freq_hz"], 0, 1e12)
        command(radio=RadioSettings(**given) if given else None, **values)

    for key, (flag, details) in reversed(_OPTIONS.items()):
        click.option(flag, key, **details)(wrapper)
    return wrapper


_DUPLEX = {
    key: option for key, option in _OPTIONS.items() if key not in ("freq_hz", "gain_db", "antenna")
}
for _way, _gain, _port in (("tx", "lowest", "TX/RX"), ("rx", "middle", "RX2")):
    _DUPLEX |= {
        f"{_way}_freq_hz": (f"--{_way}-freq", _OPTIONS["freq_hz"][1]),
        f"{_way}_gain_db": (
            f"--{_way}-gain",
            _OPTIONS["gain_db"][1] | {"help": f"[default: {_gain}]"},
        ),
        f"{_way}_antenna": (
            f"--{_way}-antenna",
            {"metavar": "NAME", "help": f"[default: {_port}]"},
        ),
    }


def duplex_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same for a radio that sends and receives. `radios` is the pair of settings, or None."""

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = {key: value for key in _DUPLEX if (value := values.pop(key)) is not None}
        if given and "args" not in given:
            raise InputError(f"{_DUPLEX[next(iter(given))][0]} needs --usrp ARGS")
        command(radios=(_one_way("tx", given), _one_way("rx", given)) if given else None, **values)

    for key, (flag, details) in reversed(_DUPLEX.items()):
        click.option(flag, key, **details)(wrapper)
    return wrapper


def _one_way(way: str, given: dict[str, Any]) -> RadioSettings:
    if (
        not given.keys() >= {"tx_freq_hz", "rx_freq_hz"}
        or given["tx_freq_hz"] == given["rx_freq_hz"]
    ):
        raise InputError("--usrp needs two frequencies, as in --tx-freq 2.41G --rx-freq 2.47G")
    check_number(f"--{way}-freq", given[f"{way}_freq_hz"], 0, 1e12)
    own = {key.removeprefix(f"{way}_"): value for key, value in given.items()}
    return RadioSettings(**{key: value for key, value in own.items() if key in _OPTIONS})


def describe(actual: dict[str, Any]) -> str:
    return (
        f"Radio:    {actual['freq_hz'] / 1e6:.6f} MHz, {actual['rate_hz'] / 1e6:g} MS/s, "
        f"gain {actual['gain_db']:g} dB, antenna {actual['antenna']}, "
        f"LO offset {actual['lo_offset_hz'] / 1e6:.3g} MHz"
    ) + (f"\nWarning:  {warning}" if (warning := actual["link_warning"]) else "")
