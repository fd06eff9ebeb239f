import csv

import numpy as np
import pytest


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
