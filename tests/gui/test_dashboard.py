"""The dashboard block, driven off screen by real receivers in channels with known paths."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import execute, output_of
from gnuradio import zakotfs

# Each path is (delay in s, Doppler shift in Hz, gain), the strongest first. Their power sums to 1.
CASES = [
    {
        "profile": "10mhz",
        "paths": [(0, 0, 0.83), (0.7e-6, 2100, 0.4), (0.7e-6, -1800, -0.3), (1.9e-6, 900, 0.25)],
        "snr_db": 25,
        "tones": [],
    },
    {
        "profile": "5mhz",
        "paths": [(1.5e-6, -2000, 0.8), (0, 2500, 0.6)],
        "snr_db": 14,
        "tones": [(500e3, 10)],
    },
]


@pytest.fixture(scope="module")
def screen():
    command = [sys.executable, Path(__file__).with_name("off_screen.py"), json.dumps(CASES)]
    done = execute(command, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    shown = next(line for line in done.stdout.splitlines() if line.startswith("{"))
    return json.loads(shown) | {"log": done.stdout + done.stderr}


def number_in(text):
    words = text.replace("\N{MINUS SIGN}", "-").replace("%", "").split()
    return next(float(word) for word in words if word[-1].isdigit())


def test_the_marks_and_the_table_show_the_true_paths(screen):
    for panel, case in zip(screen["panels"], CASES, strict=True):
        delays_s, dopplers_hz, gains = np.transpose(case["paths"])
        dopplers_khz = dopplers_hz / 1e3 - number_in(panel["offset"])
        table = [[number_in(cell) for cell in each if cell.strip()] for each in panel["table"]]
        # The tolerances are under half of one resolution cell in delay, and a sixth in Doppler.
        for delays_us, shifts_khz in (np.transpose(panel["marks"]), table[1:3]):
            assert delays_us == pytest.approx(delays_s * 1e6, abs=0.05)
            assert shifts_khz == pytest.approx(dopplers_khz, abs=0.15)
        assert table[3] == pytest.approx(20 * np.log10(abs(gains / gains[0])), abs=2)
        assert panel["brightest"] == pytest.approx(panel["marks"][0], abs=0.16)


def test_the_box_is_the_profiles_limits_and_holds_the_paths(screen):
    for panel, case in zip(screen["panels"], CASES, strict=True):
        profile = zakotfs.load_profile(case["profile"])
        delays_us, (low_khz, high_khz) = panel["limits"]
        assert delays_us == pytest.approx([0, profile.max_delay_s * 1e6], abs=0.05)
        assert high_khz - low_khz == pytest.approx(2 * profile.max_doppler_hz / 1e3)
        assert all(low_khz - 1e-6 <= khz <= high_khz + 1e-6 for _, khz in panel["marks"])


def test_the_readouts_are_true(screen):
    """After the first burst, four of five packets of 2000 bytes arrive, one every 8 ms."""
    for panel, case in zip(screen["panels"], CASES, strict=True):
        snr, error_rate, goodput = panel["readouts"]
        assert number_in(snr) == pytest.approx(case["snr_db"], abs=1.5)
        assert (error_rate, goodput) == ("20.0%", "1.60 Mb/s")
        last = [values[-1] for values in panel["history"]]
        assert last == pytest.approx([number_in(snr), 0.2, 1.6e6], rel=0.01)
        assert "5 good, 1 failed" in panel["status"]


def test_the_constellation_is_qpsk(screen):
    symbols = np.array(screen["panels"][0]["symbols"])
    assert len(symbols) > 500
    assert np.median(abs(abs(symbols) - 0.5**0.5)) < 0.1


def test_findings_and_packets_appear_as_plain_words(screen):
    first, second = screen["panels"]
    assert first["findings"].startswith("Found no interference")
    assert second["findings"].startswith("Found a tone at +500.0 kHz")
    assert second["title"] == "<i>Second</i>"
    starts = [line[:15] for line in first["packets"]]
    assert starts == [f"<b>packet {index}</b>" for index in (1, 3, 4, 5)]


def test_two_receivers_share_their_scales_and_fit_a_small_screen(screen):
    first, second = screen["panels"]
    assert first["ranges"] == second["ranges"]
    assert screen["least_size"][0] <= 1240 and screen["least_size"][1] <= 620


def test_a_foreign_message_is_logged_and_ignored(screen):
    assert "ignored a message on " in screen["log"]


def test_qt_is_imported_only_for_a_widget_which_needs_an_application():
    code = """
import sys
from gnuradio.zakotfs import *
from gnuradio.zakotfs.cli import link, loopback, rx
board = dashboard()
print([name for name in sys.modules if "qt" in name.lower().split(".")[0]])
try:
    board.widget()
except InputError as error:
    print(error)
"""
    modules, error = output_of([sys.executable, "-c", code]).splitlines()
    assert modules == "[]"
    assert "needs a QApplication" in error


@pytest.mark.parametrize("titles", [[], ["a", "b", "c"], 2])
def test_there_are_one_or_two_receivers(titles):
    with pytest.raises(zakotfs.InputError, match="1 or 2 receivers"):
        zakotfs.dashboard(titles)
