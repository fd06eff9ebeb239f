import json
import os
import sys
from pathlib import Path

import pytest
from commands import output_of, refusal, run_json
from helpers import NARROW_AND_WIDE

COUNTER = Path(__file__).with_name("count_allocations.cc")


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_kernels_allocate_nothing_for_a_slot(name, tmp_path):
    output_of(["g++", "-shared", "-fPIC", "-O1", COUNTER, "-o", tmp_path / "c.so"])
    env = os.environ | {"LD_PRELOAD": str(tmp_path / "c.so")}
    output = output_of([sys.executable, COUNTER.with_suffix(".py"), name], env=env)
    for kernel, (few, many) in json.loads(output).items():
        assert few > 0  # the binding's own, which shows that the counter works
        assert many <= few + 2, kernel  # numpy keeps some small results cached


def test_bench_runs_and_its_packets_arrive():
    report = run_json(
        "bench",
        "--profile",
        "5mhz",
        "--seconds",
        0,
        "--packet-size",
        1000,
        "--simd",
        "portable",
        "--only",
        "receive",
        "--only",
        "transmit",
        "--only",
        "kernels",
        "--only",
        "floor",
        "--only",
        "ldpc",
    )
    (row,) = report["profiles"]
    assert report["simd"] == "portable"
    assert row["receive"]["delivered"] >= 0.97 * row["receive"]["packets"] > 0
    assert row["transmit"]["delivered"] == row["transmit"]["packets"]
    assert len(row["kernels"]) == 8


def test_packets_arrive_from_the_stream_of_an_rtlsdr():
    flags = ["--profile", "narrow-15k", "--seconds", 0, "--packet-size", 100, "--only", "rtlsdr"]
    (row,) = run_json("bench", *flags)["profiles"]
    assert row["rtlsdr"]["delivered"] >= 0.97 * row["rtlsdr"]["packets"] > 0


def test_a_run_whose_packets_do_not_arrive_does_not_count():
    flags = ["--profile", "narrow-15k", "--seconds", 0, "--packet-size", 100, "--only", "receive"]
    assert run_json("bench", *flags, "--snr", 0, status=1)["profiles"][0]["counts"] is False


def test_an_unknown_back_end_is_named():
    assert "portable" in refusal("loopback", env=os.environ | {"ZAKOTFS_SIMD": "mmx"})
