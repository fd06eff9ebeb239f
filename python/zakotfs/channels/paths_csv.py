"""Reads a table of paths from CSV, as spreadsheets save it.

The header row names each column's quantity and unit. The separator is whichever one makes such a
header, and the rows above it are titles. A value that could mean two things is refused.
"""

import cmath
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .paths import MAX_PATHS, PathList, path_list
from .table_numbers import DecimalMarks

_SEPARATORS = "\t;,| "
_EXAMPLE = "delay_us,doppler_hz,power_db,phase_deg"
# A column holds the first of these quantities of which its heading has a word.
_QUANTITIES = {
    "delay": {"delay", "delays", "tau", "τ"},
    "doppler": {"doppler", "dopplers", "nu", "ν", "fd"},  # noqa: RUF001
    "phase": {"phase", "phases"},
    "real": {"real", "re"},
    "imaginary": {"imaginary", "imag", "im"},
    "power": {"power", "powers"},
    "gain": {"gain", "gains", "amplitude", "magnitude"},
}
# Each unit's factor gives seconds, hertz or radians. None stands for decibels.
_LEVEL_UNITS: dict[str, float | None] = {"db": None, "dbm": None, "dbw": None, "dbc": None}
_LEVEL_UNITS |= {"linear": 1, "lin": 1}
_DELAY_UNITS: dict[str, float | None] = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "ps": 1e-12}
_DELAY_UNITS |= {"us": 1e-6, "usec": 1e-6, "microseconds": 1e-6}
_DELAY_UNITS |= {"ns": 1e-9, "nsec": 1e-9, "nanoseconds": 1e-9}
_UNITS: dict[str, dict[str, float | None]] = {
    "delay": _DELAY_UNITS,
    "doppler": {"hz": 1, "khz": 1e3},
    "phase": {"rad": 1, "radians": 1, "deg": math.pi / 180, "degrees": math.pi / 180},
    "real": {},
    "imaginary": {},
    "power": _LEVEL_UNITS,
    "gain": _LEVEL_UNITS,
}
_EXAMPLE_HEADINGS = {"delay": "delay_us", "phase": "phase_deg", "power": "power_db"}
_EXAMPLE_HEADINGS |= {"doppler": "doppler_hz", "gain": "gain_db", "real": "real"}
_EXAMPLE_HEADINGS |= {"imaginary": "imag"}
# These words may stand in a heading without changing its meaning.
_FILLERS = {"path", "tap", "relative", "rel", "excess", "shift", "frequency", "freq", "in", "part"}
_FILLERS |= {"complex", "average", "avg", "mean", "time", "gain"}
# A column with only these words in its heading labels the rows.
_LABELS = {"path", "tap", "no", "number", "index", "id", "name", "note", "notes", "comment"}
_SUMMARIES = {"total", "totals", "sum", "subtotal", "mean", "average"}
# A delay without a unit is in seconds if it is under this, which is 300 km of extra path.
_LONGEST_PLAIN_DELAY_S = 1e-3
_WITH_UNIT = re.compile(r"(.*[\d.,])\s*([^\W\d]+)")

_Row = tuple[int, list[str]]  # This is a line's number and its cells.


class _Column(NamedTuple):
    position: int
    heading: str
    unit: str | None


