"""The commands that made release 3.0's recordings still send the same samples."""

from pathlib import Path

import numpy as np
import pytest
from commands import run

FOLDER = Path(__file__).parent / "3.0"


@pytest.mark.parametrize("name", ["hills-720k", "hills-720k-comb"])
def test_format_3_is_sent_as_it_was(name, tmp_path):
    flags = "--profile", name, "--mcs", 8, "--format", "ci16"
    run("tx", FOLDER / "message.txt", *flags, "--out", tmp_path / name)
    now, then = (np.fromfile(each / f"{name}.sigmf-data", "<i2") for each in (tmp_path, FOLDER))
    np.testing.assert_allclose(now, then, atol=1)
