"""Two antennas through the commands, and so through the blocks."""

import json

import numpy as np
import pytest
import scipy.signal
import soundfile
from commands import refusal, run, run_json


@pytest.fixture
def halves(payload, tmp_path):
    """(n, 2), in which each antenna has only half of the file's bursts."""
    run("tx", payload, "--out", tmp_path / "sent", "--burst-format", 2, "--gap", "1m")
    x = np.fromfile(tmp_path / "sent.sigmf-data", np.complex64)
    notes = json.loads((tmp_path / "sent.sigmf-meta").read_text())["annotations"]
    is_early = np.arange(len(x)) < notes[len(notes) // 2]["core:sample_start"] - 500
    noise = np.random.default_rng(0).normal(0, 0.005, (len(x), 4)).view(complex)
    return (np.stack([x * is_early, x * ~is_early], axis=1) + noise).astype(np.complex64)


def save(path, samples, rate_hz=1.92e6):
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz}
    fields["core:num_channels"] = samples.size // len(samples)
    samples.astype(np.complex64).tofile(path.with_suffix(".sigmf-data"))
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields}))
    return path.with_suffix(".sigmf-meta")


@pytest.mark.parametrize("kind", ["sigmf", "pair", "raw", "wav", "searched"])
def test_a_file_that_needs_both_antennas_arrives(halves, payload, tmp_path, kind):
    args, piped = [save(tmp_path / "a", halves), "--antennas", 2], None
    if kind == "sigmf":
        assert not run_json("rx", args[0], status=1)["complete"]
    elif kind == "pair":
        args = [save(tmp_path / "a", halves[:-5000, 0]), save(tmp_path / "b", halves[:, 1])]
    elif kind == "raw":
        args, piped = ["-", "--format", "cf32", "--antennas", 2], halves.tobytes()
    elif kind == "wav":
        args[0] = tmp_path / "a.wav"
        soundfile.write(args[0], halves.view("f4"), 1_920_000)
    else:
        wide = scipy.signal.resample_poly(halves[:, ::-1], 2, 1)
        save(tmp_path / "a", wide * np.exp(1.5j * np.arange(len(wide)))[:, None], 3.84e6)
    result = run_json("rx", *args, "--out", tmp_path / "out", input=piped)
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()
    assert {"antenna0_snr_db", "antenna1_snr_db"} <= result.keys()


def test_recordings_that_do_not_make_two_antennas_are_refused(tmp_path):
    one, other = save(tmp_path / "a", np.zeros(9)), save(tmp_path / "b", np.zeros(9), 2e6)
    assert "give a second recording" in refusal("rx", one, "--antennas", 2)
    assert "one sample rate" in refusal("rx", one, other)
    assert "one RECORDING" in refusal("rx", one, one, one)
    assert "needs --antennas 2" in refusal("loopback", "--correlation", 0.5)


def test_loopback_with_two_antennas_passes_what_stops_one():
    flags = "--mcs", 10, "--band", "0:720k:-3", "--receiver", "slot"
    assert not run_json("loopback", *flags, status=1)["packets_ok"]
    assert "Antennas: SNR" in run("loopback", *flags, "--antennas", 2).stdout


@pytest.mark.parametrize("flags", ["--receiver slot,genie", "--sync real --correlation 0.3"])
def test_sim_gains_from_the_second_antenna(flags):
    common = "sim", "--mcs", 20, "--slots", 40, "--workers", 1, *flags.split()
    for row in run_json(*common, "--antennas", 2):
        assert (row["antennas"], row["bler"]) == (2, pytest.approx(0, abs=0.15))
    assert run_json(*common[:9])[0]["bler"] > 0.4


def test_measure_shows_3_db_less_error():
    common = "measure", "--waveform", "zak", "--mcs", 4, "--bursts", 10, "--snr", 12
    one, two = (run_json(*common, "--antennas", n)["rows"][0] for n in (1, 2))
    assert one["evm_db"] - two["evm_db"] == pytest.approx(3, abs=0.4)
    assert two["antenna1_snr_db"] == pytest.approx(12, abs=0.5)


def test_bench_takes_two():
    parts = "--only", "receive", "--only", "kernels", "--seconds", 0, "--packet-size", 500
    (row,) = run_json("bench", "--profile", "narrow-15k", "--antennas", 2, *parts)["profiles"]
    assert row["receive"]["delivered"] == row["receive"]["packets"] and row["kernels"]


def test_an_antenna_that_spoils_the_combination_is_left_out(payload, tmp_path):
    """The second channel has only the start of one burst, over and over and much stronger."""
    run("tx", payload, "--out", tmp_path / "sent")
    x = np.fromfile(tmp_path / "sent.sigmf-data", np.complex64)
    other = np.resize(x[:3000], len(x))
    both = save(tmp_path / "a", np.stack([0.05 * x, np.roll(other, 900)], axis=1))
    summary = run("rx", both, "--antennas", 2, "--out", tmp_path / "out").stdout
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()
    assert "Retried:  the first antenna alone" in summary
