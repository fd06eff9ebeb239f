import json
import os
import struct
import tarfile
import wave

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
import soundfile
from gnuradio.zakotfs import InputError
from gnuradio.zakotfs.recordings.opening import open_recording
from gnuradio.zakotfs.recordings.samples import SampleFormat, resampled
from helpers import error_db
from hypothesis import given
from hypothesis import strategies as st

PARTS = np.random.default_rng(0).uniform(-0.9, 0.9, (70001, 2)).astype(np.float32)
SAMPLES = PARTS.view(np.complex64).ravel()


def read(path, datatype=None, rate_hz=None, channel=0):
    with open_recording(path, datatype, rate_hz, range(channel, channel + 1)) as recording:
        return np.concatenate(list(recording.chunks)), recording.rate_hz


def save(folder, data=None, captures=(), **fields):
    (folder / "r.sigmf-data").write_bytes(SAMPLES.tobytes() if data is None else data)
    known = {"datatype": "cf32_le", "sample_rate": 1.92e6, "version": "1.0.0"} | fields
    fields = {f"core:{key}": value for key, value in known.items()}
    metadata = {"global": fields, "captures": list(captures), "annotations": []}
    (folder / "r.sigmf-meta").write_text(json.dumps(metadata, indent=1))
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "zero"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci16_le", "<i2", 32768, 0),
        ("ci16_be", ">i2", 32768, 0),
        ("cu16_be", ">u2", 32768, 32767.5),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 128, 127.5),
    ],
)
def test_each_format_with_a_cut_off_last_sample(tmp_path, datatype, dtype, scale, zero):
    values = PARTS * scale + zero
    data = (values if scale == 1 else values.round()).astype(dtype).tobytes()[:-1]
    samples, rate_hz = read(save(tmp_path, data, datatype=datatype))
    np.testing.assert_allclose(samples, SAMPLES[:-1], atol=0 if scale == 1 else 0.71 / scale)
    assert rate_hz == 1.92e6
    (tmp_path / "raw.bin").write_bytes(data)
    np.testing.assert_array_equal(read(tmp_path / "raw.bin", datatype, 1e6)[0], samples)


@pytest.mark.parametrize("name", ["r.sigmf-data", "r.sigmf-meta", "r"])
def test_either_file_or_the_stem_names_a_recording(tmp_path, name):
    save(tmp_path)
    np.testing.assert_array_equal(read(tmp_path / name)[0], SAMPLES)


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_archives_from_the_sigmf_package(tmp_path, compression):
    recording = sigmf.fromfile(save(tmp_path, captures=[{"core:sample_start": 0}]))
    path = tmp_path / ".".join(filter(None, ["a.sigmf", compression]))
    recording.archive(path, compression=compression)
    np.testing.assert_array_equal(read(path)[0], SAMPLES)
    path.write_bytes(path.read_bytes()[:100000])
    with pytest.raises(InputError, match="not a whole SigMF archive"):
        read(path)


