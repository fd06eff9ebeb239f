"""Two receive channels of the test device."""

import pytest
from commands import refusal, run_json


@pytest.mark.parametrize(("model", "dead"), [("b210", 0), ("x310", 1)])
def test_a_file_crosses_on_two_channels_with_one_dead_and_an_overflow(
    bench, payload, tmp_path, model, dead
):
    bench.broadcast(payload)
    flags = "--antennas", 2, "--gain", 20, "--out", tmp_path / "out"
    got = bench.run("rx", *flags, model=model, dead=dead, overflow_at=100_000, replay=1)
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()
    assert 1 <= got["overflows"] <= bench.events("overflow")[0]
    assert got[f"antenna{dead}_snr_db"] < 0 and got[f"antenna{1 - dead}_snr_db"] > 25
    settings = bench.settings()
    for key in ("RF", "BB", "gain", "tuned_at"):
        assert settings[f"rx_{key}"] == settings[f"rx1_{key}"] != "0"
    assert float(settings["master_clock_rate"]) == {"b210": 30.72e6, "x310": 184.32e6}[model]


def test_a_capture_has_both_channels_in_step(bench, payload, tmp_path):
    bench.broadcast(payload)
    capture = "radio", "capture", "--out", tmp_path / "c", "--duration", 0.4, "--antennas", 2
    assert bench.run(*capture)["samples"] == 768_000
    got = run_json("rx", tmp_path / "c.sigmf-meta", "--antennas", 2)
    assert got["antenna0_snr_db"] == pytest.approx(got["antenna1_snr_db"], abs=1)
    assert run_json("rx", tmp_path / "c.sigmf-meta", "--channel", 1)["complete"]


def test_a_b210_that_hears_itself_on_two_channels_also_sends_on_two(bench):
    flags = "--antennas", 2, "--bursts", 2, "--waveform", "zak", "--gain", 60, "--rx-gain", 30
    rows = bench.run("measure", *flags, cable_db=30)["rows"]
    assert [row["packets_ok"] for row in rows] == [2, 2]
    assert float(bench.settings()["tx1_gain"]) == 0


@pytest.mark.parametrize(
    ("device", "flags", "message"),
    [
        ({"master_clock_rate": 61.44e6}, "rx", "up to 30.72e6"),
        ({}, "radio capture --out x --rate 40M", "up to 30.72 MS/s"),
        ({"channels": 1}, "rx", "two channels"),
        ({"channels": 1}, "radio capture --out x", "two channels"),
    ],
)
def test_what_two_channels_cannot_do_is_refused(bench, tmp_path, device, flags, message):
    radio = "--usrp", bench.args(**device), "--freq", "1G", "--antennas", 2
    assert message in refusal(*flags.split(), *radio, prefix=bench.prefix, cwd=tmp_path)
