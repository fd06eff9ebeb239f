"""Users' own channels: the forms of their files, and the playback of an impulse response."""

import cmath
import io
import json
import math
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from gnuradio import zakotfs
from gnuradio.zakotfs.channels.files import load_channel
from gnuradio.zakotfs.channels.table_numbers import DecimalMarks
from gnuradio.zakotfs.errors import InputError
from helpers import error_db, gaussian
from hypothesis import given
from hypothesis import strategies as st

RATE_HZ = 1e6
PATHS = [
    (0, 0, 1),
    (1.25e-6, 1250.5, cmath.rect(10 ** (-3.5 / 20), math.pi / 2)),
    (4e-6, -900, 0.1),
]
TABLE = "delay_us,doppler_hz,power_db,phase_deg\n0,0,0,0\n1.25,1250.5,-3.5,90\n4,-900,-20,0\n"
GERMAN = TABLE.replace(",", ";").replace(".", ",")
MICRO = GERMAN.replace("delay_us", "Delay (\u00b5s)").replace("phase_deg", "Phase [\u00b0]")


def load(tmp_path, content, name="p.csv", *spacings):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_channel(tmp_path / name, *spacings)


def refusal(*args):
    with pytest.raises(InputError) as refused:
        load(*args)
    return str(refused.value)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        GERMAN,
        *(MICRO.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", "  ").replace("\n", "\r"),
        "sep=;\n" + GERMAN.replace("1250,5", "1.250,5").replace("-", "\u2212"),
        TABLE.replace("1250.5", '"1,250.5"').replace("-900", "(900)").replace("-20", "20-"),
        "```\n" + MICRO.upper() + "```\n",
        TABLE.replace("1.25,1250.5,-3.5", '"1,25","1250,5","-3,5"'),
        "Delay, Doppler and power;;;\n;;;\n" + GERMAN + ";;;\nTotal;350,5;-23,5;90\nSource: me\n",
        "Path delay, path power\n" + TABLE + "# 9,0,0,0\n",
        "# " + TABLE.replace(",", " "),
        "Tap,Power,Phase,Delay,Doppler,Note\n,dB,deg,ns,kHz,\n#1,0,0,0,0,direct\n"
        '#2,-3.5,90,1250,1.2505,"a, b"\n#3,-20,0,4 us,-900 Hz,\n',
        "delay,doppler,gain\n0,0,1\n1.25E-06,1250.5,(0+0.66834392j)\n4e-6,-900,1e-1+0e-3i\n",
        "delay_s,doppler_hz,re,im\n0,0,1,0\n1.25e-6,1250.5,0,0.66834392\n4e-6,-900,.1,0\n",
    ],
)
def test_a_table_gives_the_same_paths_however_it_was_saved(content, tmp_path):
    np.testing.assert_allclose(load(tmp_path, content).rows, PATHS, rtol=1e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.partition("\n")[2], "found no header row"),
        (TABLE.partition("\n")[0], "has 0 paths"),
        (TABLE.replace("1.25", "1,25"), "line 3 has 5 values under 4 headings"),
        ("delay_us;doppler_hz;power_db\n0;1.250;0\n", "'1.250' may mean 1.25 or 1250"),
        (TABLE.replace("delay_us", "delay"), "line 3, column 'delay': '1.25' has no unit"),
        (TABLE.replace("power_db", "power"), "as in power_db"),
        (TABLE.replace("phase_deg", "phase"), "as in phase_deg"),
        (TABLE.replace("delay_us", "delay_samples"), "'delay_samples' is unknown"),
        (MICRO.encode("cp850"), "save the file as UTF-8"),
        (TABLE.replace("doppler_hz", "dopler_hz"), "'dopler_hz' is unknown"),
        (TABLE.replace("phase_deg", "gain"), "give the gain once"),
        (TABLE.replace("phase_deg", "delay_ns"), "both give the delay"),
        ("delay_us,gain\n0,0\n1,-3\n", "may be in dB"),
        (TABLE.replace("-900", "#N/A"), "line 4, column 'doppler_hz': '#N/A' is not a number"),
        (TABLE.replace("1.25", "#DIV/0!"), "line 3, column 'delay_us': '#DIV/0!' is not a number"),
        (MICRO.encode("ascii", "replace"), "'Delay (?s)' is unknown"),
        (TABLE.replace("-900", ""), "line 4, column 'doppler_hz': the value is missing"),
        (TABLE + "0,0,0,0\n" * 1022, "1,025 paths"),
        (TABLE + "\n" * 2**20, "larger than the limit"),
        (b"", "is empty"),
        (b"\x01\x02\x00\x00\xff", "not a channel's file"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_table_that_is_wrong_or_ambiguous_is_refused_with_its_cause(content, message, tmp_path):
    assert message in refusal(tmp_path, content)


@given(st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=5), st.sampled_from([".,", ",.", ", "]))
def test_numbers_survive_any_locale(values, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(".,", marks)) for value in values]
    read = DecimalMarks(cells, ";")
    assert [read.number(cell) for cell in cells] == [round(value, 2) for value in values]


