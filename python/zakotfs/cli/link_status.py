"""Printing the status of a running link."""

import contextlib
import json
import math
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


class StatusDisplay:
    """Shows each status on standard error, and writes it as JSON to `path` if there is one.

    A terminal gets one line that is redrawn. A log gets a line for each change of state.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._is_terminal = sys.stderr.isatty()
        self._logged = ""
        self._last: dict[str, Any] | None = None

    def __enter__(self) -> "StatusDisplay":
        return self

    def __exit__(self, *_: object) -> None:
        """Marks the status file as stopped, whatever ended the link."""
        if self._last and self._path != STANDARD_OUTPUT:
            self._write(self._last | _STOPPED)
        if self._is_terminal:
            self._echo("\n")

    def show(self, status: dict[str, Any]) -> None:
        self._last = status
        state = _state(status)
        if self._is_terminal:
            self._echo(f"\r{_status_line(status)}\x1b[K")
        elif state != self._logged:
            self._echo(f"Link:     {state}\n")
            self._logged = state
        self._write(status)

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


def _status_line(status: dict[str, Any]) -> str:
    if status["state"] != "up" or status["problem"]:
        return _state(status)
    return (
        f"{_state(status)}  tx {status['tx_bps'] / 1e6:.2f} rx {status['rx_bps'] / 1e6:.2f} Mb/s  "
        f"MCS {status['mcs']}  "
        f"SNR {_number(status['snr_db'], 1)}, far {_number(status['far_snr_db'], 1)} dB  "
        f"HARQ {status['repeat_share']:.0%}  RTT {_number(status['round_trip_s'] * 1e3, 0)} ms"
    )


def _number(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{decimals}f}"


def _state(status: dict[str, Any]) -> str:
    if status["state"] != "up":
        return f"{status['state']}: {status['problem'] or 'the far end is not received'}"
    text = f"up with {status['far_callsign']}" if status["far_callsign"] else "up"
    return f"{text}, but {status['problem']}" if status["problem"] else text
