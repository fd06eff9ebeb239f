"""The learning estimator's tables against their defining sums, and the notice of a long build."""

import io
import sys
import threading

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs import waiting
from gnuradio.zakotfs.receive.estimate.spread_tables import bin_powers, delay_dictionary
from gnuradio.zakotfs.receive.sync.spread_header import SpreadHeaderReader
from hypothesis import given, settings
from hypothesis import strategies as st


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(12, 60), st.sampled_from([1, 2, 4]), st.floats(-4, -0.5), st.floats(0.5, 7))
def test_the_delay_tables_describe_each_path(m, n, first_bin, last_bin):
    carriers = m * n
    delays, basis, atoms = delay_dictionary(carriers, first_bin, last_bin)
    paths = np.exp(-2j * np.pi * np.outer(np.arange(carriers) - carriers // 2, delays) / carriers)
    assert basis.conj().T @ basis / carriers == pytest.approx(np.eye(len(atoms)), abs=1e-3)
    assert basis.conj().T @ paths / carriers == pytest.approx(atoms, abs=1e-3)
    energies = np.linalg.svd(paths, compute_uv=False) ** 2
    kept = energies[energies > 1e-5 * energies.sum()]
    assert carriers * np.sum(abs(atoms) ** 2, axis=1) == pytest.approx(kept, rel=1e-3)
    by_bin = (abs(np.fft.ifft(paths, axis=0)) ** 2).reshape(n, m, -1).sum(axis=0)
    assert bin_powers(delays, carriers, m) == pytest.approx(by_bin.T, abs=1e-5)


class Terminal(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal
        self.has_text = threading.Event()

    def write(self, text):
        self.has_text.set()
        return super().write(text)


@pytest.mark.parametrize(
    ("is_terminal", "patience_s", "is_shown"),
    [(True, 0, True), (False, 0, False), (True, 1e3, False)],
)
def test_a_long_build_is_shown_only_on_a_terminal(monkeypatch, is_terminal, patience_s, is_shown):
    terminal = Terminal(is_terminal)
    make_stages = SpreadHeaderReader._make_stages

    def slowly(*args):
        terminal.has_text.wait(30 if is_shown else 0.05)
        return make_stages(*args)

    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(waiting, "_PATIENCE_S", patience_s)
    monkeypatch.setattr(SpreadHeaderReader, "_make_stages", slowly)
    zakotfs.Demodulator("hills-720k")
    assert ("Building the receiver's tables" in terminal.getvalue()) == is_shown
    assert "progress" not in [thread.name for thread in threading.enumerate()]