def test_an_archive_of_two_recordings_is_refused(tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as tar:
        for name in "ab":
            tar.add(save(tmp_path), f"{name}.sigmf-meta")
    with pytest.raises(InputError, match="holds 2 recordings"):
        read(tmp_path / "two.sigmf")


def test_headers_trailers_and_channels(tmp_path):
    both = np.column_stack([-SAMPLES, SAMPLES])
    data = b"head" + both[:100].tobytes() + b"mid" + both[100:].tobytes() + bytes(40)
    captures = [{"core:sample_start": s, "core:header_bytes": n} for s, n in ((0, 4), (100, 3))]
    meta = save(tmp_path, data, captures, num_channels=2, trailing_bytes=40, dataset="other.bin")
    (tmp_path / "r.sigmf-data").rename(tmp_path / "other.bin")
    np.testing.assert_array_equal(read(meta, None, None, 1)[0], SAMPLES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("rate", ["1.92e6", "1920e3", '"1920e3"'])
def test_metadata_as_editors_save_it(tmp_path, encoding, rate):
    meta = save(tmp_path)
    meta.write_bytes(
        meta.read_text().replace("1920000.0", rate).replace("\n", "\r\n").encode(encoding)
    )
    assert read(meta)[1] == 1.92e6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_rate", "sampel_rate", "'core:sampel_rate'. Did you mean 'core:sample_rate'"),
        ("core:datatype", "datatype", "Did you mean 'core:datatype'"),
        ("global", "globals", "'globals'"),
        ("cf32_le", "rf32_le", "not a format of complex samples"),
        ("1920000.0", "-1", "core:sample_rate must be"),
        ("1920000.0", "NaN", "core:sample_rate must be"),
        ("1920000.0", "fast", "not valid JSON.*line 4"),
        ('"core:version": "1.0.0"', '"zakotfs:format_version": 2', "needs a newer"),
    ],
)
def test_wrong_metadata_is_named(tmp_path, old, new, message):
    meta = save(tmp_path)
    meta.write_text(meta.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(meta)


@pytest.mark.parametrize("cut", [0, 3])
@pytest.mark.parametrize(("dtype", "scale"), [(np.int16, 32768), (np.float32, 1)])
def test_stereo_wav(tmp_path, dtype, scale, cut):
    path = tmp_path / "iq.wav"
    scipy.io.wavfile.write(path, 2_000_000, (PARTS * scale).astype(dtype))
    path.write_bytes(path.read_bytes()[: -cut or None])
    samples, rate_hz = read(path)
    np.testing.assert_allclose(samples, SAMPLES[: -1 if cut else None], atol=5e-5)
    assert rate_hz == 2e6


def test_mono_wav_is_refused(tmp_path):
    with wave.open(str(tmp_path / "m.wav"), "w") as file:
        file.setparams((1, 2, 48000, 0, "NONE", ""))
        file.writeframes(bytes(100))
    with pytest.raises(InputError, match="1 audio channels"):
        read(tmp_path / "m.wav")


@pytest.mark.parametrize("from_hz", [1e6, 2e6, 2.048e6, 10e6])
def test_resampling_keeps_a_tone(from_hz):
    def tone(rate_hz):
        times_s = np.arange(round(rate_hz * 0.05)) / rate_hz
        return np.exp(-2j * np.pi * 350e3 * times_s).astype(np.complex64)

    out = np.concatenate(list(resampled(iter(np.array_split(tone(from_hz), 7)), from_hz, 1.92e6)))
    assert error_db(out[500:-500], tone(1.92e6)[500:-500]) < -60


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize(
    ("kind", "endian"),
    [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE"), ("W64", "FILE")],
)
def test_each_kind_of_wav_is_read_as_libsndfile_reads_it(tmp_path, kind, endian, subtype):
    path = tmp_path / "iq.wav"
    soundfile.write(path, PARTS, 2_000_000, subtype, endian, kind)
    expected = soundfile.read(path, dtype="float32")[0].view(np.complex64).ravel()
    # Unsigned bytes have their zero at 127.5 here, as SDR recorders have it.
    np.testing.assert_allclose(read(path)[0], expected, atol=0.006 if "U8" in subtype else 1e-7)


def wav_header(stated):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 2, 10**6, 8 * 10**6, 8, 32)
    return (
        b"RIFF" + bytes(4) + b"WAVE" + form + b"auxi\3\0\0\0abc\0data" + struct.pack("<I", stated)
    )


LAST_CHUNK = b"LIST\x15\0\0\0" + b"x" * 21


@pytest.mark.parametrize(
    ("stated", "after"),
    [(n, b"") for n in (0, 8, 80_000, 2**31 - 1, 2**32 - 1)] + [(SAMPLES.nbytes, LAST_CHUNK)],
)
def test_a_wav_is_read_whole_whatever_length_it_states(tmp_path, stated, after):
    (tmp_path / "r.wav").write_bytes(wav_header(stated) + SAMPLES.tobytes() + after)
    np.testing.assert_array_equal(read(tmp_path / "r.wav")[0], SAMPLES)


@pytest.mark.parametrize("after", [b"", LAST_CHUNK])
def test_a_wav_whose_length_wrapped_at_4_gib(tmp_path, after):
    with (tmp_path / "r.wav").open("wb") as file:
        file.write(wav_header(800))
        file.seek(2**32 + 792, os.SEEK_CUR)  # a hole, which takes no disk
        file.write(bytes(8) + after)
    with open_recording(tmp_path / "r.wav") as recording:
        assert recording.samples == 2**29 + 100
    (tmp_path / "r.wav").unlink()


@given(st.integers(0, 70), st.binary(max_size=6), st.integers(0, 120))
def test_a_damaged_wav_header_gives_samples_or_a_message(tmp_path_factory, at, junk, size):
    data, path = bytearray(wav_header(64) + bytes(64)), tmp_path_factory.getbasetemp() / "d.wav"
    data[at : at + len(junk)] = junk
    path.write_bytes(data[:size])
    try:
        with open_recording(path, "wav") as recording:
            assert sum(map(len, recording.chunks)) == recording.samples <= 60
    except InputError as error:
        message = str(error)
        assert str(path) in message


@given(st.lists(st.integers(0, 400), max_size=8), st.sampled_from(["cf32", "ci16_be", "cu8"]))
def test_a_pipe_may_break_its_bytes_anywhere(cuts, datatype):
    form = SampleFormat(datatype)
    data, edges = bytes(form.encode(SAMPLES[:200])), [0, *sorted(cuts), None]
    pieces = [data[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
    np.testing.assert_allclose(np.concatenate(list(form.read(pieces))), SAMPLES[:200], atol=0.006)


@pytest.mark.parametrize(
    "more",
    [
        {"core:sample_count": 5, "core:sample_start": 0},
        {"uhd:num_channels": 2, "gr:profile": "x", "antenna:data_type": 1},
        {"core:channels": 1, "core:data_doi": "x", "sample_rate": 3},
    ],
)
def test_a_recorders_own_keys_are_no_typos(tmp_path, more):
    meta = save(tmp_path)
    root = json.loads(meta.read_text())
    meta.write_text(json.dumps(root | {"global": root["global"] | more}))
    samples, rate_hz = read(meta)
    assert (samples.tobytes(), rate_hz) == (SAMPLES.tobytes(), 1.92e6)


def test_i_and_q_as_real_channels(tmp_path):
    data = np.column_stack([-PARTS, PARTS]).tobytes()
    meta = save(tmp_path, data, datatype="rf32_le", num_channels=4)
    np.testing.assert_array_equal(read(meta, None, None, 1)[0], SAMPLES)
