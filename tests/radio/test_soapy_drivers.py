"""The commands and flowgraphs on SoapySDR's real HackRF and RTL-SDR drivers."""

import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from commands import LIMIT_S, ROOT, ZAKOTFS, output_of, refusal, run, wait_until
from soapy_bench import HACKRF, RTLSDR, centre_hz

# At this frequency 80 ppm is 136 kHz, which is more than the receiver itself accepts.
HIGH_HZ = 1.7e9
AT_915 = "--freq", "915M"


@pytest.fixture
def one_packet(tmp_path):
    path = tmp_path / "short"
    path.write_bytes(np.random.default_rng(3).bytes(200))
    return path


@pytest.mark.parametrize("name", ["payload", "one_packet"])
def test_a_file_crosses_from_a_hackrf_to_an_rtlsdr_80_ppm_apart(soapy, tmp_path, request, name):
    file = request.getfixturevalue(name)
    # On a busy computer either end can lose a burst, so the longer file is repeated.
    repeat = 2 if name == "payload" else 1
    sent = soapy.run("tx", file, *HACKRF, "--freq", HIGH_HZ, "--gain", 30, "--repeat", repeat)
    settings = soapy.settings()
    assert sent["device_rate_hz"] == settings["rate"] == 8e6 and sent["gain_db"] == 30
    assert [settings[key] for key in ("transmitting", "amp", "tx_vga")] == [0, 0, 0]
    assert settings["lo"] + centre_hz(soapy.transmitted(), 8e6) == pytest.approx(HIGH_HZ, abs=20e3)
    assert 360e3 < abs(settings["lo"] - HIGH_HZ) < settings["filter"] / 2 - 360e3
    soapy.propagate(HIGH_HZ, tx_ppm=-30, rx_ppm=50)
    out = tmp_path / "out"
    listen = "rx", *RTLSDR, "--freq", HIGH_HZ, "--out", out, "--duration", 120
    result = soapy.run(*listen, ppm=50, replay=repeat - 1)
    assert out.read_bytes() == file.read_bytes()
    assert soapy.settings()["rate"] == 2.4e6 and soapy.settings()["manual_gain"] == 1
    assert result["measured_ppm"] == pytest.approx(80, abs=0.3)
    if name == "one_packet":
        assert sent["packets_sent"] == 1
        # The advice is tested by following it.
        done = run(*listen, "--ppm", result["measured_ppm"], prefix=soapy.prefix(ppm=50))
        assert re.search(r"was [-+]0\.\d kHz off; next time give --ppm (79.9|80.[01])", done.stdout)


def test_files_cross_the_flowgraphs_80_ppm_apart(soapy, payload, one_packet, tmp_path, spawn):
    names = "zakotfs_hackrf_tx", "zakotfs_rtlsdr_rx"
    output_of(["grcc", "-o", tmp_path, *(ROOT / "apps" / f"{name}.grc" for name in names)])
    send, receive = (
        ["env", "QT_QPA_PLATFORM=offscreen", sys.executable, tmp_path / f"{name}.py", *AT_915]
        for name in names
    )
    for file, repeat in ((one_packet, 1), (payload, 2)):
        output_of([*soapy.prefix(), *send, "--file", file, "--repeat", repeat])
        assert soapy.settings()["transmitting"] == 0
        soapy.propagate(915e6, tx_ppm=30, rx_ppm=-50)
        out = tmp_path / f"out{repeat}"
        receiver = spawn([*soapy.prefix(ppm=-50, replay=1), *receive, "--out", out])
        wait_until(out.exists, receiver)
        receiver.kill()
        assert out.read_bytes() == file.read_bytes()


