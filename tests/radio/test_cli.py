"""The command line through real UHD, on the test device."""

import json
import signal
import subprocess

import numpy as np
import pytest
from commands import LIMIT_S, ZAKOTFS, refusal, run, run_json, wait_until
from gnuradio.zakotfs.waveform.profiles import BUILT_IN


@pytest.mark.parametrize(("profile", "model"), [("narrow-15k", "b210"), ("10mhz", "x310")])
def test_a_file_crosses_despite_an_underflow_a_late_burst_and_an_overflow(
    bench, payload, tmp_path, profile, model
):
    link, out = ("--profile", profile), tmp_path / "out"
    sent = bench.run(
        "tx", payload, *link, "--repeat", 3, model=model, underflow_burst=0, late_burst=1
    )
    assert [sent["underflows"], sent["late_bursts"]] == bench.events("underflow", "late")
    assert sent["underflows"] + sent["late_bursts"] >= 2 and sent["gain_db"] == 0
    got = bench.run("rx", "--out", out, *link, model=model, overflow_at=100_000, replay=1)
    assert out.read_bytes() == payload.read_bytes()
    assert 1 <= got["overflows"] <= bench.events("overflow")[0]
    assert got["clipped_samples"] == 0
    assert got["cfo_hz"] == pytest.approx(11e3, abs=100)
    if model == "x310":
        assert float(bench.settings()["master_clock_rate"]) == 184.32e6


@pytest.mark.parametrize("side", ["tx", "rx", "capture"])
def test_every_setting_reaches_the_device(bench, payload, tmp_path, side):
    command = {
        "tx": ["tx", payload],
        "rx": ["rx", "--duration", 0.1],
        "capture": ["radio", "capture", "--out", tmp_path / "c", "--duration", 0.01],
    }[side]
    flags = (
        "--gain 12.2 --antenna TX/RX --subdev 0:0 --clock-source external --time-source external"
    )
    more = ["--lo-offset", "5M", "--wire-format", "sc8"]
    result = bench.run(*command, *flags.split(), *more, status=int(side == "rx"))
    prefix = "tx_" if side == "tx" else "rx_"
    found = {key.removeprefix(prefix): value for key, value in bench.settings().items()}
    assert float(found["gain"]) == result["gain_db"] == 12
    assert (float(found["RF"]), abs(float(found["BB"])), float(found["rate"])) == (
        2.455e9,
        5e6,
        1.92e6,
    )
    assert [found[key] for key in ("antenna", "clock", "time", "wire")] == [
        *("TX/RX", "external", "external", "sc8")
    ]


@pytest.mark.parametrize(
    ("device", "flags", "message"),
    [
        ({"model": "x310", "master_clock_rate": 200e6}, "--freq 1G", "1.923077 MS/s"),
        ({"model": "x310"}, "--freq 1G --gain 60", "0 to 31.5 dB"),
        ({}, "--freq 2450", "in Hz"),
        ({}, "--freq 1G --antenna RX2", "Choose from: TX/RX"),
        ({}, "--freq 1G --clock-source gpsdo", "does not lock"),
        ({}, "", "needs --freq"),
        ({"model": "x310"}, "--freq 1G --wire-format sc12", "streams only sc16"),
        ({"model": "other"}, "--freq 1G --wire-format sc8", "cannot start the USRP"),
        ({"driver": "zakotfs_absent"}, "--freq 1G", "no USRP answers"),
    ],
)
def test_nothing_is_sent_on_a_wrong_setting(bench, payload, device, flags, message):
    args = ["tx", payload, "--usrp", bench.args(**device), *flags.split()]
    assert message in refusal(*args, prefix=bench.prefix)
    assert not bench.air.exists() or not bench.air.stat().st_size


def test_too_much_gain_is_reported_as_clipping(bench, payload):
    bench.broadcast(payload, "--mcs", 28)
    result = bench.run("rx", "--duration", 1, status=1, level=20, replay=1)
    assert result["diagnosis"].startswith("clipping")


