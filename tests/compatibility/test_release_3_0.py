"""The commands that made release 3.0's recordings still send the same samples."""

from pathlib import Path

import numpy as np
import pytest
from commands import run

FOLDER = Path(__file__).parent / "3.0"


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("hills-720k", ["--profile", "hills-720k", "--mcs", 8]),
        ("hills-720k-comb", ["--profile", "hills-720k-comb", "--mcs", 8]),
    ],
)
def test_format_3_is_sent_as_it_was(name, arguments, tmp_path):
    run("tx", FOLDER / "message.txt", *arguments, "--format", "ci16", "--out", tmp_path / name)
    now, then = (np.fromfile(each / f"{name}.sigmf-data", "<i2") for each in (tmp_path, FOLDER))
    np.testing.assert_allclose(now, then, atol=1)