def test_a_hackrf_receives_with_named_gains_and_a_setting(soapy, one_packet, tmp_path):
    soapy.broadcast(one_packet, 2.4e9, rx_rate_hz=8e6)
    flags = "--freq", 2.4e9, "--gain", "LNA=16,VGA=30,AMP=14", "--setting", "bias_tx=true"
    result = soapy.run("rx", *HACKRF, *flags, "--duration", 120, ppm=-100)
    assert result["complete"] and result["measured_ppm"] == pytest.approx(-100, abs=0.3)
    settings = soapy.settings()
    assert [settings[key] for key in ("lna", "vga", "amp", "bias")] == [16, 30, 1, 1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_leaves_no_carrier_on(soapy, payload, spawn, number):
    command = "tx", payload, *HACKRF, *AT_915, "--gain", 40, "--repeat", 1000, "--json"
    prefix = "env", "--default-signal=HUP", *soapy.prefix()
    sender = spawn([*prefix, *ZAKOTFS, *command], stdout=subprocess.PIPE)
    wait_until(lambda: soapy.sent.exists() and np.fromfile(soapy.sent, np.int8).any(), sender)
    sender.send_signal(number)
    assert not json.loads(sender.communicate(timeout=LIMIT_S)[0])["complete"]
    assert soapy.settings()["transmitting"] == soapy.settings()["tx_vga"] == 0


def test_an_unplugged_transmitter_is_named_even_for_one_packet(soapy, one_packet):
    result = soapy.run("tx", one_packet, *HACKRF, *AT_915, status=1, unplug_at=1)
    assert "unplugged" in result["diagnosis"] and soapy.settings()["transmitting"] == 1


@pytest.mark.parametrize(
    ("fault", "flags", "cause"),
    [("unplug_at", (), "RTL-SDR sent no samples"), ("flood_at", ("--duration", 10), "overflow")],
)
def test_what_came_before_a_fault_is_saved(soapy, payload, tmp_path, fault, flags, cause):
    soapy.broadcast(payload, 915e6, "--gap", 0.01)
    out = tmp_path / "out"
    result = soapy.run("rx", *RTLSDR, *AT_915, "--out", out, *flags, status=1, **{fault: 4e5})
    assert cause in result["diagnosis"]
    assert 0 < result["bytes_received"] < 20000
    expected = bytearray(payload.read_bytes())
    for start, end in result["missing"]:
        expected[start:end] = bytes(end - start)
    assert out.read_bytes().ljust(20000, b"\0") == expected


def test_a_capture_is_centred_and_counts_the_converters_clipping(soapy, payload, tmp_path):
    soapy.broadcast(payload, 915e6)
    out = tmp_path / "air.sigmf-data"
    flags = *RTLSDR, *AT_915, "--out", out, "--duration", 0.1, "--gain", 45
    result = soapy.run("radio", "capture", *flags)
    samples = np.fromfile(out, np.complex64)
    assert len(samples) == 192_000 and abs(centre_hz(samples, 1.92e6)) < 30e3
    assert result["clipped_samples"] > 0.3 * len(samples)


def test_the_listed_arguments_open_each_radio(soapy):
    listed = soapy.run("radio", "list")["radios"]
    radios = {radio["name"]: (radio["option"], radio["args"]) for radio in listed}
    widest = {}
    for name in ("HackRF", "RTL-SDR"):
        report = soapy.run("radio", "probe", *radios[name])
        usable = [row for row in report["profiles"] if row["usable"]]
        widest[report["device"]] = max(usable, key=lambda row: row["rate_hz"])["profile"]
    assert widest == {"HackRF": "20mhz", "RTL-SDR": "narrow-30k"}


@pytest.mark.parametrize(
    ("command", "settings", "message"),
    [
        ("rx --soapy driver=rtlsdr --freq 1G --profile 5mhz", {}, "--profile narrow-30k"),
        ("rx --soapy driver=rtlsdr --freq 1G --setting bias=1", {}, "biastee"),
        ("rx --soapy driver=rtlsdr --freq 1G", {"absent": 1}, "no RTL-SDR answers"),
        ("rx --soapy driver=rtlsdr --freq 1G", {"busy": 1}, "no other program"),
        ("rx --usrp driver=rtlsdr --freq 1G", {"absent": 1}, "give --soapy driver=rtlsdr"),
        ("tx /dev/null --soapy driver=rtlsdr --freq 1G", {}, "RTL-SDR cannot transmit"),
        ("radio selftest --soapy driver=hackrf --freq 1G", {}, "--rx-soapy driver=rtlsdr"),
        ("radio selftest --soapy driver=hackrf --rx-soapy driver=rtlsdr --freq 2G", {}, "1764"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_at_the_start(soapy, command, settings, message):
    assert message in refusal(*command.split(), prefix=soapy.prefix(**settings))
    assert not soapy.settings().get("transmitting")


def test_a_missing_module_is_named_with_its_package(soapy, tmp_path):
    prefix = [*soapy.prefix(), f"SOAPY_SDR_ROOT={tmp_path}"]
    assert "soapysdr-module-rtlsdr" in refusal("rx", *RTLSDR, *AT_915, prefix=prefix)
