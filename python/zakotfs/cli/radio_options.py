"""The options that choose and set up a radio."""

import functools
import signal
import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

from .. import _kernels
from ..errors import InputError, check_number
from ..radio.usrp_settings import WIRE_FORMATS, RadioSettings
from ..text import parse_number
from .options import NUMBER, Choice

Command = Callable[..., None]
# An option is its flag and the keyword arguments of `click.option`.
_Option = tuple[str, dict[str, Any]]

# No crystal is this far off, so a larger value is a mistake.
_MAX_PPM = 1000
# A thread that serves the radio gets the GIL within this time. Python's default of 5 ms is most of
# what a Pluto's transmit buffers hold.
_SWITCH_INTERVAL_S = 0.001


class _Gain(click.ParamType):
    """An overall gain in dB, or the gains of named stages, as in LNA=16,VGA=20."""

    name = "gain"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            if "=" not in str(value):
                return parse_number(str(value))
            return {name: parse_number(gain) for name, gain in _pairs(value.split(",")).items()}
        except InputError as error:
            self.fail(str(error), param, ctx)


GAIN = _Gain()


def _pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"{text!r} is not of the form NAME=VALUE")
        pairs[key.strip()] = value.strip()
    return pairs


def _gain(flag: str, description: str, default: str) -> _Option:
    stages = "With --soapy it may name stages, as in LNA=16,VGA=20."
    return flag, {
        "type": GAIN,
        "metavar": "DB",
        "help": f"{description} {stages}  [default: {default}]",
    }


def _text(flag: str, metavar: str, description: str) -> _Option:
    return flag, {"metavar": metavar, "help": description}


def _number(flag: str, metavar: str, description: str) -> _Option:
    return flag, {"type": NUMBER, "metavar": metavar, "help": description}


