"""zakotfs link demo: ping, iperf3 or the user's program over a simulated link."""

import dataclasses
import json
import math
import re
import shlex
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from typing import IO, Any

import click

from ..channels.channel import SCENARIOS
from ..coding.mcs import MAX_MCS
from ..errors import InputError, check_number
from ..waveform.profiles import load_profile
from . import lists, options
from .air_options import Impairments, air_options
from ..link.station_pair import SEARCH_PATH, LinkPair
from .options import NUMBER, Choice

_FAR = "10.0.0.2"
_PACKAGES = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2"}
_TEST_PACKAGES = {"ping": "iputils-ping", "iperf3": "iperf3"}
_SPARE_S, _LISTEN_S = 30, 0.5
_PINGS, _PING_S = 20, 0.1


@click.command(context_settings={"allow_interspersed_args": False})
@click.argument("program", nargs=-1, type=click.UNPROCESSED)
@options.profile_option("the scenario's")
@click.option("--scenario", type=Choice(SCENARIOS), default="I", show_default=True)
@click.option("--snr", default="18", metavar="DB,...", help="Each for --seconds.  [default: 18]")
@click.option("--seconds", type=NUMBER, default="5", show_default=True, help="Of iperf3.")
@click.option("--mcs", type=click.IntRange(0, MAX_MCS), help="[default: adapted]")
@air_options
@click.option("--far", metavar="PROGRAM", help="Run this at the far end meanwhile; no shell.")
@options.json_option
def demo(
    program: tuple[str, ...],
    profile: str | None,
    scenario: str,
    snr: str,
    seconds: float,
    mcs: int | None,
    impairments: Impairments,
    antennas: int,
    far: str | None,
    as_json: bool,
) -> None:
    """Run ping and iperf3, or PROGRAM, over a link with no hardware or root.

    They run at 10.0.0.1 and fd00::1. The far end is 10.0.0.2 and fd00::2.
    """
    for tool, package in (_PACKAGES | ({} if program else _TEST_PACKAGES)).items():
        if not shutil.which(tool, path=SEARCH_PATH):
            raise InputError(f"this needs {tool}. Run: sudo apt-get install {package}")
    try:
        far_program = shlex.split(far or "")
    except ValueError as error:
        raise InputError(f"--far: {error}") from None
    paths = dataclasses.replace(SCENARIOS[scenario], fading="jakes", impairments=impairments)
    name = paths.profile if profile is None else profile
    link, seconds = load_profile(name), check_number("--seconds", seconds, 1, 3600)
    snrs_db = [level for part in snr.split(",") for level in lists.levels("--snr", part, -100, 100)]
    flags = ["--profile", name, *(["--mcs", str(mcs)] if mcs is not None else [])]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    heading = f"Link:     {link.name}, scenario {scenario}, SNR {snr} dB"
    with LinkPair(link, paths.channel_settings, snrs_db[0]) as pair:
        if not pair.start(flags):
            cause = "the link did not come up; raise --snr"
            options.print_result(
                {"complete": False, "diagnosis": cause}, f"Cause:    {cause}", as_json
            )
            raise SystemExit(1)
        click.echo(heading, err=as_json or bool(program))
        if far_program:
            pair.spawn("far", far_program, stdin=subprocess.DEVNULL, stdout=2)
            time.sleep(_LISTEN_S)
        began_s, carried_s = time.monotonic(), pair.airs[0].seconds
        if program:
            process = pair.spawn("near", program, stdout=2 if as_json else None)
            _follow(pair, process, snrs_db, seconds, math.inf)
            result: dict[str, Any] = {"complete": not process.returncode}
            result["exit_status"], lines = process.returncode, []
        else:
            result = _test(pair, snrs_db, seconds)
            result["tcp_bps_per_hz"] = result["tcp_bps"] / link.bandwidth_hz
            lines = _lines(result)
        result["pace"] = (pair.airs[0].seconds - carried_s) / (time.monotonic() - began_s)
        result |= {end: pair.status(end) for end in pair.ends}
    if result["pace"] < 0.98 and not program:
        lines.append(f"Slow:     this computer ran the air at {result['pace']:.0%} of real time")
    if as_json or lines:
        options.print_result(result, "\n".join(lines), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def _follow(
    pair: LinkPair, process: Any, snrs_db: Sequence[float], each_s: float, limit_s: float
) -> None:
    """Waits for a process, or ends it at the limit. Meanwhile the SNR takes each value in turn."""
    began_s = time.monotonic()
    while process.poll() is None and (elapsed_s := time.monotonic() - began_s) < limit_s:
        pair.check()
        for air in pair.airs:
            air.snr_db = snrs_db[min(int(elapsed_s / each_s), len(snrs_db) - 1)]
        time.sleep(0.05)
    process.terminate()


def _test(pair: LinkPair, snrs_db: Sequence[float], each_s: float) -> dict[str, Any]:
    seconds, ping = round(each_s * len(snrs_db)), ["ping", "-n", "-i", str(_PING_S), _FAR, "-c"]
    with (
        tempfile.TemporaryFile() as idle,
        tempfile.TemporaryFile() as loaded,
        tempfile.TemporaryFile() as transfer,
    ):
        pair.spawn(
            "far", ["iperf3", "-s", "-1"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _follow(
            pair, pair.spawn("near", [*ping, str(_PINGS)], stdout=idle), snrs_db[:1], 1, _SPARE_S
        )
        count = round(seconds / _PING_S)
        pinging = pair.spawn("near", [*ping, str(count)], stdout=loaded)
        # Small writes, so that what the far end has counted is up to date when the time is over.
        tcp = ["iperf3", "-c", _FAR, "-t", str(seconds), "-l", "8K", "--json"]
        _follow(pair, pair.spawn("near", tcp, stdout=transfer), snrs_db, each_s, seconds + _SPARE_S)
        _follow(pair, pinging, snrs_db[-1:], 1, 2)
        try:
            rate_bps = json.loads(_text(transfer))["end"]["sum_received"]["bits_per_second"]
        except (ValueError, KeyError):
            rate_bps = 0.0
        pings = {"idle_ping": _pings(idle, _PINGS), "loaded_ping": _pings(loaded, count)}
    return {"complete": rate_bps > 0, "tcp_bps": rate_bps, **pings}


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")


def _pings(output: IO[bytes], sent: int) -> dict[str, float]:
    times = [
        float(ms.replace(",", ".")) for ms in re.findall(r"=([\d.,]+) ms$", _text(output), re.M)
    ]
    median, most = (statistics.median(times), max(times)) if times else (math.nan, math.nan)
    return {"sent": sent, "received": len(times), "median_ms": median, "max_ms": most}


def _lines(result: dict[str, Any]) -> list[str]:
    ping = "median {median_ms:.0f} ms, at most {max_ms:.0f} ms; {received} of {sent} answered"
    return [
        f"Ping:     {ping.format(**result['idle_ping'])}",
        f"TCP:      {result['tcp_bps'] / 1e6:.2f} Mb/s, {result['tcp_bps_per_hz']:.2f} b/s/Hz",
        f"Loaded:   ping {ping.format(**result['loaded_ping'])}",
    ]
