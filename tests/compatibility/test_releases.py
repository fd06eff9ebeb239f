"""What each release made, and a program written against it. Never change these files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import run

HERE = Path(__file__).parent
RECORDINGS = sorted(HERE.glob("*/*.sigmf-meta"))


@pytest.mark.parametrize("meta", RECORDINGS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_recordings_open_whole(meta, tmp_path):
    run("rx", meta, "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == meta.with_name("message.txt").read_bytes()


def test_a_profile_file_still_gives_the_same_burst(tmp_path):
    folder = HERE / "1.0"
    run(
        "tx",
        folder / "message.txt",
        "--profile",
        folder / "profile.yaml",
        "--mcs",
        17,
        "--out",
        tmp_path / "r",
    )
    now, then = (
        np.fromfile(p, np.complex64)
        for p in (tmp_path / "r.sigmf-data", folder / "custom.sigmf-data")
    )
    np.testing.assert_allclose(now, then, atol=1e-5)


@pytest.mark.parametrize("program", sorted(HERE.glob("*/program.py")), ids=lambda p: p.parent.name)
def test_programs_still_run(program, tmp_path):
    output = subprocess.check_output(
        [sys.executable, program], text=True, cwd=tmp_path, timeout=100
    )
    assert output.endswith("all as in this release\n")
