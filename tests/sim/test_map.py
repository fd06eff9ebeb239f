"""`sim --map`: its search, its scaled channel, its files, and the published results."""

import json

import numpy as np
import pytest
from commands import ROOT, refusal, run
from gnuradio import zakotfs
from gnuradio.zakotfs.sim.map_plot import CASES
from gnuradio.zakotfs.sim.trial import Errors, trial_channel
from gnuradio.zakotfs.sim.waveform_map import CellSearch, MapSettings, winner
from gnuradio.zakotfs.waveform.profiles import profile_from_mapping

SETTINGS = MapSettings([5e-6], [3e3], 720e3, 20, "COST207-HT", "jakes", (), 4000, 20, 0)


def search(is_lost):
    """Runs a cell's search on a made-up link, and returns its row and its trials."""
    steps = CellSearch(SETTINGS, 5e-6, 3e3, "zak").run()
    trials, asked = [], next(steps)
    try:
        while True:
            trials += asked
            asked = steps.send([Errors(trial.count * is_lost(trial)) for trial in asked])
    except StopIteration as end:
        return end.value, trials


@pytest.mark.parametrize("threshold", [-1, 0, 5, 20, 27, 28])
def test_the_search_finds_the_highest_mcs_that_works(threshold):
    row, _ = search(lambda trial: trial.mcs > threshold)
    assert row["mcs"] == max(threshold, 0)
    profile = profile_from_mapping(row["profile"])
    burst = zakotfs.modulate_burst([bytes(4000)], profile, row["mcs"])
    extent = len(burst) / profile.sample_rate_hz * profile.bandwidth_hz
    assert row["se"] == pytest.approx(32000 / extent if threshold >= 0 else 0)


def test_a_lucky_search_is_corrected_on_fresh_seeds():
    row, _ = search(lambda trial: trial.mcs > (18 if trial.stream else 20))
    assert (row["mcs"], row["per"]) == (18, 0)


def test_the_channel_has_the_cells_delay_and_doppler():
    _, (trial, *_) = search(lambda trial: False)
    rate_hz = 6e6
    channel = trial_channel(trial, rate_hz, signal_power=0)
    # The taps of the hilly terrain at 15 and 17.2 us move to 26.2 and 30 samples.
    impulses = np.tile(np.eye(1, 200)[0], 1000)
    responses = channel(impulses).reshape(-1, 200)[:, channel.latency :]
    powers = np.mean(abs(responses) ** 2, axis=0)
    assert np.flatnonzero(powers > 0.01 * powers.max()).max() == 30
    spectrum = abs(np.fft.fft(responses[:, 0] * np.hanning(1000))) ** 2
    shifts_hz = abs(np.fft.fftfreq(1000, 200 / rate_hz))
    assert shifts_hz[spectrum > 0.01 * spectrum.max()].max() == pytest.approx(3e3, abs=100)


def test_a_small_lead_is_a_tie():
    rates = [(2, 1.7), (2, 1.9), (1.9, 2), (1.7, 2), (0.1, 0), (0, 0)]
    assert [winner(*pair) for pair in rates] == ["zak", "tie", "tie", "ofdm", "zak", "neither"]


def test_the_cases_have_their_doppler_shifts():
    # A speed of 1 km/h shifts a carrier of 1 GHz by 0.9266 Hz.
    for case in CASES:
        expected_hz = 0.9266 * case.speed_km_h * case.carrier_hz / 1e9
        assert case.doppler_hz == pytest.approx(expected_hz, rel=1e-4)


def test_the_command_writes_its_files_shows_a_hopeless_cell_and_resumes(tmp_path):
    flags = ["sim", "--map", "--delay", "2u,900u", "--doppler", 1000, "--slots", 2]
    flags += ["--packet-size", 200, "--workers", 1, "--out", tmp_path]
    assert "neither works" in run(*flags).stdout
    document = json.loads((tmp_path / "map.json").read_text())
    assert document["format_version"] == 1
    assert [row["se"] > 0.5 for row in document["rows"]] == [True, True, False, False]
    assert [bool(row["refusal"]) for row in document["rows"]] == [False, False, True, True]
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    journal = (tmp_path / "journal.txt").read_text()
    assert json.loads(run(*flags, "--json").stdout) == document
    assert (tmp_path / "journal.txt").read_text() == journal


def test_an_option_that_a_map_would_ignore_is_refused():
    assert "--mcs does not apply to --map" in refusal("sim", "--map", "--mcs", 4)


def test_the_readmes_table_is_from_the_published_results():
    cells = json.loads((ROOT / "docs" / "images" / "map.json").read_text())["cells"]
    lines = {
        f"| {cell['delay_s'] * 1e6:g} µs | {cell['doppler_hz'] / 1e3:g} kHz "
        f"| {cell['zak']:.2f} | {cell['ofdm']:.2f} |"
        for cell in cells
    }
    stated = [line for line in (ROOT / "README.md").read_text().splitlines() if " µs | " in line]
    assert stated
    assert set(stated) <= lines
