"""The exception and the warning that users' mistakes raise, and the checks of their input."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Wrong usage or input. The message names the cause, and the command line exits with 2.

    Example:
        >>> from gnuradio import zakotfs
        >>> try:
        ...     zakotfs.Channel(1e6, antennas=3)
        ... except zakotfs.InputError as error:
        ...     print(error)
        antennas must be a whole number from 1 to 2, not 3
    """


class ProfileWarning(UserWarning):
    """A profile loads, as it did in earlier releases, but cannot work at its own design limits."""


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Returns `value` if it is one of `choices`. Otherwise the error suggests the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    near = difflib.get_close_matches(str(value), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}")


def check_integer(what: str, value: object, low: int, high: int) -> int:
    """Returns `value` as an int if it is a whole number from `low` to `high`."""
    number = _real(value)
    if not (low <= number <= high and number == int(number)):
        raise InputError(f"{what} must be a whole number from {low} to {high}, not {value!r}")
    return int(number)


def check_number(what: str, value: object, low: float, high: float) -> float:
    """Returns `value` as a float if it lies from `low` to `high`."""
    number = _real(value)
    if not low <= number <= high:
        raise InputError(f"{what} must be a number from {low:g} to {high:g}, not {value!r}")
    return number


def check_flag(what: str, value: object) -> bool:
    """Return `value` as a bool, or raise InputError if it is neither true nor false."""
    if value not in (True, False):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def _real(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf
