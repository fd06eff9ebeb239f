"""Running the zakotfs command, and the flowgraphs, as users do."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ZAKOTFS = [sys.executable, "-m", "gnuradio.zakotfs"]
# This prefix gives a command a network of its own with only `lo`. TUN devices need that, and so
# does UHD, whose discovery broadcasts.
ISOLATE = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
LIMIT_S = 150  # This limits any one wait, and is less than pytest's limit for a whole test.


def execute(command, input=None, limit_s=LIMIT_S, **options):
    """Runs a command to its end or to the limit, and then ends whatever it started."""
    command = list(map(str, command))
    pipe = subprocess.PIPE
    options |= {"stdout": pipe, "stderr": pipe} | ({} if input is None else {"stdin": pipe})
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            raw, errors = process.communicate(input, limit_s)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    texts = (stream.decode(errors="replace") for stream in (raw, errors))
    done = subprocess.CompletedProcess(command, process.returncode, *texts)
    done.raw = raw
    return done


def output_of(command, **options):
    done = execute(command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run(*args, status=0, prefix=(), **options):
    done = execute([*prefix, *ZAKOTFS, *args], **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run_json(*args, **options):
    return json.loads(run(*args, "--json", **options).stdout)


def refusal(*args, **options):
    done = run(*args, status=2, **options)
    assert not done.stdout
    return done.stderr


def wait_until(condition, *processes):
    """Polls until `condition()`, failing if one of the processes ends first."""
    deadline = time.monotonic() + LIMIT_S
    while not condition():
        assert all(process.poll() is None for process in processes)
        assert time.monotonic() < deadline
        time.sleep(0.005)
