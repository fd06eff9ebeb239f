"""The demo, which runs ping and iperf3, or the user's program, over a simulated link."""

import contextlib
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
from .simulated_link import SEARCH_PATH, SimulatedLink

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
_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def check_tools(is_measuring: bool) -> None:
    """Raises InputError if a program that the demo needs is not installed."""
    tools = _NAMESPACE_TOOLS | _MEASURING_TOOLS if is_measuring else _NAMESPACE_TOOLS
    for tool, package in tools.items():
        if not shutil.which(tool, path=SEARCH_PATH):
            raise InputError(f"this needs {tool}. Run: sudo apt-get install {package}")


class Demo:
    """Runs programs over a link that is up. The SNR takes each value for `each_s` in turn.

    The link's first end is the near one. With a hub, that is the hub, and each station is far.
    """

    def __init__(self, link: SimulatedLink, snrs_db: Sequence[float], each_s: float) -> None:
        self._link = link
        self._near, *self._far = link.names
        self._loaded_status: dict[str, Any] = {}
        self._snrs_db = snrs_db
        self._each_s = each_s
        self._began_s = time.monotonic()
        self._began_simulated_s = link.seconds

    def start_far_program(self, program: Sequence[str]) -> None:
        self._link.spawn(self._far[0], program, stdin=subprocess.DEVNULL, stdout=_STANDARD_ERROR)
        time.sleep(_LISTEN_S)

    def run_program(self, program: Sequence[str], is_output_taken: bool) -> dict[str, Any]:
        """Runs a program at the near end. If our output is taken, its own goes to the errors."""
        stdout = _STANDARD_ERROR if is_output_taken else None
        process = self._link.spawn(self._near, program, stdout=stdout)
        self._wait(process, self._snrs_db, math.inf)
        return {"complete": process.returncode == 0, "exit_status": process.returncode}

    def measure(self) -> dict[str, Any]:
        """Measures the idle round trip, and then the rate of TCP to every far end at once."""
        link = self._link
        first = link.address(self._far[0])
        seconds = round(self._each_s * len(self._snrs_db))
        loaded_pings = round(seconds / _PING_INTERVAL_S)
        # Small writes keep the far end's count up to date when the time is over.
        tcp = ["iperf3", "-t", str(seconds), "-l", "8K", "--json", "-c"]
        for end in self._far:
            link.spawn(end, ["iperf3", "-s", "-1"], **_QUIET)
        result: dict[str, Any] = {"idle_ping": self._ping_when_idle(self._near, first)}
        if len(self._far) > 1:
            result["station_ping"] = self._ping_when_idle(self._far[1], first)
        with contextlib.ExitStack() as stack:
            loaded = stack.enter_context(tempfile.TemporaryFile())
            outputs = [stack.enter_context(tempfile.TemporaryFile()) for _ in self._far]
            pinging = link.spawn(self._near, _ping(first, loaded_pings), stdout=loaded)
            transfers = [
                link.spawn(self._near, [*tcp, link.address(end)], stdout=output)
                for end, output in zip(self._far, outputs, strict=True)
            ]
            self._wait(transfers[0], self._snrs_db, seconds + _SPARE_S, note_at_s=seconds)
            for transfer in transfers[1:]:
                self._wait(transfer, self._snrs_db[-1:], _SPARE_S)
            self._wait(pinging, self._snrs_db[-1:], _LAST_PING_S)
            rates_bps = list(map(_tcp_rate_bps, outputs))
            result["loaded_ping"] = _ping_summary(loaded, loaded_pings)
        if "stations" in self._loaded_status:
            result["station_tcp_bps"] = rates_bps
            result["loaded_stations"] = self._loaded_status["stations"]
        return {"complete": min(rates_bps) > 0, "tcp_bps": sum(rates_bps)} | result

    def summary(self) -> dict[str, Any]:
        """Returns each end's status, and the `pace`: simulated time over wall-clock time."""
        simulated_s = self._link.seconds - self._began_simulated_s
        statuses = {end: self._link.status(end) for end in self._link.ends}
        return {"pace": simulated_s / (time.monotonic() - self._began_s), **statuses}

    def _ping_when_idle(self, end: str, address: str) -> dict[str, float]:
        with tempfile.TemporaryFile() as output:
            pinging = self._link.spawn(end, _ping(address, _IDLE_PINGS), stdout=output)
            self._wait(pinging, self._snrs_db[:1], _SPARE_S)
            return _ping_summary(output, _IDLE_PINGS)

    def _wait(
        self,
        process: "subprocess.Popen[bytes]",
        snrs_db: Sequence[float],
        limit_s: float,
        note_at_s: float = 0.0,
    ) -> None:
        """Steps through the SNRs until the process ends, and ends it at the limit.

        The near end's last status before the time `note_at_s` is kept.
        """
        began_s = time.monotonic()
        while process.poll() is None and time.monotonic() - began_s < limit_s:
            self._link.check()
            if time.monotonic() - began_s < note_at_s:
                self._loaded_status = self._link.status(self._near)
            index = int((time.monotonic() - began_s) / self._each_s)
            self._link.set_snr(snrs_db[min(index, len(snrs_db) - 1)])
            time.sleep(_TICK_S)
        process.terminate()


def _ping(address: str, count: int) -> list[str]:
    return ["ping", "-n", "-i", str(_PING_INTERVAL_S), "-c", str(count), address]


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