# The keys are the fields of RadioSettings, except that `soapy` becomes `args` and `is_soapy`.
_DEVICE = {
    "args": _text("--usrp", "ARGS", "UHD device arguments of the USRP, as in type=b200."),
    "soapy": _text(
        "--soapy", "ARGS", "SoapySDR device arguments of another radio, as in driver=hackrf."
    ),
}
_ONE_DIRECTION = {
    "freq_hz": _number("--freq", "HZ", "Centre frequency of the radio, as in 2.45G or 2.45e9."),
    "gain_db": _gain(
        "--gain", "Gain of the radio.", "the lowest to transmit, the middle of the range to receive"
    ),
    "antenna": _text("--antenna", "NAME", "Antenna port of the radio, as in TX/RX or RX2."),
}
_BOTH_DIRECTIONS = {
    "tx_freq_hz": _number("--tx-freq", "HZ", "Frequency to transmit on, as in 2.41G or 2.41e9."),
    "tx_gain_db": _gain("--tx-gain", "Transmit gain of the radio.", "the lowest"),
    "tx_antenna": _text("--tx-antenna", "NAME", "Antenna port to transmit on.  [default: TX/RX]"),
    "rx_freq_hz": _number("--rx-freq", "HZ", "Frequency to receive on, as in 2.47G or 2.47e9."),
    "rx_gain_db": _gain("--rx-gain", "Receive gain of the radio.", "the middle of its range"),
    "rx_antenna": _text(
        "--rx-antenna", "NAME", "Antenna port to receive on.  [default: RX2, or TX/RX with --role]"
    ),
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
_SOAPY = {
    "ppm": _number(
        "--ppm", "PPM", "Error of the --soapy radio's oscillator, positive if fast.  [default: 0]"
    ),
    "device_rate_hz": _number(
        "--device-rate",
        "HZ",
        "Sample rate at which the --soapy radio runs.  [default: chosen to suit the profile]",
    ),
    "driver_settings": (
        "--setting",
        {
            "metavar": "KEY=VALUE",
            "multiple": True,
            "help": "Setting of the SoapySDR driver, as in biastee=true. It may be repeated.",
        },
    ),
}
_SECOND_DEVICE = {
    "rx_args": _text(
        "--rx-soapy",
        "ARGS",
        "SoapySDR device arguments of a second radio, which receives while --soapy transmits.",
    ),
    "rx_ppm": _number("--rx-ppm", "PPM", "Error of the --rx-soapy radio's oscillator, in ppm."),
}
_USRP_ONLY = ("subdev", "wire_format")
_SIMPLEX = _DEVICE | _ONE_DIRECTION | _SHARED | _SOAPY
_SHARED_FREQUENCY = {
    "freq_hz": _number("--freq", "HZ", "The one frequency of a link with --role, as in 2.45G."),
}
_DUPLEX = _DEVICE | _SHARED_FREQUENCY | _BOTH_DIRECTIONS | _SHARED | _SOAPY | _SECOND_DEVICE


def radio_options(command: Command) -> Command:
    """Adds the options of a radio that works in one direction.

    The command gets them as `radio`, which is a RadioSettings, or None without a radio.
    """
    return _one_frequency(_SIMPLEX, command)


def loop_options(command: Command) -> Command:
    """Works like `radio_options`, for a command that may also receive what it transmits."""
    return _one_frequency(_SIMPLEX | _SECOND_DEVICE, command)


def _one_frequency(options: dict[str, _Option], command: Command) -> Command:
    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = _take(options, values)
        if given:
            if "freq_hz" not in given:
                raise InputError(f"{_flag(given)} needs --freq HZ, as in --freq 2.45G")
            check_number("--freq", given["freq_hz"], 0, 1e12)
        command(radio=RadioSettings(**given) if given else None, **values)

    return _add(options, wrapper)


def duplex_options(command: Command) -> Command:
    """Adds the options of a radio that transmits and receives.

    It has one frequency if the command is given a `role`, and otherwise two. The command gets the
    options as `radios`, which is the pair (transmit, receive), or None.
    """

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = _take(_DUPLEX, values)
        if given:
            given = _with_frequencies(given, is_shared=bool(values["role"]))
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
    given = {key: value for key, value in taken.items() if value not in (None, ())}
    if not given:
        return given
    if "args" in given and "soapy" in given:
        raise InputError("give either --usrp or --soapy")
    for key in given:
        flag, _ = options[key]
        if key in _SOAPY | _SECOND_DEVICE and "soapy" not in given:
            raise InputError(f"{flag} needs --soapy ARGS")
        if key in _USRP_ONLY and "args" not in given:
            raise InputError(f"{flag} needs --usrp ARGS")
        if "args" not in given and "soapy" not in given:
            raise InputError(f"{flag} needs --usrp ARGS or --soapy ARGS")
    # An unplugged radio can make a driver throw in its own threads, which would abort the command.
    _kernels.park_failed_threads()
    return _for_soapy(given) if "soapy" in given else given


def _for_soapy(given: dict[str, Any]) -> dict[str, Any]:
    """Checks the options of a SoapySDR radio, and prepares the process to serve one."""
    if "rx_ppm" in given and "rx_args" not in given:
        raise InputError(
            "--rx-ppm needs --rx-soapy ARGS; --ppm corrects both directions of a radio"
        )
    check_number("--ppm", given.get("ppm", 0), -_MAX_PPM, _MAX_PPM)
    check_number("--rx-ppm", given.get("rx_ppm", 0), -_MAX_PPM, _MAX_PPM)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # These radios stay in transmit mode if the process dies, so it must get to close them.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    others = {key: value for key, value in given.items() if key != "soapy"}
    settings = _pairs(given.get("driver_settings", ()))
    return others | {"args": given["soapy"], "is_soapy": True, "driver_settings": settings}


def _flag(given: dict[str, Any]) -> str:
    return "--soapy" if "is_soapy" in given else "--usrp"


def _with_frequencies(given: dict[str, Any], is_shared: bool) -> dict[str, Any]:
    """Checks that the frequencies suit the kind of link, and gives each direction its own."""
    separate = {given.get("tx_freq_hz"), given.get("rx_freq_hz")} - {None}
    if not is_shared:
        if "freq_hz" in given:
            raise InputError("--freq needs --role hub or --role station")
        if len(separate) < 2:
            raise InputError(
                f"{_flag(given)} needs two frequencies, as in --tx-freq 2.41G --rx-freq 2.47G"
            )
        return given
    if separate or "freq_hz" not in given:
        raise InputError(
            "--role needs one frequency, as in --freq 2.45G, and no --tx-freq or --rx-freq"
        )
    freq_hz = check_number("--freq", given["freq_hz"], 0, 1e12)
    others = {key: value for key, value in given.items() if key != "freq_hz"}
    # A USRP switches its TX/RX port to the transmitter for each burst, so one antenna serves both.
    return {"rx_antenna": "TX/RX"} | others | {"tx_freq_hz": freq_hz, "rx_freq_hz": freq_hz}


def _settings_for(direction: str, given: dict[str, Any]) -> RadioSettings:
    check_number(f"--{direction}-freq", given[f"{direction}_freq_hz"], 0, 1e12)
    shared = {key: value for key, value in given.items() if key not in _BOTH_DIRECTIONS}
    own: dict[str, Any] = {key: given.get(f"{direction}_{key}") for key in _ONE_DIRECTION}
    return RadioSettings(**shared, **own)


def describe(actual: dict[str, Any]) -> str:
    """Returns the lines that tell the user which settings are in force in one direction."""
    text = (
        f"Radio:    {actual['freq_hz'] / 1e6:.6f} MHz, {actual['rate_hz'] / 1e6:g} MS/s, "
        f"gain {actual['gain_db']:g} dB, antenna {actual['antenna']}, "
        f"LO offset {actual['lo_offset_hz'] / 1e6:.3g} MHz"
    )
    if "device" in actual:
        stages = ",".join(f"{name}={db:g}" for name, db in actual["stage_gains_db"].items())
        text += (
            f"\nDevice:   {actual['device']} at {actual['device_rate_hz'] / 1e6:g} MS/s, "
            f"gains {stages or 'not named'}, corrected by {actual['ppm']:g} ppm"
        )
    if actual["link_warning"]:
        text += f"\nWarning:  {actual['link_warning']}"
    return text


def describe_offset(actual: dict[str, Any], settings: RadioSettings) -> list[str]:
    """Returns the line with the correction that the receiver measured, if it measured one."""
    if "measured_ppm" not in actual:
        return []
    flag = "--ppm" if settings.rx_args is None else "--rx-ppm"
    return [
        f"Offset:   the signal was {actual['offset_hz'] / 1e3:+.1f} kHz off; next time give "
        f"{flag} {actual['measured_ppm']:.1f} at this station only"
    ]
