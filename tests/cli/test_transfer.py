"""loopback, tx and rx."""

import json
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
import scipy.signal
import sigmf
from commands import ZAKOTFS, refusal, run, run_json, wait_until
from helpers import gaussian


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """A file of 5000 bytes, and its recording in five packets, twice over."""
    file = tmp_path_factory.mktemp("sent") / "file"
    file.write_bytes(np.random.default_rng(1).bytes(5000))
    run("tx", file, "--out", file.with_name("r.sigmf-data"), "--packet-size", 1000, "--repeat", 2)
    return file


@pytest.fixture
def recording(sent, tmp_path):
    for suffix in ("meta", "data"):
        path = shutil.copy(sent.with_name(f"r.sigmf-{suffix}"), tmp_path)
    return tmp_path / os.path.basename(path)


def rewrite(recording, change):
    np.asarray(change(np.fromfile(recording, np.complex64)), np.complex64).tofile(recording)


def silence_bursts(recording, *indices):
    bursts = json.loads(recording.with_suffix(".sigmf-meta").read_text())["annotations"]
    samples = np.memmap(recording, np.complex64)
    for index in indices:
        samples[bursts[index]["core:sample_start"] :][: bursts[index]["core:sample_count"]] = 0
    samples.flush()


def test_the_demo_crosses_scenario_ii():
    result = run_json("loopback")
    assert (result["complete"], result["scenario"], result["packets_failed"]) == (True, "II", 0)
    assert result["doppler_spread_hz"] == pytest.approx(3000 / 2**0.5, rel=0.2)


@pytest.mark.parametrize("scenario", ["I", "III", "IV"])
def test_the_demo_crosses_the_other_scenarios(scenario):
    assert "all 22,000 bytes intact" in run("loopback", "--scenario", scenario).stdout


@pytest.mark.parametrize(("size", "flags"), [(0, []), (10**7, ["--profile", "10mhz", "--mcs", 20])])
def test_loopback_of_any_file(tmp_path, size, flags):
    content = np.random.default_rng(0).bytes(size)
    (tmp_path / "in").write_bytes(content)
    run("loopback", "in", "--scenario", "awgn", "--out", "out", *flags, cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == content
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_a_loopback_too_noisy_exits_with_1():
    assert "CRC failures" in run("loopback", "--snr", 3, status=1).stdout


def test_the_sigmf_package_reads_what_tx_writes(recording):
    opened = sigmf.fromfile(recording.with_suffix(".sigmf-meta"))
    opened.validate()
    bursts, samples = opened.get_annotations(), opened.read_samples()
    inside = np.zeros(len(samples), bool)
    for burst in bursts:
        inside[burst["core:sample_start"] :][: burst["core:sample_count"]] = True
    assert len(bursts) == 10
    assert not samples[~inside].any()
    assert np.mean(samples[inside] != 0) > 0.999


def test_rx_takes_the_profile_from_the_metadata_and_the_mcs_from_the_air(payload, tmp_path):
    (tmp_path / "p.yaml").write_text("base: narrow-30k\ndoppler_bins: 2\npilot: point\n")
    run(
        "tx",
        "-",
        "--out",
        "r",
        "--profile",
        "p.yaml",
        "--mcs",
        3,
        cwd=tmp_path,
        input=payload.read_bytes(),
    )
    result = run_json("rx", "r.sigmf-data", "--out", "out", "--report", "r.png", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()
    assert result["bursts_detected"] == result["packets_ok"]
    assert result["samples"] * 8 == (tmp_path / "r.sigmf-data").stat().st_size
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_repeats_fill_the_gaps(sent, recording, tmp_path):
    silence_bursts(recording, 0, 3, 6, 9)
    assert run_json("rx", recording, "--out", tmp_path / "out")["packets_ok"] == 6
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()


def test_missing_data_is_named_and_the_rest_kept(sent, recording, tmp_path):
    silence_bursts(recording, 1, 6, 4, 9)
    out, whole = tmp_path / "out", sent.read_bytes()
    assert "bytes 1000-1999, 4000-4999" in run("rx", recording, "--out", out, status=1).stdout
    assert out.read_bytes() == whole[:1000] + bytes(1000) + whole[2000:4000] + bytes(1000)
    out.write_bytes(whole)
    assert run_json("rx", recording, "--out", out, status=1)["file"] == f"{out}.partial"
    assert out.read_bytes() == whole


def test_standard_input_at_another_rate_in_eight_bits(sent, recording, tmp_path):
    samples = scipy.signal.resample_poly(np.fromfile(recording, np.complex64), 5, 4)
    data = (samples.astype(np.complex64).view(np.float32) * 100 + 128).astype(np.uint8).tobytes()
    run(
        "rx",
        "-",
        "--format",
        "cu8",
        "--rate",
        "2.4M",
        "--out",
        tmp_path / "out",
        input=data + b"\1",
    )
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()


def noise(samples, rms):
    return rms * gaussian(np.random.default_rng(0), len(samples))


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (lambda x: x[:0], [], "no signal"),
        (lambda x: noise(x, 0.01), [], "no signal"),
        (lambda x: np.full_like(x, np.nan), [], "no signal"),
        (
            lambda x: np.clip((9 * (x + 0.3)).view(np.float32), -1, 1).view(np.complex64),
            [],
            "clipping",
        ),
        (lambda x: x, ["--profile", "narrow-15k-ofdm"], "header failures"),
        (lambda x: x + noise(x, 0.35), [], "CRC failures"),
    ],
)
def test_when_nothing_decodes_rx_says_why(recording, tmp_path, change, flags, cause):
    rewrite(recording, change)
    outputs = ["--out", tmp_path / "out", "--report", tmp_path / "r.png"]
    assert run_json("rx", recording, *outputs, *flags, status=1)["diagnosis"].startswith(cause)
    assert not (tmp_path / "out").exists()
    assert (tmp_path / "r.png").exists()


