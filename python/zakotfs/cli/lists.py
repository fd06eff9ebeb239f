"""Parses options that take several values."""

from collections.abc import Collection, Sequence

from ..errors import InputError, check_choice, check_number
from ..text import parse_number

_MAX_POINTS = 200


def names(
    what: str, text: str | None, choices: Collection[str], default: Sequence[str]
) -> list[str]:
    """Parses choices that are separated by commas, in any letter case, and drops repeats."""
    if text is None:
        return list(default)
    spelled = {choice.lower(): choice for choice in choices}
    parts = (spelled.get(part.strip().lower(), part) for part in text.split(","))
    return list(dict.fromkeys(check_choice(what, part, choices) for part in parts))


def levels(flag: str, text: str, low: float, high: float) -> list[float]:
    """Parses numbers and FIRST:LAST:STEP ranges, separated by commas, and drops repeats."""
    found = []
    for part in text.split(","):
        numbers = [parse_number(number) for number in part.split(":")]
        if len(numbers) > 1:
            first, last, step = [*numbers, 1][:3]
            if len(numbers) > 3 or not (step > 0 and 0 <= last - first < step * _MAX_POINTS):
                raise InputError(
                    f"{flag} {part} must be FIRST:LAST:STEP, rising, in at most {_MAX_POINTS} steps"
                )
            # The margin keeps LAST in the range despite rounding, as in 0:0.3:0.1.
            count = int((last - first) / step + 1e-9) + 1
            digits = 9 if step > 1e-4 else 15
            numbers = [round(first + index * step, digits) for index in range(count)]
        found += [check_number(flag, number, low, high) for number in numbers]
    return list(dict.fromkeys(found))
