"""Crest factor reduction: the peak, the mask, the gain in link budget, and streaming."""

import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.waveform.modulator import Modulator
from hypothesis import given, settings
from hypothesis import strategies as st

NARROW = zakotfs.load_profile("narrow-15k")
PROFILES = {
    "zak": NARROW,
    "comb": zakotfs.load_profile("narrow-15k-comb"),
    "point pilot": NARROW.replace(pilot="point"),
    "full band": NARROW.replace(carriers=108, delay_bins=54),
    "format 3": NARROW.replace(burst_format=3),
}


def mean_power(samples):
    return np.mean(abs(samples) ** 2)


def true_peak(samples):
    padded = np.pad(samples, (0, -len(samples) % 4096))
    return abs(scipy.signal.resample(padded, 8 * len(padded))).max()


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.lists(st.integers(0, 20000), max_size=4))
def test_kernel_follows_its_equation_however_the_stream_is_cut(seed, cuts):
    rng = np.random.default_rng(seed)
    stages = [tuple(rng.normal(size=2 * rng.integers(6) + 1) / 3 for _ in "ab") for _ in range(3)]
    samples = rng.normal(size=40000).astype(np.float32).view(np.complex64)
    expected = samples.astype(complex)
    for interpolator, pulse in stages:
        between = np.convolve(expected, interpolator)
        excess = between * np.maximum(1 - 0.8 / np.maximum(abs(between), 1e-9), 0)
        correction = np.convolve(excess, pulse)
        expected = np.pad(expected, (len(correction) - len(expected)) // 2) - correction
    kernel = _kernels.PeakCanceller(stages)
    results = []
    for pieces in ([samples.copy()], np.split(samples.copy(), sorted(cuts))):
        kernel.restart(0.8)
        for piece in pieces:
            kernel.apply(piece, piece)
        results.append(np.concatenate(pieces))
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], expected[: len(samples)], atol=2e-4)


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize(("burst_format", "mcs"), [(1, 4), (2, 0), (2, 16), (2, 28), (1, 30)])
def test_burst_is_just_under_full_scale_within_the_mask_and_decodes(name, burst_format, mcs):
    profile = PROFILES[name]
    packet = np.random.default_rng(mcs).bytes(200 + 100 * mcs)
    modulator = Modulator(profile, burst_format, low_papr=True)
    samples = modulator([packet], mcs)
    burst = modulator.encode.describe([len(packet)], mcs)
    assert len(samples) == modulator.shaper.burst_samples(burst)
    assert 0.93 < true_peak(samples) < 1
    stated = modulator.shaper.level(burst).signal_power
    assert abs(10 * np.log10(mean_power(samples) / stated)) < 0.4
    hz, density = scipy.signal.welch(
        samples,
        profile.sample_rate_hz,
        "blackmanharris",
        1024,
        return_onesided=False,
        detrend=False,
    )
    assert density[abs(hz) > 0.56 * profile.bandwidth_hz].sum() < 10**-4.5 * density.sum()
    received = zakotfs.Demodulator(profile, "turbo")(np.pad(samples, 2000))
    assert [data for data, _ in received] == [packet]


def test_a_burst_does_not_depend_on_its_pieces_or_on_the_burst_before():
    modulator = Modulator(NARROW, 2, low_papr=True)
    packets = [np.random.default_rng(0).bytes(900)]
    whole = modulator(packets, 6)
    burst, chunks = modulator.encode(packets, 6)
    modulator.shaper.head(modulator.encode.describe([50], 20))
    single_slots = [slot[None] for chunk in chunks for slot in chunk]
    np.testing.assert_allclose(modulator.shape(burst, single_slots), whole, atol=1e-5)


@pytest.mark.parametrize(("name", "mcs", "noise_db"), [("zak", 4, 0), ("comb", 14, -9.5)])
def test_reduced_bursts_arrive_in_noise_that_stops_plain_bursts_of_the_same_peak(
    name, mcs, noise_db
):
    profile = PROFILES[name]
    rng = np.random.default_rng(1)
    packets = [rng.bytes(300) for _ in range(8)]

    def delivered(low_papr, extra_noise_db):
        bursts = [zakotfs.modulate_burst([p], profile, mcs, low_papr=low_papr) for p in packets]
        samples = np.concatenate([np.pad(burst, 500) for burst in bursts])
        noise = rng.normal(size=2 * len(samples)).view(complex) / np.sqrt(2)
        samples = samples / true_peak(samples) + noise * 10 ** ((noise_db + extra_noise_db) / 20)
        return len(zakotfs.Demodulator(profile)(samples))

    assert delivered(True, 0) == len(packets)
    assert delivered(False, -2) <= 2


def test_low_papr_must_be_true_or_false():
    with pytest.raises(zakotfs.InputError, match="low_papr must be True or False, not 'no'"):
        zakotfs.modulate_burst([b"a"], low_papr="no")
