"""Runs a selection of the benchmarks, each in a process of its own, and gathers one report."""

import dataclasses
import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from . import baselines, flowgraphs, kernels, link_end, radio_stream
from .usage import stolen_s
from .workload import Workload, hills_workload

FORMAT_VERSION = 1
THROUGHPUT_PARTS = ("receive", "transmit", "low_papr", "hard", "idle", "dc", "tone", "floor")
PARTS = (
    *THROUGHPUT_PARTS,
    "latency",
    "hard_latency",
    "rtlsdr",
    "link",
    "kernels",
    "hills",
    "stock",
    "ldpc",
)
# A receiver that loses packets may have skipped work, so its run counts only above this share.
_MUST_ARRIVE = 0.97


def run_suite(
    workloads: Iterable[Workload], parts: Collection[str], simd: str, seconds: float
) -> dict[str, Any]:
    """Runs the `parts` for each workload, with the kernels on the `simd` back end.

    `seconds` is the length of the signal in the part `hills`, which has a workload of its own.
    """
    os.environ["ZAKOTFS_SIMD"] = simd
    report: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "simd": simd,
        "cores": len(os.sched_getaffinity(0)),
    }
    start_s = time.monotonic()
    stolen_before_s = stolen_s()
    report["profiles"] = [_measure(work, parts) for work in workloads]
    if "hills" in parts:
        report["hills"] = _measure_hills(seconds)
    if "stock" in parts:
        report |= _in_new_process(baselines.stock_modem)
    if "ldpc" in parts:
        report["ldpc"] = _in_new_process(kernels.ldpc_speeds)
    report["stolen_cores"] = (stolen_s() - stolen_before_s) / (time.monotonic() - start_s)
    return report


def _in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """Calls a function in a new process, so that its memory and threads are its own."""
    context = multiprocessing.get_context("spawn")
    with context.Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        return pool.apply(function, args)


def _measure_hills(seconds: float) -> dict[str, Any]:
    work = hills_workload(seconds)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "signal")
        _in_new_process(work.record, path)
        run = _in_new_process(flowgraphs.receive, work, path)
        live = _in_new_process(flowgraphs.loaded_latency, work, path)
    return {"real_time_msps": work.profile.sample_rate_hz / 1e6, **run, "live": live}


def _measure(work: Workload, parts: Collection[str]) -> dict[str, Any]:
    hard = work.hard()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "signal")
        hard_path = Path(folder, "hard")
        if {"receive", "floor", "kernels", "rtlsdr"} & set(parts):
            _in_new_process(work.record, path)
        if {"hard", "hard_latency"} & set(parts):
            _in_new_process(hard.record, hard_path)
        calls: dict[str, tuple[Any, ...]] = {
            "receive": (flowgraphs.receive, work, path),
            "transmit": (flowgraphs.transmit, work),
            "low_papr": (flowgraphs.transmit, dataclasses.replace(work, low_papr=True)),
            "hard": (flowgraphs.receive, hard, hard_path),
            "hard_latency": (flowgraphs.loaded_latency, hard, hard_path),
            "idle": (flowgraphs.idle, work, "noise"),
            "dc": (flowgraphs.idle, work, "dc"),
            "tone": (flowgraphs.idle, work, "tone"),
            "floor": (baselines.floor, work, path),
            "latency": (flowgraphs.latency, work),
            "kernels": (kernels.kernel_speeds, work, path),
        }
        if radio_stream.fits(work):
            calls["rtlsdr"] = radio_stream.receive, work, path
        runs = {part: _in_new_process(*call) for part, call in calls.items() if part in parts}
        if "link" in parts:
            recorded_mbps = _in_new_process(link_end.record, work.profile, work.seconds, path)
            runs["link"] = _in_new_process(link_end.play, work.profile, path)
            runs["link"]["recorded_mbps"] = recorded_mbps
    # The hard runs are near the receiver's limit, so they may lose packets. They report how many.
    counts = all(
        run.get("delivered", 0) >= _MUST_ARRIVE * run.get("packets", 0)
        for part, run in runs.items()
        if not part.startswith("hard")
    )
    rate_msps = work.profile.sample_rate_hz / 1e6
    return {"profile": work.profile.name, "real_time_msps": rate_msps, "counts": counts, **runs}
