"""The ways in which UHD's real drivers are unkind, each against the test device or real UHD."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from commands import LIMIT_S, ZAKOTFS, output_of, refusal, run_json, wait_until
from sudo_user import sudo_user  # noqa: F401

# A script that starts with this gets `radio`, a function that opens the test device.
PRELUDE = """
import json, sys, time, numpy as np
from gnuradio import zakotfs
from gnuradio.zakotfs.radio.opening import open_radio
from gnuradio.zakotfs.radio.timing import BurstSender
from gnuradio.zakotfs.radio.usrp_settings import RadioSettings
def radio(*directions, channels=1):
    settings = RadioSettings(sys.argv[1], 1e9, channels=channels)
    return open_radio(zakotfs.load_profile("narrow-15k"), **dict.fromkeys(directions, settings))
"""


def script(bench, code, **device):
    command = [*bench.prefix, sys.executable, "-c", PRELUDE + code, bench.args(**device)]
    return json.loads(output_of(command).splitlines()[-1])


def test_a_strong_signal_20_mhz_away_does_not_reach_a_b210s_converter(bench, payload):
    bench.run("tx", payload, "--repeat", 3)
    sending = bench.settings()
    assert bench.run("rx", "--antennas", 2, blocker_hz=20e6, replay=1)["complete"]
    for side, settings in ("tx", sending), ("rx", bench.settings()), ("rx1", bench.settings()):
        # The filter is centred on the LO, and must pass the far edge of the 720 kHz signal.
        edge_hz = abs(float(settings[f"{side}_BB"])) + 360e3
        assert 2 * edge_hz < float(settings[f"{side}_filter"]) < 2.2 * edge_hz


# The SoapySDR bridge has no link rate, so other properties of real UHD's tree stand in for it.
LINK_RATES = """
import math, uhd
from gnuradio.zakotfs.radio.usrp_device import with_link_rate
from gnuradio.zakotfs.radio.usrp_models import Model
usrp = uhd.usrp.MultiUSRP(sys.argv[1])
real = usrp.get_tree()
class Tree:
    def __init__(self, path):
        self.path = uhd.libpyuhd.fs_path(path)
    def exists(self, path):
        return real.exists(self.path)
    def access_double(self, path):
        return real.access_double(self.path)
paths = "/mboards/0/tick_rate", "/mboards/0/sensors", "/absent"
print(json.dumps([with_link_rate(Model(), Tree(path)).link_bytes_per_s for path in paths]))
"""


def test_the_link_rate_may_be_a_double_an_integer_or_absent(bench):
    assert script(bench, LINK_RATES) == [16e6, np.inf, np.inf]


def test_an_n310_runs_every_profile_whose_rate_divides_its_clock(bench):
    report = run_json("radio", "probe", "--usrp", bench.args(model="n310"), prefix=bench.prefix)
    assert [row["usable"] for row in report["profiles"][:5]] == [True] * 5
    assert all(row["usable"] == (122.88e6 % row["rate_hz"] == 0) for row in report["profiles"])


def test_two_channels_are_restarted_if_uhds_own_restart_is_late(bench, tmp_path):
    np.zeros(50_000, np.complex64).tofile(bench.air)
    capture = "radio", "capture", "--out", tmp_path / "c", "--duration", 0.05, "--antennas", 2
    result = bench.run(*capture, status=1, latency_s=0.02, overflow_at=30_000)
    assert bench.events("late_start")[0] >= 1
    assert (result["samples"], result["diagnosis"]) == (96_000, None)


STALL = """
ages = []
for max_backlog_s in (float("inf"), 0.05):
    with radio("rx") as usrp:
        usrp.start_receiving(max_backlog_s=max_backlog_s)
        while not usrp.receive(2000).samples.size:
            pass
        stalled = usrp.now()
        while usrp.now() < stalled + 600_000:
            time.sleep(0.01)
        while not (received := usrp.receive(2000)).samples.size:
            pass
        ages.append([(received.time - stalled) / 600_000, received.follows_gap])
