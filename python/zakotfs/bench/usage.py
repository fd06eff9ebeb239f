"""Measures a flowgraph's CPU time, wall time and memory."""

import contextlib
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

_POLL_S = 0.2
_LONG_NAMES = ("ofdm_carrier_allocator", "ofdm_cyclic_prefixer")


def timed_run(graph: Any, samples: int, feed: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """Runs a flowgraph to its end. CPU time covers all threads, and each block has its share."""
    ended = threading.Event()
    threads: dict[str, tuple[str, int]] = {}

    def watch() -> None:
        while not ended.wait(_POLL_S):
            threads.update(_block_threads())

    watcher = threading.Thread(target=watch)
    cpu_s = time.process_time()
    wall_s = time.perf_counter()
    graph.start()
    watcher.start()
    feed()
    graph.wait()
    cpu_s = time.process_time() - cpu_s
    wall_s = time.perf_counter() - wall_s
    ended.set()
    watcher.join()
    stages: Counter[str] = Counter()
    for name, nanoseconds in threads.values():
        stages[name] += nanoseconds
    return {
        "samples": samples,
        "cpu_s": cpu_s,
        "msps_cpu": samples / cpu_s / 1e6,
        "msps_wall": samples / wall_s / 1e6,
        "peak_memory_mb": _peak_memory_mb(),
        "stage_shares": {name: share / stages.total() for name, share in stages.most_common()},
    }


def _block_threads() -> dict[str, tuple[str, int]]:
    """Returns the name and the CPU nanoseconds of each block's thread, by thread id.

    GNU Radio names a thread after its block and a number, and Linux cuts that to 15 characters.
    """
    found = {}
    process_name = Path("/proc/self/comm").read_text()
    for task in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):
            name = (task / "comm").read_text()
            if name != process_name:
                running_ns = int((task / "schedstat").read_text().split()[0])
                found[task.name] = _full_name(name.rstrip("0123456789\n")), running_ns
    return found


def _full_name(name: str) -> str:
    return next((whole for whole in _LONG_NAMES if whole[:15] == name), name)


def _peak_memory_mb() -> float:
    match = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(match[1]) * 1024e-6 if match else float("nan")


def stolen_s() -> float:
    """Returns the time so far for which a hypervisor kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")