def test_a_file_of_paths_is_normalised_and_drawn_at_random_instants(tmp_path):
    (tmp_path / "p").write_text(json.dumps([[7e-6, 100, 3e-4], [9e-6, -50, "4e-4j"]]))
    channel = zakotfs.Channel(RATE_HZ, paths=tmp_path / "p")
    np.testing.assert_allclose(channel.gains, [0.6, 0.8j])
    np.testing.assert_allclose(channel.delays_s, [0, 2e-6])
    between = []
    for seed in range(200):
        channel.redraw(seed)
        between.append(channel.gains[1] / channel.gains[0])
    np.testing.assert_allclose(np.abs(between), 4 / 3)
    assert abs(np.mean(between)) < 0.25


def response(snapshots, spacing_s, shifts_hz=(0, 1500, -700)):
    """Three paths at taps 2, 3 and 6, with a path loss."""
    taps = np.zeros((snapshots, 9), complex)
    times_s = np.arange(snapshots)[:, None] * spacing_s
    taps[:, [2, 3, 6]] = np.exp(2j * np.pi * times_s * shifts_hz) * [0.8e-5, 0.48e-5j, -0.36e-5]
    return taps


def saved(save, *args, **arrays):
    file = io.BytesIO()
    save(file, *args, **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("spacing_s", "limit_db"), [(1e-6, -50), (33.3e-6, -60), (100e-6, -55), (200e-6, -45)]
)
def test_an_impulse_response_follows_the_defining_sum(spacing_s, limit_db, tmp_path):
    """The fastest path turns by 0.0015 to 0.3 of a cycle between snapshots."""
    np.save(tmp_path / "h.npy", response(round(0.03 / spacing_s), spacing_s))
    file = {"paths": str(tmp_path / "h.npy"), "time_spacing_s": spacing_s, "delay_spacing_s": 2e-6}
    channel = zakotfs.Channel(RATE_HZ, cfo_hz=300, **file)
    sent = gaussian(np.random.default_rng(1), 20000)
    pieces = np.split(np.pad(sent, (0, channel.latency)), [1, 700, 9000])
    received = np.concatenate([channel(piece) for piece in pieces])[channel.latency :]
    times_s = np.arange(len(sent)) / RATE_HZ
    expected = sum(
        gain * np.exp(2j * np.pi * (shift_hz + 300) * times_s) * np.pad(sent, (lag, 0))[: len(sent)]
        for lag, shift_hz, gain in [(0, 0, 0.8), (2, 1500, 0.48j), (8, -700, -0.36)]
    )
    # The carrier offset's phase runs on while the signal passes through the response.
    expected *= np.exp(2j * np.pi * 300 * channel.response_latency / RATE_HZ)
    assert error_db(received, expected) < limit_db


def test_each_format_holds_the_same_response_and_its_measures(tmp_path):
    taps = response(500, 1e-4)
    spacings = {"time_spacing_s": 1e-4, "delay_spacing_s": 2e-6}
    found = [
        load(tmp_path, saved(np.save, np.asfortranarray(taps).astype(">c16")), "h", 1e-4, 2e-6),
        load(tmp_path, saved(np.savez_compressed, impulse_response=taps, **spacings), "h"),
        load(tmp_path, saved(np.savez, taps, np.arange(9), time_spacing_s=7), "h", 1e-4, 2e-6),
        load(tmp_path, saved(scipy.io.savemat, {"H": taps[..., None], "by": "me"} | spacings), "h"),
    ]
    assert len(set(found)) == 1
    assert found[0].max_delay_s == pytest.approx(8e-6)
    assert found[0].max_doppler_hz == pytest.approx(1500, abs=20)
    assert found[0].delay_spread_s == pytest.approx(
        np.cov([0, 2e-6, 8e-6], aweights=np.square([0.8, 0.48, 0.36]), ddof=0) ** 0.5
    )