print(json.dumps(ages))
"""


def test_after_a_stall_the_stale_buffer_is_delivered_or_skipped_as_asked(bench):
    (kept_at, kept_gap), (skipped_at, skipped_gap) = script(bench, STALL, pace=2e6)
    assert kept_at <= 0.01 and not kept_gap
    assert skipped_at >= 0.99 and skipped_gap


# The lead is so long that only the burst that the device makes late can be.
BURSTS = """
with radio("tx", "rx", channels=2 if "b210" in sys.argv[1] else 1) as usrp:
    sender = BurstSender(usrp, 0.4)
    start = sender.earliest()
    for number in range(12):
        sender.send_at(np.full(30_000, 0.5, np.complex64), start + 30_100 * number)
    queued = usrp.now()
    sender.drain()
print(json.dumps(sender.stats() | {"start": start, "queued": queued}))
"""


@pytest.mark.parametrize(("model", "tails"), [("b210", 0), ("x310", 1)])
def test_a_late_burst_counts_once_and_a_full_buffer_does_not_block(bench, model, tails):
    result = script(bench, BURSTS, late_burst=11, model=model)
    late, sent, tails_sent = bench.events("late", "sent", "tail_sent")
    assert result["late_bursts"] == late == 12 - sent
    # Only an X310 sends the tail of a late burst, as UHD offers no way to stop it.
    assert tails_sent == tails * late
    # The bursts hold 360,000 samples, and an X310 only 131,072.
    assert result["queued"] < result["start"]


def test_an_x310_with_one_daughterboard_uses_it_whichever_slot_it_is_in(bench, payload):
    device = {"model": "x310", "slot_a": "empty"}
    bench.run("tx", payload, "--repeat", 3, **device)
    assert bench.run("rx", replay=1, **device)["complete"]
    radio = "--usrp", bench.args(**device), "--freq", "1G"
    assert "two daughterboards" in refusal("rx", *radio, "--antennas", 2, prefix=bench.prefix)


def test_a_twinrx_is_opened_at_200_mhz_and_the_advice_for_it_works(bench, payload, tmp_path):
    device = {"model": "x310", "slot_a": "twinrx", "slot_b": "empty"}
    radio = "--usrp", bench.args(**device), "--freq", "1G"
    assert "zakotfs radio capture" in refusal("rx", *radio, prefix=bench.prefix)
    # This sender is on the air at the TwinRX's rate, which is 200 MHz / 104.
    air = tmp_path / "sent.sigmf-data"
    run_json("tx", payload, "--out", air, "--rate", 200e6 / 104, "--burst-format", 2)
    bench.air.write_bytes(air.read_bytes())
    recording = tmp_path / "heard.sigmf-data"
    bench.run("radio", "capture", "--out", recording, "--duration", 0.25, **device)
    assert run_json("rx", recording)["complete"]


def test_a_missing_reference_is_refused_without_the_x310s_30_s_wait(bench):
    radio = "--usrp", bench.args(model="x310", reference="missing"), "--freq", "1G"
    message = refusal("rx", *radio, "--clock-source", "external", prefix=bench.prefix)
    assert "does not lock" in message
    assert bench.events("blocked_s") == [0]


def test_a_command_waits_for_a_killed_ones_claim_and_releases_its_own(bench, tmp_path, spawn):
    claim = tmp_path / "claim"
    radio = "--usrp", bench.args(model="x310", claim=claim, cable_db=200), "--freq", "1G"
    holder = spawn([*bench.prefix, *ZAKOTFS, "rx", *radio], stdout=subprocess.DEVNULL)
    wait_until(claim.exists, holder)
    holder.send_signal(signal.SIGKILL)
    holder.wait(LIMIT_S)
    selftest = "radio", "selftest", *radio, "--max-tx-gain", 0
    assert "no signal" in run_json(*selftest, prefix=bench.prefix, status=1)["diagnosis"]
    assert not claim.exists()


def test_a_home_folder_that_uhd_may_not_read_is_named(sudo_user, plugins):  # noqa: F811
    foreign_home = sudo_user.home.with_name("root")
    env = "env", f"SOAPY_SDR_PLUGIN_PATH={sudo_user.share(plugins)}", f"HOME={foreign_home}"
    probe = "radio", "probe", "--usrp", "type=soapy,driver=zakotfs_test"
    assert "$HOME" in refusal(*probe, prefix=[*sudo_user.prefix, *env], cwd=sudo_user.home)
