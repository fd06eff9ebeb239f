"""Reads the numbers of one table, which may have decimal commas and thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ..errors import InputError

# A value such as 1,250 or 1.250 is either a decimal fraction or has a thousands separator.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Each pattern is a number with this decimal mark. Its thousands may be set off by the other mark,
# by spaces or by apostrophes.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,3})?"
    )
    for mark, other in (".,", ",.")
}
# The sign of an imaginary part follows a digit or a decimal mark, unlike that of an exponent.
_COMPLEX = re.compile(r"\(?(?:(.*[\d.,])(?=[+-]))?(.+)[ij]\)?")


class DecimalMarks:
    """Parses a table's numbers. Those that show their decimal mark settle it for the others."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        self._marks: set[str] = set()
        for cell in cells:
            readings = _readings(_plain(cell))
            if len(readings) == 1:
                self._marks |= readings.keys()
        # A spreadsheet that separates the columns by commas writes decimal points.
        if not self._marks and separator == ",":
            self._marks = {"."}

    def number(self, cell: str) -> float:
        text = _plain(cell)
        readings = _readings(text)
        if not readings:
            raise InputError(f"{cell!r} is not a number")
        if len(readings) == 1 or not _AMBIGUOUS.fullmatch(text):
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        low, high = sorted(readings.values(), key=abs)
        raise InputError(
            f"{cell!r} may mean {low:g} or {high:g}; write it without a thousands separator, or "
            "with a fourth decimal"
        )

    def complex_number(self, cell: str) -> complex:
        """Parses 0.3-0.1j or 0.3-0.1i, as Python, MATLAB and spreadsheets write them."""
        match = _COMPLEX.fullmatch(_plain(cell).replace(" ", ""))
        if not match:
            raise InputError(f"{cell!r} is not a number")
        return complex(self.number(match[1] or "0"), self.number(match[2]))


def _plain(cell: str) -> str:
    """Replaces typographic signs, and the accountant's (3.5) and 3.5- for negative numbers."""
    text = unicodedata.normalize("NFKC", cell).translate(str.maketrans("\u2212\u2013\u2019", "--'"))
    # A leading apostrophe marks a spreadsheet's cell as text.
    return re.sub(r"^\(([\d., ']+)\)$|^([\d., ']+)-$", r"-\1\2", text.strip().removeprefix("'"))


def _readings(text: str) -> dict[str, float]:
    """Returns the value for each decimal mark with which the text is a finite number."""
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text):
            value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value
    return found