def test_ctrl_c_on_a_silent_pipe_keeps_what_came(sent, recording, tmp_path, spawn):
    out = tmp_path / "out"
    process = spawn([*ZAKOTFS, "rx", "-", "--format", "cf32", "--out", out], stdin=subprocess.PIPE)
    process.stdin.write(recording.read_bytes() + bytes(40 << 20))  # far more than its buffers hold
    process.stdin.flush()
    process.send_signal(signal.SIGINT)
    wait_until(lambda: process.poll() is not None)
    assert (process.returncode, out.read_bytes()) == (0, sent.read_bytes())


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("loopback absent", "absent: No such file"),
        ("loopback --profile narow-15k", "Did you mean 'narrow-15k'"),
        ("loopback --tone 100k", "written HZ:DB"),
        ("loopback --band 5M:1k:0", "centre must be"),
        ("loopback --snr nan", "not a number"),
        ("loopback --receiver paper", "pilot: point"),
        ("loopback /dev/zero", "is a device"),
        ("tx . --out x", "Is a directory"),
        ("tx r.sigmf-meta", "either --out"),
        ("tx r.sigmf-data --out r", "is the input"),
        ("tx r.sigmf-data --out no/x", "does not exist"),
        ("tx r.sigmf-data --out x --packet-size 65535", "65519"),
        ("tx r.sigmf-data --out x --packet-size 1 --repeat 9", "raise --packet-size"),
        ("tx r.sigmf-data --out x --gap 10 --packet-size 1", "free"),
        ("tx r.sigmf-data --out x --repair 20", "0<=x<=4"),
        ("tx r.sigmf-data --out x --repair nan", "repair share"),
        ("tx r.sigmf-data --out x --gain 3", "needs --usrp"),
        ("rx absent.sigmf-data", "no recording"),
        ("rx r.sigmf-meta --out r.sigmf-data", "is the input"),
        ("rx r.sigmf-meta --rate 48k", "cannot hold profile"),
        ("rx r.sigmf-data --format f32", "complex samples"),
        ("rx r.sigmf-meta --offset 2.45G", "outside a recording"),
        ("tx r.sigmf-meta --out x --rate 500k", "cannot hold profile"),
        ("rx -", "--format and --rate"),
    ],
)
def test_wrong_usage_names_its_cause_and_changes_nothing(recording, tmp_path, args, message):
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert message in refusal(*args.split(), cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("flags", ["--repair 0.5", "--repeat 2"])
def test_format_2_makes_up_for_any_lost_bursts(payload, tmp_path, flags):
    recording = tmp_path / "r.sigmf-data"
    sent = run_json("tx", payload, "--out", recording, "--burst-format", 2, *flags.split())
    silence_bursts(recording, 0, 1, 2, 7, 19, 20, 21, 27)
    result = run_json("rx", recording, "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()
    assert (result["bytes_repaired"], result["packets_ok"]) == (5000, sent["packets_sent"] - 8)


def test_interference_is_survived_and_named(recording, tmp_path):
    flags = ["--tone", "-112k:10", "--pulses", "10u:1m:25", "--amplifier", "gan:7", "--repair", 0.2]
    summary = run("loopback", *flags).stdout
    assert "a tone at -112.0 kHz" in summary
    assert "pulses 1." in summary
    rewrite(recording, lambda x: x + 0.8 * np.exp(2j * np.pi * np.arange(len(x)) / 19.2))
    result = run_json("rx", recording, "--report", tmp_path / "r.png")
    assert result["findings"]["interference_hz"] == pytest.approx(1e5, abs=50)


def test_without_raptorq_files_still_cross_and_the_cure_is_named(payload, tmp_path):
    recording = tmp_path / "r.sigmf-data"
    run("tx", payload, "--out", recording, "--repair", 0.5)
    (tmp_path / "hide").mkdir()
    (tmp_path / "hide" / "raptorq.py").write_text("raise ModuleNotFoundError(name='raptorq')")
    path = os.pathsep.join([str(tmp_path / "hide"), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": path}
    assert "repetitions are copies" in run("loopback", "--repeat", 2, env=env).stdout
    silence_bursts(recording, 1)
    assert "raptorq" in run_json("rx", recording, status=1, env=env)["diagnosis"]
