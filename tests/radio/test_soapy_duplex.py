"""The commands that send and receive at once, on radios without timestamps."""

import json
import subprocess

import numpy as np
import pytest
from commands import LIMIT_S, ZAKOTFS, output_of, run_json, wait_until
from soapy_bench import HACKRF


def test_pings_cross_between_radios_that_are_100_ppm_apart(soapy, namespaces, tmp_path, spawn):
    """The offset is 240 kHz, so each station must first find the other's signal."""
    statuses = [tmp_path / "1.json", tmp_path / "2.json"]
    frequencies = ["2.41G", "2.47G"]
    stations = []
    for n, status in enumerate(statuses, 1):
        radio = soapy.untimed(n, 3 - n, ppm=(60, -40)[n - 1], buffers=16)
        tuning = "--tx-freq", frequencies[n - 1], "--rx-freq", frequencies[2 - n]
        flags = "--tun", "zak0", "--open", "--address", f"10.0.0.{n}/24", "--soapy", radio
        command = *ZAKOTFS, "link", *flags, *tuning, "--status", status, "--json"
        stations.append(spawn([*soapy.prefix(), *command], stdout=subprocess.PIPE))
    wait_until(lambda: all(s.exists() and '"up"' in s.read_text() for s in statuses), *stations)
    enter = "nsenter", "--preserve-credentials", "-U", "-n", "-t", stations[0].pid
    ping = "ping", "-c", 10, "-i", 0.2, "-s", 1400, "-w", 100, "10.0.0.2"
    # With a deadline, ping goes on until it has had this many replies, and fails without them.
    output_of([*enter, *ping])
    for station, ppm in zip(stations, (100, -100), strict=True):
        station.terminate()
        result = json.loads(station.communicate(timeout=LIMIT_S)[0])
        assert station.returncode == 0 and result["packets_delivered"] >= 10
        assert result["measured_ppm"] == pytest.approx(ppm, abs=0.5)


def test_a_station_calls_through_a_hackrf_while_an_rtlsdr_receives(soapy, namespaces, spawn):
    flags = "--tun", "zak0", "--open", "--address", "10.0.0.1/24", "--rx-soapy", "driver=rtlsdr"
    tuning = "--tx-freq", "905M", "--rx-freq", "925M", "--tx-gain", 10
    station = spawn([*soapy.prefix(), *ZAKOTFS, "link", *HACKRF, *flags, *tuning])
    wait_until(lambda: soapy.sent.exists() and np.fromfile(soapy.sent, np.int8).any(), station)
    station.terminate()
    assert station.wait(LIMIT_S) == 1 and soapy.settings()["transmitting"] == 0
    heard = run_json("rx", soapy.sent, "--format", "ci8", "--rate", 8e6, status=1)
    assert heard["packets_ok"] >= 1


def test_the_self_test_finds_gains_with_a_second_radio_to_receive(soapy):
    sender = soapy.untimed(1, 0, loss_db=21, buffers=64, pace=0.5)
    receiver = soapy.untimed(2, 1, ppm=20, pace=0.5)
    flags = "--soapy", sender, "--rx-soapy", receiver, "--freq", "915M", "--max-tx-gain", 9
    result = soapy.run("radio", "selftest", *flags)
    # The model's signal has an rms of 0.25 before the gain and the loss.
    assert result["level_dbfs"] == pytest.approx(
        -12 + result["tx_gain_db"] - 21 + result["rx_gain_db"] - 15, abs=1
    )
    assert result["tx_gain_db"] >= 6 and result["highest_mcs"] >= 20


def test_measure_receives_every_burst_of_its_own(soapy):
    radio = soapy.untimed(1, 1, buffers=64)
    flags = "--soapy", radio, "--freq", "915M", "--bursts", 5, "--mcs", 10, "--waveform", "zak"
    (row,) = soapy.run("measure", *flags)["rows"]
    assert (row["sent"], row["received"], row["per"]) == (5, 5, 0)
