import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs.recordings.format_guess import likelier_format
from gnuradio.zakotfs.recordings.samples import RawBytes, SampleFormat
from gnuradio.zakotfs.recordings.signal_follower import SignalFollower
from gnuradio.zakotfs.recordings.signal_search import SignalSearch, Tuning
from gnuradio.zakotfs.waveform.profiles import BUILT_IN
from helpers import bursts, gaussian, random_packets

NARROW = BUILT_IN["narrow-15k"]


def recorded(name, rate_hz, offset_hz, snr_db=20, lead_s=0.01, **air):
    link, packets = BUILT_IN[name], random_packets(6, 100)
    x = np.pad(bursts(packets, link, 2), (round(lead_s * link.sample_rate_hz), 9000))
    x = scipy.signal.resample_poly(x, round(rate_hz / 1e4), round(link.sample_rate_hz / 1e4))
    x = x * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(x)))
    channel = zakotfs.Channel(rate_hz, link.bandwidth_hz, snr_db=snr_db, signal_power=1 / 16, **air)
    return packets, channel(x)


def found_in(samples, rate_hz, is_rate_known=True):
    search = SignalSearch(Tuning(NARROW, rate_hz), list(BUILT_IN.values()), True, is_rate_known)
    chunks = iter([*np.array_split(samples, len(samples) // 50_000 + 1), samples[:0]])
    tuning = next(filter(None, map(search.feed, chunks)), Tuning(NARROW, rate_hz))
    tuned = SignalFollower(tuning, may_search=False)([*search.kept(), *chunks])
    demodulate = zakotfs.Demodulator(tuning.profile)
    return tuning, [d for chunk in tuned for d, _ in demodulate(chunk)]


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize(
    ("name", "rate_hz", "offset_hz", "air"),
    [
        ("narrow-15k", 2.4e6, -710e3, {}),
        ("narrow-15k", 1.92e6, 150e3, {"snr_db": 3}),
        ("narrow-15k-ofdm", 10e6, 3.21e6, {"lead_s": 0.13, "tones": [(0, 10), (-2e6, 30)]}),
        ("narrow-30k", 8e6, -1e6, {"bands": [(0.6e6, 1.5e6, 20), (-3e6, 0.7e6, 10)]}),
        ("5mhz-comb", 12e6, 2.5e6, {"model": "TDL-C", "delay_spread_s": 3e-7, "seed": 2}),
        ("10mhz", 15.36e6, 0, {}),
        ("20mhz", 25e6, -1.7e6, {"snr_db": 8}),
    ],
)
def test_a_signal_is_found_wherever_it_lies(name, rate_hz, offset_hz, air, is_swapped):
    packets, samples = recorded(name, rate_hz, offset_hz, **air)
    swapped = samples.view(np.float32).reshape(-1, 2)[:, ::-1].copy().view(np.complex64).ravel()
    tuning, received = found_in(swapped if is_swapped else samples, rate_hz)
    assert (tuning.profile.name, tuning.swap_iq, received) == (name, is_swapped, packets)
    assert tuning.offset_hz == pytest.approx(offset_hz, abs=1e3)


def test_without_a_rate_each_profile_is_tried_at_its_own():
    packets, samples = recorded("20mhz", 30.72e6, 0)
    tuning, received = found_in(samples, NARROW.sample_rate_hz, is_rate_known=False)
    assert (tuning.rate_hz, received) == (30.72e6, packets)


def test_other_signals_are_not_taken_for_ours():
    others = zakotfs.Channel(6e6, snr_db=20, bands=[(1e6, 720e3, 0), (-1.5e6, 1.44e6, 0)])
    assert found_in(others(np.zeros(1 << 20)), 6e6) == (Tuning(NARROW, 6e6), [])


FORMATS = {"cf32": ("<f4", 1, 0), "ci16": ("<i2", 3e4, 0), "ci16_be": (">i2", 2e3, 0)}
FORMATS |= {"ci8": ("i1", 100, 0), "cu8": ("u1", 100, 128), "cf64": ("<f8", 1, 0)}


@pytest.mark.parametrize("kind", ["signal", "noise"])
@pytest.mark.parametrize("true", FORMATS)
def test_a_wrong_format_is_told_and_the_right_one_is_not(true, kind):
    samples = recorded("narrow-15k", 1.92e6, 0)[1]
    if kind == "noise":
        samples = (0.1 * gaussian(np.random.default_rng(0), 50_000)).astype(np.complex64)
    dtype, scale, zero = FORMATS[true]
    data = bytes(999 * 16) + (samples.view(np.float32) * scale + zero).astype(dtype).tobytes()
    for stated in FORMATS:
        raw = RawBytes(SampleFormat(stated))
        assert list(raw.watch([data])) == [data]
        assert likelier_format(raw) == (None if stated == true else true)


@pytest.mark.parametrize(("datatype", "gain"), [("ci8", 2), ("ci8", 4), ("cu8", 4), ("ci16", 30)])
def test_clipping_is_not_taken_for_a_wrong_format(datatype, gain):
    raw = RawBytes(form := SampleFormat(datatype))
    list(raw.watch([bytes(form.encode(gain * recorded("narrow-15k", 1.92e6, 0, lead_s=0)[1]))]))
    assert likelier_format(raw) is None
