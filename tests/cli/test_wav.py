"""What `tx` writes and says: WAV files, and the note on burst format 1."""

import json
import wave

import numpy as np
import pytest
import scipy.io.wavfile
from click.testing import CliRunner
from gnuradio.zakotfs.cli import loopback, rx, tx
from gnuradio.zakotfs.errors import InputError
from gnuradio.zakotfs.recordings.writing import new_recording

pytestmark = pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")


def output(module, *args):
    done = CliRunner().invoke(module.command, list(map(str, args)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(np.random.default_rng(5).bytes(3000))


@pytest.mark.parametrize(
    ("flags", "dtype", "zero", "scale"),
    [("", "i2", 0, 2**15), ("--format cf32", "f4", 0, 1), ("--format cu8", "u1", 127.5, 128)],
)
def test_a_wav_file_holds_the_samples_of_the_sigmf_recording(flags, dtype, zero, scale, tmp_path):
    result = json.loads(output(tx, "file", "--out", "x.WAV", *flags.split(), "--json"))
    assert {path.name for path in tmp_path.iterdir()} == {"file", result["recording"]}
    rate_hz, values = scipy.io.wavfile.read("x.WAV")
    assert (rate_hz, values.dtype) == (1_920_000, np.dtype(dtype))
    output(tx, "file", "--out", "x")
    expected = np.fromfile("x.sigmf-data", np.float32).reshape(-1, 2)
    np.testing.assert_allclose(
        (values - zero) / scale, expected, atol=0 if scale == 1 else 1 / scale
    )
    output(rx, "x.WAV", "--out", "copy")
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "file").read_bytes()


def test_a_wav_file_carries_a_users_profile_and_a_whole_rate(tmp_path):
    (tmp_path / "mine.yml").write_text("carriers: 60\ndelay_bins: 60\n")
    flags = "--profile", "mine.yml", "--rate", 2000000.4, "--json"
    result = json.loads(output(tx, "file", "--out", "x.wav", *flags))
    with wave.open("x.wav") as opened:
        assert opened.getparams()[:4] == (2, 2, 2_000_000, result["samples"])
    result = json.loads(output(rx, "x.wav", "--json"))
    assert (result["complete"], result["profile"]) == (True, "mine")


def test_what_a_wav_file_cannot_hold_is_refused_before_it_is_written(tmp_path):
    with pytest.raises(InputError, match="cannot hold ci8"):
        output(tx, "file", "--out", "x.wav", "--format", "ci8")
    with (
        pytest.raises(InputError, match="4 GiB"),
        new_recording(tmp_path / "x.wav", 1, None, 2**29),
    ):
        pass
    assert not (tmp_path / "x.wav").exists()


def test_tx_names_the_better_format_only_when_it_chose_format_1():
    (note,) = [line for line in output(tx, "file", "--out", "a").splitlines() if "Note:" in line]
    advice = note[note.index("--burst-format") :].split()[:2]
    for flags in (advice, ["--burst-format", 1], ["--mcs", 29]):
        assert "Note:" not in output(tx, "file", "--out", "b", *flags)
    assert note.endswith(json.loads(output(tx, "file", "--out", "c", "--json"))["note"])

    flags = ["file", "--snr", "9", "--fading", "jakes", "--receiver", "slot", "--json"]
    default, advised = (
        json.loads(CliRunner().invoke(loopback.command, flags + more).stdout)
        for more in (["--burst-format", "1"], advice)
    )
    assert advised["bytes_received"] > default["bytes_received"]
