"""The flowgraphs of apps/, compiled by grcc and run off screen."""

import json
import re
import sys
from pathlib import Path

import pytest
from commands import ROOT, execute, output_of, wait_until
from helpers import NARROW_AND_WIDE

PYTHON = ["env", "QT_QPA_PLATFORM=offscreen", sys.executable]

# Runs a flowgraph until each named block has counted 30 bursts, and prints their counts.
WATCH = """
import importlib, json, sys, time
from PyQt5 import Qt
folder, name, profile, *blocks = sys.argv[1:]
sys.path.insert(0, folder)
application = Qt.QApplication([])
graph = getattr(importlib.import_module(name), name)(profile=profile)
graph.set_snr_db(30)
graph.start()
def counts():
    return [getattr(graph, block).stats() for block in blocks]
while min(c["packets_ok"] + c["packets_failed"] for c in counts()) < 30:
    application.processEvents()
    time.sleep(0.02)
graph.stop()
graph.wait()
print(json.dumps(counts()))
"""


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flowgraphs")
    sources = sorted((ROOT / "apps").glob("*.grc"))
    output_of(["grcc", "-o", folder, *sources])
    assert all((folder / f"{source.stem}.py").exists() for source in sources)
    return folder


@pytest.mark.parametrize(
    ("name", "blocks", "profile"),
    [
        *(("zakotfs_loopback", ["decoder"], profile) for profile in NARROW_AND_WIDE),
        ("zakotfs_vs_ofdm", ["zak_rx", "ofdm_rx"], "hills-720k"),
        ("zakotfs_vs_ofdm", ["zak_rx", "ofdm_rx"], "10mhz"),
    ],
)
def test_the_demos_deliver_packets(compiled, name, blocks, profile):
    command = [*PYTHON, "-c", WATCH, compiled, name, profile, *blocks]
    done = execute(command)
    assert done.returncode == 0, done.stderr
    assert "stopped by" not in done.stdout
    assert all(counts["packets_ok"] >= 28 for counts in json.loads(done.stdout.splitlines()[-1]))
    assert "- found " not in done.stdout + done.stderr


# Runs a flowgraph until one port of a block has given so many values, and prints their mean.
PROBE = """
import importlib, sys, time
from PyQt5 import Qt
from gnuradio import blocks
folder, name, block, port, count = sys.argv[1:]
sys.path.insert(0, folder)
application = Qt.QApplication([])
graph, sink = getattr(importlib.import_module(name), name)(), blocks.vector_sink_f()
graph.connect((getattr(graph, block), int(port)), sink)
graph.start()
while len(sink.data()) < int(count):
    application.processEvents()
    time.sleep(0.05)
graph.stop()
graph.wait()
print(sum(sink.data()[-20:]) / 20)
"""


def test_the_uncoded_bit_error_rate_is_plausible(compiled):
    output = output_of([*PYTHON, "-c", PROBE, compiled, "zakotfs_uncoded_ber", "smooth", 0, 125])
    # The SNR is 14 dB, so it lies between that of QPSK at 11 dB in noise and in Rayleigh fading.
    assert 2e-4 < float(output.split()[-1]) < 0.04


# Runs a flowgraph until its dashboard has an SNR and a path, and prints some of what it shows.
READ = """
import importlib, json, sys, time
from PyQt5 import Qt
folder, name = sys.argv[1:]
sys.path.insert(0, folder)
application = Qt.QApplication([])
graph = getattr(importlib.import_module(name), name)()
(panel,) = graph.dashboard.widget().panels
graph.start()
graph.show()
while not ("dB" in panel.readouts[0].value.text() and len(panel.map.marks.data)
           and all(line.text() for line in panel.packets)):
    application.processEvents()
    time.sleep(0.05)
graph.stop()
graph.wait()
packets = [line.text() for line in panel.packets]
print(json.dumps([panel.readouts[0].value.text(), len(panel.map.marks.data), packets]))
"""


def dashboard_of(compiled, name, folder):
    output = output_of([*PYTHON, "-c", READ, compiled, name], cwd=folder)
    return json.loads(output.splitlines()[-1])


def test_the_sounder_shows_its_snr_and_its_four_paths(compiled, tmp_path):
    snr, paths, _ = dashboard_of(compiled, "zakotfs_sounder", tmp_path)
    assert 22 < float(snr.split()[0]) < 27
    assert paths == 4


def test_the_loopback_shows_the_text_that_arrived(compiled, tmp_path):
    *_, packets = dashboard_of(compiled, "zakotfs_loopback", tmp_path)
    numbers = [int(re.match(r"Packet (\d+): Zak-OTFS keeps", line)[1]) for line in packets]
    assert len(numbers) == 4 and numbers == sorted(set(numbers))


@pytest.mark.parametrize("profile", NARROW_AND_WIDE)
def test_a_file_crosses_the_usrp_flowgraphs(compiled, bench, payload, tmp_path, spawn, profile):
    """The sender repeats the file, as it does by default, because a live receiver sheds bursts."""
    out = tmp_path / "out"
    radio = bench.args(late_burst=2, blocker_hz=20e6 if profile == "narrow-15k" else 1e9)
    common = ["--args", radio, "--freq", "2.45G", "--profile", profile]
    ends = [
        spawn([*bench.prefix, *PYTHON, compiled / f"zakotfs_usrp_{side}.py", *common, *flags])
        for side, flags in (("tx", ["--file", payload]), ("rx", ["--out", out]))
    ]
    wait_until(out.exists, *ends)
    for end in ends:
        end.terminate()
    assert [end.wait(60) for end in ends] == [0, 0]
    assert out.read_bytes() == payload.read_bytes()
    assert float(bench.settings()["tx_gain"]) == 0
    assert bench.events("late")[0] >= 1 and bench.events("tail_sent") == [0]


@pytest.mark.parametrize("profile", NARROW_AND_WIDE)
def test_datagrams_cross_the_transceiver(compiled, bench, profile):
    flags = [
        "--args",
        bench.args(),
        "--tx-freq",
        "2.45G",
        "--rx-freq",
        "2.45G",
        "--profile",
        profile,
    ]
    peer = [*PYTHON, Path(__file__).with_name("udp_peer.py")]
    command = [*bench.prefix, *peer, sys.executable, compiled / "zakotfs_usrp_udp.py", *flags]
    done = execute(command)
    assert done.stdout.count(" True\n") == 4, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("device", "flags", "message"),
    [
        ({}, [], "set the frequency"),
        ({"model": "x310"}, ["--freq", "1G"], "master_clock_rate"),
        ({"model": "x310", "slot_a": "empty"}, ["--freq", "1G"], "no working daughterboard"),
    ],
)
def test_the_transmitter_refuses_to_start_wrongly(compiled, bench, payload, device, flags, message):
    script = [compiled / "zakotfs_usrp_tx.py", "--args", bench.args(**device), "--file", payload]
    done = execute([*bench.prefix, *PYTHON, *script, *flags])
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not bench.air.stat().st_size
