import contextlib
import csv
import os
import signal
import subprocess
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from commands import ISOLATE, LIMIT_S, execute
from gnuradio.zakotfs import _kernels

hypothesis.settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def nr_data():
    """The folder of independent 5G NR tables and vectors, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "nr"
    if not folder.is_dir():
        reason = "the outside test vectors are not in ../shared/nr"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(params=_kernels.simd_backends())
def simd_backend(request):
    """Runs a test once on each SIMD back end of this processor."""
    before = _kernels.simd_backend()
    _kernels.force_simd_backend(request.param)
    yield request.param
    _kernels.force_simd_backend(before)


@pytest.fixture
def payload(tmp_path):
    """A file of 20,000 seeded bytes."""
    path = tmp_path / "sent file.bin"
    path.write_bytes(np.random.default_rng(7).bytes(20000))
    return path


@pytest.fixture
def spawn():
    """Starts processes that heed Ctrl-C, and ends those and their children after the test."""
    started = []

    def start(command, **options):
        # A suite started with `&` inherits an ignored SIGINT, and would hand that on.
        command = ["env", "--default-signal=INT", *map(str, command)]
        started.append(subprocess.Popen(command, start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        with contextlib.suppress(BrokenPipeError), process:
            process.wait(LIMIT_S)


@pytest.fixture(scope="session")
def nr_rows(nr_data):
    """Reads one of the outside CSV files as a list of dictionaries."""

    def read(name):
        with (nr_data / name).open() as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def constellations(nr_rows):
    """The outside QAM points for each qm, by label: bit i of a label is the symbol's i-th bit."""
    points = {qm: np.full(1 << qm, np.nan, complex) for qm in (2, 4, 6, 8)}
    for row in nr_rows("vectors/qam.csv"):
        label = int(row["bits"][::-1], 2)
        points[int(row["qm"])][label] = complex(float(row["re"]), float(row["im"]))
    return points


@pytest.fixture(scope="session")
def namespaces():
    """Skips a test where it cannot have a network namespace with a TUN device."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if execute([*ISOLATE, "ip", "tuntap", "add", "mode", "tun"]).returncode:
        pytest.skip("this system refuses a TUN device under `unshare -rn`")
