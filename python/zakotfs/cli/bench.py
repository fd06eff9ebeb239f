"""zakotfs bench: how fast this machine runs the modem."""

from collections.abc import Sequence
from typing import Any

import click
from tqdm import tqdm

from .. import _kernels
from ..bench.suite import PARTS, THROUGHPUT_PARTS, run_suite
from ..bench.workload import Workload
from ..channels.channel import SCENARIOS
from ..coding.mcs import MAX_256QAM_MCS
from ..errors import check_number
from ..waveform.packet import MAX_PACKET_BYTES
from ..waveform.profiles import load_profile
from . import options
from .options import NUMBER, Choice

_PROFILES = ("narrow-15k", "5mhz", "10mhz", "20mhz")
_LATENCY_LABELS = {"latency": "latency", "hard_latency": "hard, in real time"}
# The report mentions the time that a hypervisor withheld once it exceeds this many cores.
_NOTABLE_STOLEN_CORES = 0.02


@click.command()
@click.option(
    "--profile",
    "profiles",
    metavar="P",
    multiple=True,
    default=_PROFILES,
    show_default=True,
    help="Measure this built-in profile or YAML file. The option may be repeated.",
)
@click.option(
    "--only",
    type=Choice(PARTS),
    multiple=True,
    default=PARTS,
    help="Run only this benchmark. The option may be repeated.  [default: all]",
)
@click.option(
    "--seconds",
    type=NUMBER,
    default="3",
    show_default=True,
    help="Process this many seconds of signal in each run.",
)
@click.option(
    "--mcs",
    type=click.IntRange(0, MAX_256QAM_MCS),
    default=16,
    show_default=True,
    help="Send with this modulation and coding scheme.",
)
@click.option(
    "--packet-size",
    type=click.IntRange(1, MAX_PACKET_BYTES),
    default=8000,
    show_default=True,
    help="Put a packet of this many bytes in each burst.",
)
@click.option(
    "--scenario",
    type=Choice(SCENARIOS),
    default="I",
    show_default=True,
    help="Pass the bursts through this scenario's channel.",
)
@click.option(
    "--snr",
    type=NUMBER,
    default="25",
    metavar="DB",
    show_default=True,
    help="Add noise for this signal-to-noise ratio.",
)
@click.option(
    "--burst-format",
    type=click.IntRange(1, 2),
    default=1,
    show_default=True,
    help="Send bursts in this format.",
)
@options.receiver_option(allows_own=False)
@options.antennas_option
@click.option(
    "--simd",
    type=Choice(_kernels.simd_backends()),
    help="Run the C++ kernels on this SIMD back end.  [default: the first]",
)
@options.json_option
def command(
    profiles: Sequence[str],
    only: Sequence[str],
    seconds: float,
    mcs: int,
    packet_size: int,
    scenario: str,
    snr: float,
    burst_format: int,
    receiver: str,
    antennas: int,
    simd: str | None,
    as_json: bool,
) -> None:
    """Measure how fast this machine runs the modem.

    This times whole flowgraphs on back-to-back bursts, GNU Radio's stock OFDM blocks, and each
    kernel alone. The `hard` runs use scenario II at 14 dB. If any other run of the modem delivers
    under 97% of its packets, it does not count, and the exit status is 1.
    """
    check_number("--seconds", seconds, 0, 3600)
    check_number("--snr", snr, -100, 300)
    settings = mcs, packet_size, scenario, snr, receiver, seconds, burst_format, antennas
    workloads = [Workload(load_profile(profile), *settings) for profile in profiles]
    with options.logs_to_stderr():
        progress = tqdm(workloads, unit="profile", disable=None, leave=False)
        report = run_suite(progress, only, simd or _kernels.simd_backend(), seconds)
    options.print_result(report, "\n".join(_lines(report)), as_json)
    if not all(row["counts"] for row in report["profiles"]):
        raise SystemExit(1)


def _lines(report: dict[str, Any]) -> list[str]:
    lines = [f"{report['cores']} cores, SIMD back end {report['simd']}"]
    if report["stolen_cores"] > _NOTABLE_STOLEN_CORES:
        lines[0] += f"; the host withheld {report['stolen_cores']:.2f} cores, which slows every run"
    for row in report["profiles"]:
        title, *runs = _profile_lines(row)
        if runs:
            lines += ["", title, *runs]
    if hills := report.get("hills"):
        title = f"hills-720k with turbo, real time {hills['real_time_msps']:g} MS/s"
        lines += [
            "",
            title,
            _run_line("hills", hills),
            _latency_line("in real time", hills["live"]),
        ]
    if "ofdm_rx" in report:
        lines += ["", "Stock modem, FFT 64"]
        lines += [_run_line(name, report[name]) for name in ("ofdm_rx", "ofdm_tx")]
    if "ldpc" in report:
        lines += ["", "LDPC decoder, 6 iterations, no early stop"]
        lines += ["  K {k}, N {n}: {mbps:.0f} Mb/s".format(**case) for case in report["ldpc"]]
    return lines


def _profile_lines(row: dict[str, Any]) -> list[str]:
    warning = "" if row["counts"] else ": too few packets arrived for this to count"
    lines = [f"{row['profile']}, real time {row['real_time_msps']:g} MS/s{warning}"]
    lines += [_run_line(part, row[part]) for part in THROUGHPUT_PARTS if part in row]
    for part in ("receive", "transmit"):
        if part in row and row[part]["stage_shares"]:
            shares = (f"{name} {share:.0%}" for name, share in row[part]["stage_shares"].items())
            lines.append(f"  {part} stages: {', '.join(shares)}")
    for part, label in _LATENCY_LABELS.items():
        if part in row:
            lines.append(_latency_line(label, row[part]))
    if "rtlsdr" in row:
        lines.append(
            "  rtlsdr, a stream of 2.4 MS/s in real time: {cores:.2f} cores; "
            "{delivered} of {packets} packets".format(**row["rtlsdr"])
        )
    if "link" in row:
        lines.append(_link_line(row["link"]))
    if row.get("kernels"):
        speeds = (f"{name} {speed:.0f}" for name, speed in row["kernels"].items())
        lines.append(f"  kernels, MS/CPU-s: {', '.join(speeds)}")
    return lines


def _link_line(run: dict[str, Any]) -> str:
    line = (
        "  link, the receiving station alone: {mbps:.1f} of {recorded_mbps:.1f} Mb/s of TCP on "
        "{cores:.2f} cores, backlog up to {max_backlog_ms:.0f} ms, {late_bursts} late bursts; "
    )
    if run["is_real_time"]:
        line += "kept real time"
    else:
        line += (
            "fell behind, with {overflows} overflows, {slots_hurried} slots hurried and "
            "{bursts_shed} bursts dropped"
        )
    return line.format(**run)


def _latency_line(label: str, run: dict[str, Any]) -> str:
    line = "median {median_ms:.1f} ms, 99% under {p99_ms:.1f} ms; {delivered} of {packets} packets"
    return f"  {label}: {line.format(**run)}"


def _run_line(name: str, run: dict[str, Any]) -> str:
    line = "{msps_cpu:6.2f} MS/CPU-s {msps_wall:6.2f} MS/s of wall time {peak_memory_mb:4.0f} MB"
    if "mbps_cpu" in run:
        line += " {mbps_cpu:6.1f} Mb/CPU-s"
    if "packets" in run:
        line += "  {delivered} of {packets} packets"
    return f"  {name:8} {line.format(**run)}"