def test_the_gain_is_normalised_in_the_signals_band(tmp_path):
    """Taps that oversample the band add up coherently, so their powers' sum would be 7 dB off."""
    np.save(tmp_path / "h.npy", np.sinc(np.arange(-40, 41) / 5) * np.hanning(81))
    channel = zakotfs.Channel(RATE_HZ, 100e3, paths=tmp_path / "h.npy", delay_spacing_s=1e-6)
    assert abs(channel(np.ones(500))[-1]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("shift_hz", [0, 333, -4000])
def test_doppler_scales_by_playing_the_response_at_another_speed(shift_hz, tmp_path):
    taps = np.exp(2j * np.pi * np.copysign(0.1, shift_hz) * np.arange(2000))[:, None]
    own = load(tmp_path, saved(np.save, taps), "h.npy", 1e-4).with_doppler(abs(shift_hz))
    gains = zakotfs.Channel(RATE_HZ, paths=own)(np.ones(5000))[100:]
    turns = np.angle(np.vdot(gains[:-1], gains[1:])) / (2 * np.pi)
    assert turns * RATE_HZ == pytest.approx(shift_hz, rel=0.01, abs=0.01)


def test_a_response_repeats_without_a_jump_and_a_drawn_burst_ends_before_that(tmp_path):
    taps = np.linspace(1, 2, 400) * np.exp(2j * np.pi * 0.0123 * np.arange(400))
    own = load(tmp_path, saved(np.save, taps[:, None]), "h.npy", 1e-5)
    channel = zakotfs.Channel(RATE_HZ, paths=own)
    gains = channel(np.ones(15000))[100:]
    assert abs(np.diff(gains)).max() < 1.2 * 2 * np.pi * 0.00123 * abs(gains).max()
    assert abs(gains).min() > 0.45 * abs(gains).max()
    starts = []
    for seed in range(30):
        channel.redraw(seed, samples=2000)
        sizes = abs(channel(np.ones(2000)))[::100][1:]
        assert (np.diff(sizes) > 0).all()
        starts.append(sizes[0])
    assert max(starts) > 1.3 * min(starts)


def huge_archive():
    header = saved(
        np.lib.format.write_array_header_1_0,
        {"descr": "<c16", "fortran_order": False, "shape": (10**9, 100)},
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("h.npy", header)
    return file.getvalue()


ONES = np.ones((4, 3))


@pytest.mark.parametrize(
    ("content", "spacings", "message"),
    [
        (saved(np.save, ONES), (), "Give --time-spacing and --delay-spacing"),
        (saved(np.save, ONES), (1e-4, 50), "delay spacing in seconds"),
        (saved(np.save, ONES), (0, 1e-6), "time spacing in seconds"),
        (saved(np.save, ONES)[:-9], (1e-4, 1e-6), "is damaged"),
        (saved(np.save, 0 * ONES), (1e-4, 1e-6), "no gain"),
        (saved(np.save, ONES * [1, np.nan, 1]), (1e-4, 1e-6), "nan in row 1, column 2"),
        (saved(np.save, np.ones((2, 3, 2))), (), "one pair of antennas"),
        (saved(np.save, np.ones((2, 2000), "i1")), (), "transpose it"),
        (saved(np.savez, a=ONES, b=ONES), (), "several arrays (a, b)"),
        (saved(np.savez, a=ONES, zakotfs_format_version=2), (), "newer gr-zakotfs"),
        (saved(scipy.io.savemat, {"s": {"h": ONES}}), (), "structures"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), (), "-v7 instead of -v7.3"),
        (huge_archive(), (), "over the limit of 8,388,608"),
        (TABLE, (1e-4, 1e-6), "only an impulse response has spacings"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_faulty_impulse_response_is_refused_with_its_cause(content, spacings, message, tmp_path):
    assert message in refusal(tmp_path, content, "h", *spacings)


def test_nothing_is_ever_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    objects = np.array([[Marker()] * 2] * 2)
    assert "pickled objects are not read" in refusal(tmp_path, saved(np.save, objects), "h.npy")
    assert "pickled" in refusal(tmp_path, saved(np.savez, impulse_response=objects), "h.npz")
    assert "is not a .npy" in refusal(tmp_path, pickle.dumps(objects), "h.npy")
    assert not (tmp_path / "unpickled").exists()
