"""The parts of a link's status that depend on the wall clock.

A station's own clock counts samples, so it cannot notice that the samples have stopped.
"""

import math
from typing import Any

from .protocol.timers import LOST_S

NO_SAMPLES = "no samples arrive from the radio"
_RATE_COUNTS = "bytes_acknowledged", "bytes_delivered", "blocks", "repeats"


def without_samples(status: dict[str, Any], silent_s: float) -> dict[str, Any]:
    """Corrects a status, given that no samples have arrived for `silent_s` of wall-clock time."""
    if silent_s < LOST_S:
        return status
    state = "calling" if status["state"] == "calling" else "lost"
    unknown = {"snr_db": math.nan, "far_snr_db": math.nan}
    if "stations" in status:
        status = status | {
            "stations": [without_samples(row, silent_s) for row in status["stations"]]
        }
    return status | unknown | {"state": state, "problem": NO_SAMPLES}


class RateMeter:
    """Adds to each status the rates since the one before it."""

    def __init__(self, now_s: float) -> None:
        self.measured_s = now_s
        self._before: dict[str, Any] = {}

    def __call__(self, status: dict[str, Any], now_s: float) -> dict[str, Any]:
        before = self._before
        seconds = max(now_s - self.measured_s, 1e-9)
        self.measured_s = now_s
        self._before = status
        result = _with_rates(status, before, seconds)
        if "stations" in status:
            # A row's counts start afresh when another station takes its number.
            rows = {(row["station"], row["joined_s"]): row for row in before.get("stations", ())}
            result["stations"] = [
                _with_rates(row, rows.get((row["station"], row["joined_s"]), {}), seconds)
                for row in status["stations"]
            ]
        return result


def _with_rates(status: dict[str, Any], before: dict[str, Any], seconds: float) -> dict[str, Any]:
    change = {key: status[key] - before.get(key, 0) for key in _RATE_COUNTS}
    return status | {
        "tx_bps": 8 * change["bytes_acknowledged"] / seconds,
        "rx_bps": 8 * change["bytes_delivered"] / seconds,
        "repeat_share": change["repeats"] / max(change["blocks"] + change["repeats"], 1),
    }
