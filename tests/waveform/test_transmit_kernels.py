"""The transmitter's C++ kernels, against their defining sums."""

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.waveform.modulator import Modulator
from hypothesis import given, settings
from hypothesis import strategies as st

QUICK = settings(max_examples=25, deadline=None, derandomize=True)


def noise(seed, count):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


@QUICK
@given(st.integers(1, 150), st.integers(1, 3000), st.lists(st.integers(0, 3000), max_size=4))
def test_the_filter_is_a_convolution_however_the_stream_is_cut(length, count, cuts):
    taps, samples = noise(1, length).real.copy(), noise(2, count)
    whole = np.empty_like(samples)
    _kernels.FirFilter(taps).apply(samples, whole)
    np.testing.assert_allclose(whole, np.convolve(samples, taps)[:count], atol=1e-4)
    kernel = _kernels.FirFilter(taps)
    for piece in np.split(samples, sorted(cuts)):
        kernel.apply(piece, piece)
    np.testing.assert_array_equal(samples, whole)


def test_every_back_end_filters_alike(simd_backend):
    taps, samples = noise(1, 69).real.copy(), noise(2, 2500)
    expected = np.convolve(samples, taps)[: len(samples)]
    _kernels.FirFilter(taps).apply(samples, samples)
    np.testing.assert_allclose(samples, expected, atol=1e-4)


@QUICK
@given(st.integers(1, 40), st.integers(0, 30), st.lists(st.floats(0, 1), max_size=3))
def test_the_ofdm_modulator_is_its_defining_sum(count, guard, shares):
    size = count + guard
    prefixes = [round(share * size) for share in shares]
    carriers = noise(3, len(prefixes) * count).reshape(-1, count)
    out = np.empty(sum(prefixes) + len(prefixes) * size, np.complex64)
    _kernels.Ofdm(size, count).modulate(carriers, prefixes, out)
    expected = [
        row @ np.exp(2j * np.pi * (np.arange(count) - count // 2) * t / size)
        for row, prefix in zip(carriers, prefixes, strict=True)
        for t in range(-prefix, size)
    ]
    np.testing.assert_allclose(out, expected, atol=1e-4)


@QUICK
@given(st.integers(1, 40), st.integers(0, 30))
def test_the_ofdm_demodulator_takes_the_middle_of_the_spectrum(count, guard):
    bodies = noise(4, 3 * (count + guard)).reshape(3, -1)
    carriers = np.empty((3, count), np.complex64)
    _kernels.Ofdm(count + guard, count).demodulate(bodies, carriers)
    expected = np.fft.fft(bodies)[:, np.arange(count) - count // 2]
    np.testing.assert_allclose(carriers, expected, atol=1e-4)


@pytest.mark.parametrize(("count", "prefix", "room"), [(3, 2, 10), (4, 2, 9), (4, 9, 17)])
def test_the_ofdm_modulator_refuses_wrong_sizes(count, prefix, room):
    with pytest.raises(ValueError, match=r"subcarriers|output|prefix"):
        _kernels.Ofdm(8, 4).modulate(noise(0, count), [prefix], noise(0, room))


@pytest.mark.parametrize("low_papr", [False, True])
def test_silence_is_exact_zeros_around_the_same_burst(low_papr):
    modulate = Modulator(zakotfs.load_profile(), 2, low_papr=low_papr)
    padded = modulate([bytes(300)], 7, silence=(11, 23))
    np.testing.assert_array_equal(padded, np.pad(modulate([bytes(300)], 7), (11, 23)))
