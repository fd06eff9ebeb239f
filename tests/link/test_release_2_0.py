"""A station of release 2.0, taken from the git history, works with today's."""

import importlib
import importlib.util
import random
import sys

import pytest
from commands import ROOT, execute, output_of
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Report
from gnuradio.zakotfs.link.protocol.station import Station

RELEASE = "020804e:python/zakotfs/link"
# Under this name, its relative imports reach today's waveform.
PACKAGE = "gnuradio.zakotfs.link_of_2_0"
STEP_S = 0.005


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = execute(["sh", "-c", 'git -C "$0" archive "$1"', ROOT, RELEASE])
    if archive.returncode:
        pytest.skip("release 2.0 is not in this checkout's history")
    output_of(["tar", "-x", "-C", folder], input=archive.raw)
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{PACKAGE}.station")


@pytest.mark.parametrize("key", [bytes(range(32)), None])
def test_packets_cross_both_ways_through_loss_restarts_and_an_outage(released, key):
    rng = random.Random(2)
    kinds = Station, released.Station
    receptions = Reception, released.Reception

    def start(side):
        return kinds[side](zakotfs.load_profile(), key, entropy=rng.randbytes, give_up_s=5)

    def run(seconds, losses=(0.2, 0.2)):
        nonlocal now_s
        got = [], []
        for _ in range(round(seconds / STEP_S)):
            now_s += STEP_S
            for side, receive in ((0, stations[1].hear), (1, stations[0].receive)):
                sent = stations[side].poll(now_s)
                if sent and rng.random() >= losses[side]:
                    reception = receptions[1 - side](sent[0], *sent[2:4], Report(20), STEP_S)
                    got[side].extend(receive(reception, now_s))
        return got

    def check():
        run(2)
        packets = [rng.randbytes(size) for size in (1, 1500, 9000, 40)]
        for packet in packets:
            for station in stations:
                station.send(packet, now_s)
        assert run(1.5) == (packets, packets)

    now_s = 0.0
    stations = [start(0), start(1)]
    check()
    for side in (0, 1):
        stations[side] = start(side)
        check()
        run(5, losses=(side, 1 - side))
        check()