def test_ctrl_c_keeps_what_came(bench, payload, tmp_path, spawn):
    bench.broadcast(payload, "--packet-size", 1000)
    # The last of the 20 bursts is cut off.
    samples = np.fromfile(bench.air, np.complex64)
    samples[: len(samples) * 39 // 40].tofile(bench.air)
    out = tmp_path / "out"
    radio = "--usrp", bench.args(replay=1), "--freq", "1G"
    command = [*bench.prefix, *ZAKOTFS, "rx", *radio, "--out", out, "--json"]
    process = spawn(command, stdout=subprocess.PIPE)
    wait_until(lambda: bench.events("replayed")[0] >= 6, process)
    process.send_signal(signal.SIGINT)
    assert json.loads(process.communicate(timeout=LIMIT_S)[0])["missing"] == [[19000, 20000]]
    assert process.returncode == 1
    assert out.read_bytes() == payload.read_bytes()[:19000] + bytes(1000)


def test_ctrl_c_stops_a_transmitter(bench, payload, spawn):
    command = [*bench.prefix, *ZAKOTFS, "tx", payload, "--usrp", bench.args(), "--freq", "1G"]
    process = spawn([*command, "--repeat", 10**6, "--json"], stdout=subprocess.PIPE)
    wait_until(lambda: bench.air.exists() and bench.air.stat().st_size, process)
    process.send_signal(signal.SIGINT)
    assert json.loads(process.communicate(timeout=LIMIT_S)[0])["complete"] is False
    assert process.returncode == 1


@pytest.mark.parametrize(
    ("device", "clock_hz"),
    [
        ({}, 61.44e6),
        ({"model": "x310"}, 184.32e6),
        ({"model": "x310", "master_clock_rate": 200e6}, 200e6),
    ],
)
def test_probe_says_which_profiles_run(bench, device, clock_hz):
    report = run_json("radio", "probe", "--usrp", bench.args(**device), prefix=bench.prefix)
    # A profile runs if its sample rate divides the master clock.
    assert {row["profile"]: row["usable"] for row in report["profiles"]} == {
        name: clock_hz % profile.sample_rate_hz == 0
        for name, profile in BUILT_IN.items()
        if not profile.is_ofdm
    }
    assert report["tx"]["gain_db"] == [0, 31.5 if device else 89.75]


def test_a_capture_decodes_and_marks_its_overflow(bench, payload, tmp_path):
    bench.broadcast(payload, "--repeat", 2)
    recording, out = tmp_path / "heard.sigmf-data", tmp_path / "out"
    args = ["radio", "capture", "--out", recording, "--duration", 0.6]
    overflows = bench.run(*args, status=1, overflow_at=50_000)["overflows"]
    assert overflows == bench.events("overflow")[0]
    captures = json.loads(recording.with_suffix(".sigmf-meta").read_text())["captures"]
    assert [capture["core:frequency"] for capture in captures] == [2.45e9] * (1 + overflows)
    assert len(np.fromfile(recording, np.complex64)) == 0.6 * 1.92e6
    run("rx", recording, "--out", out)
    assert out.read_bytes() == payload.read_bytes()


@pytest.mark.parametrize(("ip", "too_fast"), [("192.168.10.2", ["20mhz"]), ("192.168.40.2", [])])
def test_probe_offers_only_what_the_ethernet_carries(bench, ip, too_fast):
    args = ["radio", "probe", "--usrp", bench.args(model="x310", ip=ip)]
    rows = run_json(*args, prefix=bench.prefix)["profiles"]
    assert [row["profile"] for row in rows if not row["usable"]] == too_fast


@pytest.mark.parametrize(
    ("profile", "band_hz", "clock_hz"),
    [("narrow-15k", 0.72e6, 61.44e6), ("10mhz", 9e6, 61.44e6), ("20mhz", 18e6, 61.44e6)],
)
def test_the_default_lo_offset_is_out_of_the_signal_and_within_the_radio(
    bench, profile, band_hz, clock_hz
):
    bench.run("rx", "--duration", 0.01, "--profile", profile, status=1)
    found = bench.settings()
    assert float(found["master_clock_rate"]) == clock_hz
    assert band_hz / 2 < abs(float(found["rx_BB"])) <= 0.4 * clock_hz - band_hz / 2
    assert int(found["rx_buffer"]) >= 0.015 * 30.72e6


def test_an_lo_offset_without_room_is_refused(bench, payload):
    args = ["tx", payload, "--freq", "1G", "--profile", "20mhz", "--lo-offset", "10M", "--usrp"]
    fixed = bench.args(master_clock_rate=30.72e6)
    assert "up to 3.29 MHz" in refusal(*args, fixed, prefix=bench.prefix)
