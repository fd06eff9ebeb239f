"""`radio selftest` on the test device's cable."""

import itertools
import math

import pytest


@pytest.mark.parametrize(
    ("profile", "device"),
    [("narrow-15k", {"cable_db": 30}), ("5mhz", {"cable_db": -10, "model": "x310", "pace": 4e6})],
)
def test_it_finds_gains_that_carry_64_qam_and_never_clips(bench, profile, device):
    result = bench.run("radio", "selftest", "--profile", profile, **device)
    gains = [float(value) for key, value in bench.record() if key == "tx_gain"]
    assert gains[0] == gains[-1] == 0
    assert max(after - before for before, after in itertools.pairwise(gains)) <= 3
    assert bench.events("clipped", "untimed") == [0, 0]
    assert result["highest_mcs"] == 28
    # The device's own law, for bursts at an rms of 0.25
    level_db = result["tx_gain_db"] + result["rx_gain_db"] - 60 - device["cable_db"] - 12
    noise = 2 * (0.004 * 0.05) ** 2 * (1 + 10 ** (result["rx_gain_db"] / 10 - 3))
    fill = {"narrow-15k": 48 / 128, "5mhz": 300 / 512}[profile]
    assert result["level_dbfs"] == pytest.approx(level_db, abs=0.5)
    assert result["snr_db"] == pytest.approx(level_db - 10 * math.log10(noise * fill), abs=1.5)
    assert -result["snr_db"] - 1.5 < result["evm_db"] < -30


def test_it_runs_with_a_free_numerology(bench):
    result = bench.run("radio", "selftest", "--profile", "hills-720k", cable_db=30)
    assert result["highest_mcs"] >= 20
    assert result["evm_db"] < -20


def test_low_papr_bursts_are_stronger_and_still_never_clip(bench):
    result = bench.run("radio", "selftest", "--low-papr", "--max-mcs", 34, cable_db=30)
    plain_level_db = result["tx_gain_db"] + result["rx_gain_db"] - 60 - 30 - 12
    assert result["level_dbfs"] > plain_level_db + 3 and bench.events("clipped") == [0]
    assert result["highest_mcs"] > 28


def test_it_stops_where_the_amplifier_distorts(bench):
    result = bench.run("radio", "selftest", cable_db=80)
    # The model's noise is 34 dB down at 81 dB. Its distortion is as strong at 84 dB.
    assert result["tx_gain_db"] in (78, 81, 84) and result["evm_db"] < -29
    assert result["highest_mcs"] >= 10


@pytest.mark.parametrize(
    ("device", "cause", "most_db"),
    [
        ({"cable_db": 200}, "no signal", 60),
        ({"cable_db": -90}, "clipping", 0),
        ({"cable_db": 30, "fail": "unplugged", "fail_at": 50_000}, "radio failure", 9),
    ],
)
def test_a_fault_is_named_without_full_power(bench, device, cause, most_db):
    assert bench.run("radio", "selftest", status=1, **device)["diagnosis"].startswith(cause)
    assert max(float(value) for key, value in bench.record() if key == "tx_gain") <= most_db