def paths_in_csv(text: str, file: Path) -> PathList:
    """Returns the paths of a table with one row for each path."""
    try:
        paths = _Table(text).paths()
    except (InputError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from None
    return path_list(paths, file)


def _words(heading: str) -> list[str]:
    """Splits "Delay (µs)", "delay_us" or "DelayUs" into the words "delay" and "us"."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading)).lower()
    text = re.sub(r"\bk hz", "khz", text).replace("μ", "u").replace("°", " deg")
    # A character that was lost in decoding counts as a word, so that "?s" is not taken for seconds.
    return re.findall(r"[^\W_]+|[?\ufffd]", text)


def _quantity(heading: str) -> str | None:
    words = set(_words(heading))
    return next((name for name, names in _QUANTITIES.items() if words & names), None)


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """Yields the rows that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _find_header(text: str) -> tuple[str, _Row, list[_Row]]:
    """Returns the separator, the header row, and the rows below it."""
    for separator in _SEPARATORS:
        # numpy's `savetxt` writes the header as a comment.
        rows = list(_rows(re.sub(r"(?m)^# +", "#", text), separator))
        headers = [index for index, (_, cells) in enumerate(rows) if _is_header(cells)]
        for index in headers:
            # A title may also speak of delay and power, but it has no numbers right below it.
            below = [cells for _, cells in rows[index + 1 : index + 3]]
            if not below or (any(map(_has_numbers, below)) and not _is_header(below[0])):
                return separator, rows[index], rows[index + 1 :]
    raise InputError(
        "found no header row that names a delay and a gain or power. Start the table with one "
        f"such as {_EXAMPLE}"
    )


def _is_header(cells: list[str]) -> bool:
    quantities = set(map(_quantity, cells))
    return "delay" in quantities and bool(quantities & {"power", "gain", "real"})


def _has_numbers(cells: list[str]) -> bool:
    return sum(bool(re.match(r"\W{0,2}\d", cell)) for cell in cells) > 1


class _Table:
    """The columns and the rows of paths that a text holds."""

    def __init__(self, text: str) -> None:
        separator, (self._header_line, header), rows = _find_header(text)
        self._width = len(header)
        headings = header
        if rows and _is_row_of_units(rows[0][1]):
            units = rows.pop(0)[1] + [""] * len(header)
            headings = [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=False)]
        self._columns = self._read_headings(headings)
        self._rows = [row for row in rows if row[1] != header and not self._is_remark(row[1])]
        if not 1 <= len(self._rows) <= MAX_PATHS:
            raise InputError(f"the table has {len(self._rows):,} paths, not 1 to {MAX_PATHS:,}")
        positions = [column.position for column in self._columns.values()]
        cells = (cell for _, row in self._rows for at, cell in enumerate(row) if at in positions)
        self._marks = DecimalMarks(cells, separator)

    def paths(self) -> list[tuple[float, float, complex]]:
        paths = [self._path(row) for row in self._rows]
        column = self._columns.get("gain")
        gains = [gain for _, _, gain in paths]
        if column and not column.unit and "phase" not in self._columns and _look_like_db(gains):
            raise InputError(
                f"no value under {column.heading!r} is positive, so they may be in dB. Name the "
                "column gain_db or gain_linear"
            )
        return paths

    def _read_headings(self, headings: list[str]) -> dict[str, _Column]:
        columns: dict[str, _Column] = {}
        unknown = []
        where = f"line {self._header_line}"
        for position, heading in enumerate(headings):
            quantity = _quantity(heading)
            if quantity is None:
                unknown += [heading] if set(_words(heading)) - _LABELS else []
                continue
            rest = set(_words(heading)) - _QUANTITIES[quantity] - _FILLERS
            if len(rest) > 1 or not rest <= _UNITS[quantity].keys():
                raise InputError(
                    f"{where}: the unit or meaning of {heading!r} is unknown; write it like "
                    f"{_EXAMPLE_HEADINGS[quantity]}, and save the file as UTF-8"
                )
            if quantity in columns:
                raise InputError(
                    f"{where}: {columns[quantity].heading!r} and {heading!r} both give the "
                    f"{quantity}; keep one"
                )
            columns[quantity] = _Column(position, heading, next(iter(rest), None))
        if "doppler" not in columns and unknown:
            raise InputError(
                f"{where}: no column is named doppler_hz, and {unknown[0]!r} is unknown. Rename "
                "that column, or remove it if the paths have no Doppler shift"
            )
        levels = columns.keys() - {"delay", "doppler"}
        if levels != {"real", "imaginary"} and levels - {"phase"} not in ({"gain"}, {"power"}):
            raise InputError(
                f"{where}: give the gain once: as power_db or gain, each with an optional "
                "phase_deg, or as real and imag"
            )
        return columns

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row is a comment, a footnote or a spreadsheet's total."""
        filled = [cell for cell in cells if cell]
        if cells[0].startswith("#"):
            # In a first column of labels, #1 is the name of a path. Otherwise it is a path that was
            # commented out, unlike a spreadsheet's error such as #DIV/0! or ####.
            has_labels = all(column.position for column in self._columns.values())
            is_disabled = not has_labels and re.match(r"#[\d.+-]", cells[0])
            return bool(is_disabled) or not _has_numbers(cells)
        if len(filled) == 1 and not re.match(r"[-+.,]?\d", filled[0]):
            return True
        return filled[0].lower().rstrip(":") in _SUMMARIES

    def _path(self, row: _Row) -> tuple[float, float, complex]:
        line, cells = row
        if any(cells[self._width :]):
            raise InputError(
                f"line {line} has {len(cells)} values under {self._width} headings. If it has "
                "decimal commas, separate the columns with semicolons"
            )
        values = {"doppler": 0j, "phase": 0j}
        for quantity, column in self._columns.items():
            cell = cells[column.position] if column.position < len(cells) else ""
            try:
                values[quantity] = self._value(quantity, column, cell)
            except InputError as error:
                raise InputError(f"line {line}, column {column.heading!r}: {error}") from None
        if "real" in values:
            gain = values["real"] + 1j * values["imaginary"]
        else:
            gain = values.get("gain", values.get("power", 0)) * cmath.exp(1j * values["phase"])
        return values["delay"].real, values["doppler"].real, gain

    def _value(self, quantity: str, column: _Column, cell: str) -> complex:
        """Returns a cell in seconds, hertz or radians, or as an amplitude."""
        if not cell:
            raise InputError("the value is missing")
        unit = column.unit
        units = _UNITS[quantity]
        match = _WITH_UNIT.fullmatch(cell.replace("°", "deg"))
        if match and "".join(_words(match[2])) in units:
            cell = match[1]
            unit = "".join(_words(match[2]))
        factor = units[unit] if unit else 1
        if quantity == "gain" and factor and cell.rstrip(")").endswith(("i", "j")):
            return self._marks.complex_number(cell)
        number = self._marks.number(cell)
        is_vague = quantity in ("power", "phase") and number != 0
        is_vague |= quantity == "delay" and abs(number) >= _LONGEST_PLAIN_DELAY_S
        if unit is None and (is_vague or quantity == "power"):
            example = _EXAMPLE_HEADINGS[quantity]
            raise InputError(f"{cell!r} has no unit; add one to the heading, as in {example}")
        if factor is None:
            if not -400 <= number <= 200:
                raise InputError(f"{cell!r} is not a level from -400 to 200 dB")
            return complex(10 ** (number / 20))
        if quantity == "power":
            if number < 0:
                raise InputError(f"a linear power cannot be {cell!r}")
            return complex(math.sqrt(number))
        return complex(number * factor)


def _is_row_of_units(cells: list[str]) -> bool:
    known = {unit for units in _UNITS.values() for unit in units}
    words = {word for cell in cells for word in _words(cell)}
    return bool(words) and words <= known


def _look_like_db(gains: list[complex]) -> bool:
    return all(gain.real <= 0 and not gain.imag for gain in gains)
