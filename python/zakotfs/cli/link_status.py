"""Printing the status of a running link."""

import contextlib
import json
import math
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import click

from ..output import STANDARD_OUTPUT, replacing, standard_output
from .options import finite

# These keys describe a running link, and so are cleared in the file that a stopped one leaves.
_STOPPED = {
    "state": "stopped",
    "snr_db": None,
    "far_snr_db": None,
    "round_trip_s": None,
    "tx_bps": 0.0,
    "rx_bps": 0.0,
    "repeat_share": 0.0,
}
_SILENCES = {"hub": "no station is received", "station": "no hub is received"}


class StatusDisplay:
    """Shows each status on standard error, and writes it as JSON to `path` if there is one.

    A terminal gets one line that is redrawn, and a hub adds a row for each station. A log gets a
    line for each change of state.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._is_terminal = sys.stderr.isatty()
        self._logged: list[str] = []
        self._rows_shown = 0
        self._last: dict[str, Any] | None = None

    def __enter__(self) -> "StatusDisplay":
        return self

    def __exit__(self, *_: object) -> None:
        """Marks the status file as stopped, whatever ended the link."""
        if self._last and self._path != STANDARD_OUTPUT:
            no_rows: dict[str, Any] = {"stations": []} if "stations" in self._last else {}
            self._write(self._last | _STOPPED | no_rows)
        if self._is_terminal:
            self._echo("\n")

    def show(self, status: dict[str, Any]) -> None:
        self._last = status
        if self._is_terminal:
            self._redraw([_status_line(status), *station_table(status.get("stations", []))])
        else:
            self._log(status)
        self._write(status)

    def _redraw(self, lines: list[str]) -> None:
        if len(lines) > 1:
            # A line that wrapped would spoil the count of those to go back over.
            columns = shutil.get_terminal_size().columns
            lines = [line[: columns - 1] for line in lines]
        back = f"\x1b[{self._rows_shown}A" if self._rows_shown else ""
        self._echo(f"{back}\r" + "\x1b[K\n".join(lines) + "\x1b[K" + ("\x1b[J" if back else ""))
        self._rows_shown = len(lines) - 1

    def _log(self, status: dict[str, Any]) -> None:
        lines = [f"Link:     {_state(status)}\n"]
        for row in status.get("stations", []):
            if row["addresses"] or row["problem"]:
                lines.append(f"Station:  {row['station']}, {_address(row)}, {_state(row)}\n")
        self._echo("".join(line for line in lines if line not in self._logged))
        self._logged = lines

    def _echo(self, text: str) -> None:
        with contextlib.suppress(OSError):  # The terminal may have been closed.
            click.echo(text, err=True, nl=False)

    def _write(self, status: dict[str, Any]) -> None:
        # The time lets a reader recognise the file of a link that was killed outright.
        line = json.dumps(finite(status | {"unix_time_s": time.time()})).encode() + b"\n"
        if self._path == STANDARD_OUTPUT:
            with open(standard_output(), "wb", closefd=False) as file:
                file.write(line)
        elif self._path:
            with replacing(self._path) as file:
                file.write(line)


def station_table(rows: list[dict[str, Any]]) -> list[str]:
    """Returns a heading and a line for each of a hub's stations, or nothing without any."""
    if not rows:
        return []
    width = max(len("address"), *(len(_address(row)) for row in rows))
    heading = "  tx Mb/s  rx Mb/s  MCS  SNR dB  far dB  HARQ  advance us  state"
    return [f"#  {'address':{width}}{heading}"] + [
        f"{row['station']}  {_address(row):{width}}"
        f"{row['tx_bps'] / 1e6:9.2f}{row['rx_bps'] / 1e6:9.2f}{row['mcs']:5}"
        f"{_number(row['snr_db'], 1):>8}{_number(row['far_snr_db'], 1):>8}"
        f"{row['repeat_share']:6.0%}{row['timing_advance_s'] * 1e6:12.0f}  {_state(row)}"
        for row in rows
    ]


def _address(row: dict[str, Any]) -> str:
    return str(row["addresses"][0]) if row["addresses"] else "-"


def _status_line(status: dict[str, Any]) -> str:
    if status["state"] != "up" or status["problem"] or "stations" in status:
        return _state(status)
    return (
        f"{_state(status)}  tx {status['tx_bps'] / 1e6:.2f} rx {status['rx_bps'] / 1e6:.2f} Mb/s  "
        f"MCS {status['mcs']}  "
        f"SNR {_number(status['snr_db'], 1)}, far {_number(status['far_snr_db'], 1)} dB  "
        f"HARQ {status['repeat_share']:.0%}  RTT {_number(status['round_trip_s'] * 1e3, 0)} ms"
    )


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{decimals}f}"


def _state(status: dict[str, Any]) -> str:
    if status["state"] != "up":
        silence = _SILENCES.get(status.get("role", ""), "the far end is not received")
        return f"{status['state']}: {status['problem'] or silence}"
    text = f"up with {status['far_callsign']}" if status["far_callsign"] else "up"
    return f"{text}, but {status['problem']}" if status["problem"] else text
