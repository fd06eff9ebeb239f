"""Running the zakotfs command, and the flowgraphs, as users do."""

import json
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ZAKOTFS = [sys.executable, "-P", "-m", "gnuradio.zakotfs"]


def run(*args, status=0, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *ZAKOTFS, *map(str, args)], capture_output=True, timeout=240, **options
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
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
    deadline = time.monotonic() + 120
    while not condition():
        assert all(process.poll() is None for process in processes)
        assert time.monotonic() < deadline
        time.sleep(0.02)
