import csv
import json
import math

import numpy as np
import pytest
from commands import refusal, run, run_json
from gnuradio.zakotfs import InputError
from gnuradio.zakotfs.channels.files import load_channel
from gnuradio.zakotfs.coding import SlotCodec
from gnuradio.zakotfs.coding.hard_bits import bit_errors
from helpers import gaussian


def q(x):
    return math.erfc(x / math.sqrt(2)) / 2


def gray_ber(bits, es_n0):
    """Cho and Yoon's closed form for square QAM."""
    side, total = 2 ** (bits // 2), 0
    for k in range(1, bits // 2 + 1):
        for i in range(side - side // 2**k):
            turn = i * 2 ** (k - 1) / side
            weight = (-1) ** math.floor(turn) * (2 ** (k - 1) - math.floor(turn + 0.5))
            total += 2 * weight * q((2 * i + 1) * math.sqrt(3 * es_n0 / (side**2 - 1))) / side
    return total / (bits // 2)


@pytest.mark.parametrize(("mcs", "bits", "es_n0"), [(4, 2, 3), (12, 4, 10), (20, 6, 20)])
def test_bit_errors_are_those_of_gray_qam(mcs, bits, es_n0):
    rng, codec = np.random.default_rng(0), SlotCodec(mcs, 5000)
    sent = codec.encode(rng.integers(0, 256, (20, codec.payload_bytes), np.uint8)).ravel()
    errors = bit_errors(sent + gaussian(rng, len(sent)) / es_n0**0.5, sent, bits)
    assert errors / (bits * len(sent)) == pytest.approx(gray_ber(bits, es_n0), rel=0.03)


@pytest.mark.parametrize(("mcs", "bits", "snr_db"), [(2, 2, 8), (10, 4, 15), (18, 6, 21)])
def test_uncoded_ber_in_noise_is_near_theory(mcs, bits, snr_db):
    flags = ["--profile", "5mhz", "--mcs", mcs, "--snr", snr_db, "--waveform", "zak,comb"]
    rows = run_json("measure", *flags, "--bursts", 20, "--packet-size", 2000)["rows"]
    # The data's share of the energy over its share of the points
    for row, share in zip(rows, (0.85 * 300 / 273, 0.78 * 300 / 262), strict=True):
        es_n0 = 10 ** (snr_db / 10) * share
        assert gray_ber(bits, es_n0) < row["ber_high"]
        assert row["ber"] < gray_ber(bits, es_n0 / 10**0.05)
        assert row["evm_db"] == pytest.approx(-10 * math.log10(es_n0), abs=0.5)
        assert row["snr_db"] == pytest.approx(snr_db, abs=1)
        assert (row["sent"], row["received"], row["per"]) == (20, 20, 0)


def test_a_doppler_sweep_parts_the_waveforms(tmp_path):
    flags = ["--doppler", "0:3k:1500", "--mcs", 16, "--bursts", 12, "--snr", 25, "--out", tmp_path]
    result = run_json("measure", *flags)
    at = {(row["waveform"], row["doppler_hz"]): row for row in result["rows"]}
    assert at["zak", 3000]["per"] == at["comb", 3000]["per"] == 0
    assert at["dmrs", 3000]["ber"] > 3 * at["zak", 3000]["ber"]
    assert json.loads((tmp_path / "measure.json").read_text()) == result
    rows = list(csv.DictReader((tmp_path / "measure.csv").read_text().splitlines()))
    assert [float(row["ber"]) for row in rows] == [row["ber"] for row in result["rows"]]
    assert result["settings"]["dopplers_hz"] == [0, 1500, 3000]
    assert (tmp_path / "measure.png").read_bytes().startswith(b"\x89PNG")


def test_lost_bursts_are_counted_beyond_the_block_numbers(tmp_path):
    path, plan = (
        tmp_path / "r.sigmf-data",
        ["--mcs", 4, "--waveform", "zak,dmrs", "--packet-size", 20],
    )
    plan += ["--bursts", 400, "--recording", path]
    run("measure", "--end", "send", *plan)
    samples = np.fromfile(path, np.complex64).reshape(400, -1)
    samples[30:330] = 0
    samples.tofile(path)
    rows = run_json("measure", "--end", "receive", *plan)["rows"]
    assert [(r["sent"], r["received"], r["per"], r["ber"]) for r in rows] == [
        (400, 100, 0.75, 0)
    ] * 2
    wrong = run_json("measure", "--end", "receive", *plan, "--packet-size", 40, status=1)
    assert "another pattern" in wrong["diagnosis"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--end send", "needs --recording or --usrp"),
        ("--mcs 4.5", "--mcs"),
        ("--waveform otfs", "zak"),
        ("--doppler 0:100:1 --mcs 0:28", "over the limit"),
        ("--paths README.md", "found no header row"),
        ("--receiver absent.py:mine", "no file"),
    ],
)
def test_wrong_usage_is_named(flags, message):
    assert message in refusal("measure", *flags.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[\n[0, 0, 1],\n[1e-6 0, 1]]", "(line 3, column 7): Expecting ',' delimiter"),
        ('{"bursts": []}', "decoded no burst"),
        ('{"paths": 3}', "neither the JSON"),
        ("[[0, 9e9, 1]]", "p.json: a path's Doppler shift"),
        ("[[0, 0, 0]]", "no gain"),
    ],
)
def test_a_faulty_paths_file_is_explained(text, message, tmp_path):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(InputError) as refused:
        load_channel(tmp_path / "p.json")
    assert message in str(refused.value)


def test_paths_that_no_doppler_would_reach_are_refused(tmp_path):
    (tmp_path / "p.json").write_text("[[0, 0, 1], [1e-6, 0, 0.5], [2e-6, 900, 0]]")
    assert "all of these are zero" in refusal(
        "measure", "--paths", tmp_path / "p.json", "--doppler", "0,3k"
    )


def test_a_cost_207_model_is_emulated_and_reported_with_its_own_delay_spread():
    flags = ["--model", "COST207-RA", "--doppler", 500, "--waveform", "zak", "--mcs", 4]
    result = run_json("measure", *flags, "--bursts", 3)
    assert result["rows"][0]["packets_ok"] == 3
    assert result["settings"]["delay_spread_s"] == pytest.approx(0.1e-6, rel=0.03)
