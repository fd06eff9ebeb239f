"""The demo, which runs ping and iperf3, or the user's program, over a simulated link."""

import json
import math
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from typing import IO, Any

from ..errors import InputError
from .station_pair import SEARCH_PATH, StationPair

_FAR_ADDRESS = "10.0.0.2"
# These map each program that the demo needs to its Debian package.
_NAMESPACE_TOOLS = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2"}
_MEASURING_TOOLS = {"ping": "iputils-ping", "iperf3": "iperf3"}
_IDLE_PINGS = 20
_PING_INTERVAL_S = 0.1
# A measuring program may overrun by this long before it is ended.
_SPARE_S = 30
# The last ping's reply is awaited for the link's longest round trip.
_LAST_PING_S = 2
# The far end's program gets this long to start listening.
_LISTEN_S = 0.5
_TICK_S = 0.05
_STANDARD_ERROR = 2


def check_tools(is_measuring: bool) -> None:
    """Raises InputError if a program that the demo needs is not installed."""
    tools = _NAMESPACE_TOOLS | _MEASURING_TOOLS if is_measuring else _NAMESPACE_TOOLS
    for tool, package in tools.items():
        if not shutil.which(tool, path=SEARCH_PATH):
            raise InputError(f"this needs {tool}. Run: sudo apt-get install {package}")


class Demo:
    """Runs programs over a pair whose link is up. The SNR takes each value for `each_s` in turn."""

    def __init__(self, pair: StationPair, snrs_db: Sequence[float], each_s: float) -> None:
        self._pair = pair
        self._snrs_db = snrs_db
        self._each_s = each_s
        self._began_s = time.monotonic()
        self._began_simulated_s = pair.seconds

    def start_far_program(self, program: Sequence[str]) -> None:
        self._pair.spawn("far", program, stdin=subprocess.DEVNULL, stdout=_STANDARD_ERROR)
        time.sleep(_LISTEN_S)

    def run_program(self, program: Sequence[str], is_output_taken: bool) -> dict[str, Any]:
        """Runs a program at the near end. If our output is taken, its own goes to the errors."""
        stdout = _STANDARD_ERROR if is_output_taken else None
        process = self._pair.spawn("near", program, stdout=stdout)
        self._wait(process, self._snrs_db, math.inf)
        return {"complete": process.returncode == 0, "exit_status": process.returncode}

    def measure(self) -> dict[str, Any]:
        """Measures the idle round trip, and then the TCP rate with the round trip beside it."""
        pair = self._pair
        seconds = round(self._each_s * len(self._snrs_db))
        loaded_pings = round(seconds / _PING_INTERVAL_S)
        ping = ["ping", "-n", "-i", str(_PING_INTERVAL_S), _FAR_ADDRESS, "-c"]
        # Small writes keep the far end's count up to date when the time is over.
        tcp = ["iperf3", "-c", _FAR_ADDRESS, "-t", str(seconds), "-l", "8K", "--json"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with (
            tempfile.TemporaryFile() as idle,
            tempfile.TemporaryFile() as loaded,
            tempfile.TemporaryFile() as transfer,
        ):
            pair.spawn("far", ["iperf3", "-s", "-1"], **quiet)
            pinging = pair.spawn("near", [*ping, str(_IDLE_PINGS)], stdout=idle)
            self._wait(pinging, self._snrs_db[:1], _SPARE_S)
            pinging = pair.spawn("near", [*ping, str(loaded_pings)], stdout=loaded)
            self._wait(pair.spawn("near", tcp, stdout=transfer), self._snrs_db, seconds + _SPARE_S)
            self._wait(pinging, self._snrs_db[-1:], _LAST_PING_S)
            rate_bps = _tcp_rate_bps(transfer)
            return {
                "complete": rate_bps > 0,
                "tcp_bps": rate_bps,
                "idle_ping": _ping_summary(idle, _IDLE_PINGS),
                "loaded_ping": _ping_summary(loaded, loaded_pings),
            }

    def summary(self) -> dict[str, Any]:
        """Returns each end's status, and the `pace`: simulated time over wall-clock time."""
        simulated_s = self._pair.seconds - self._began_simulated_s
        statuses = {end: self._pair.status(end) for end in self._pair.ends}
        return {"pace": simulated_s / (time.monotonic() - self._began_s), **statuses}

    def _wait(
        self, process: "subprocess.Popen[bytes]", snrs_db: Sequence[float], limit_s: float
    ) -> None:
        """Steps through the SNRs until the process ends, and ends it at the limit."""
        began_s = time.monotonic()
        while process.poll() is None and time.monotonic() - began_s < limit_s:
            self._pair.check()
            index = int((time.monotonic() - began_s) / self._each_s)
            self._pair.set_snr(snrs_db[min(index, len(snrs_db) - 1)])
            time.sleep(_TICK_S)
        process.terminate()


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")


def _tcp_rate_bps(output: IO[bytes]) -> float:
    try:
        return float(json.loads(_text(output))["end"]["sum_received"]["bits_per_second"])
    except (ValueError, KeyError):
        return 0.0


def _ping_summary(output: IO[bytes], sent: int) -> dict[str, float]:
    # Some locales write a decimal comma.
    found = re.findall(r"=([\d.,]+) ms$", _text(output), re.M)
    times_ms = [float(text.replace(",", ".")) for text in found]
    return {
        "sent": sent,
        "received": len(times_ms),
        "median_ms": statistics.median(times_ms) if times_ms else math.nan,
        "max_ms": max(times_ms, default=math.nan),
    }
