import numpy as np
import pytest
from gnuradio.zakotfs import InputError, _kernels, dfzt, idfzt
from gnuradio.zakotfs.receive.estimate.paper_estimator import cross_ambiguity
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

GRIDS = [(m, size // m) for size in (48, 600) for m in range(1, size + 1) if size % m == 0]


def turn(x):
    return np.exp(2j * np.pi * x)


def idzt_by_sum(x):
    m, n = x.shape
    times = np.arange(m * n)
    return (x[times % m] * turn(np.outer(times // m, np.arange(n)) / n)).sum(axis=1) / n**0.5


def dzt_by_sum(samples, m):
    n = len(samples) // m
    return samples.reshape(n, m).T @ turn(-np.outer(np.arange(n), np.arange(n)) / n) / n**0.5


@pytest.mark.parametrize(("m", "n"), GRIDS)
def test_transforms_equal_their_defining_sums(m, n):
    rng = np.random.default_rng(m)
    x, y, size = gaussian(rng, m, n), gaussian(rng, m * n), m * n
    delays, periods = np.arange(m), np.arange(m)
    carriers = [np.sum(x[:, i % n] * turn(-i * delays / size)) / m**0.5 for i in range(size)]
    np.testing.assert_allclose(idfzt(x), carriers, atol=2e-5)
    frame = [
        [np.sum(y[j + periods * n] * turn((j + periods * n) * k / size)) for j in range(n)]
        for k in delays
    ]
    np.testing.assert_allclose(dfzt(y, m), np.array(frame) / m**0.5, atol=2e-5)


@pytest.mark.parametrize(("m", "n"), GRIDS)
def test_with_a_dft_they_are_the_zak_transforms(m, n):
    rng = np.random.default_rng(m)
    x, samples = gaussian(rng, m, n), gaussian(rng, m * n)
    np.testing.assert_allclose(np.fft.ifft(idfzt(x), norm="ortho"), idzt_by_sum(x), atol=2e-5)
    np.testing.assert_allclose(
        dfzt(np.fft.fft(samples, norm="ortho"), m), dzt_by_sum(samples, m), atol=2e-5
    )


@given(st.integers(1, 40), st.integers(1, 40), st.lists(st.integers(0, 3), max_size=2))
def test_any_grid_is_unitary(m, n, leading):
    x = gaussian(np.random.default_rng(0), *leading, m, n)
    carriers = idfzt(x)
    assert carriers.shape == (*leading, m * n)
    assert np.linalg.norm(carriers) == pytest.approx(np.linalg.norm(x), rel=1e-4)
    np.testing.assert_allclose(dfzt(carriers, m), x, atol=2e-5)


@pytest.mark.parametrize(("m", "n"), [(12, 4), (24, 2), (40, 15)])
def test_cross_ambiguity_recovers_the_taps_of_a_twisted_convolution(m, n):
    ks, ls = np.arange(-1, 3), np.arange(-((n - 1) // 2), n // 2 + 1)
    taps = gaussian(np.random.default_rng(1), len(ks), len(ls))
    pilot_bin = (m // 2, n // 2)
    x = np.zeros((m, n), complex)
    x[pilot_bin] = 1
    # A delay and a Doppler shift of the time signal are a twisted convolution of its frame.
    signal, times = idzt_by_sum(x), np.arange(m * n)
    y = sum(
        taps[i, j] * np.roll(signal * turn(shift * times / (m * n)), k)
        for i, k in enumerate(ks)
        for j, shift in enumerate(ls)
    )
    np.testing.assert_allclose(
        cross_ambiguity(dzt_by_sum(y, m), pilot_bin, ks, ls), taps, atol=1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: idfzt(np.ones(4)), "shape"),
        (lambda: idfzt([["a"]]), "shape"),
        (lambda: dfzt(np.ones(48), 5), "does not divide"),
        (lambda: dfzt(np.ones(48), 0), "whole number"),
    ],
)
def test_wrong_arrays_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_binding_checks_types_and_sizes():
    kernel, good = _kernels.ZakTransform(4, 3), np.zeros(12, np.complex64)
    for wrong in (good.astype(complex), np.zeros(24, np.complex64)[::2]):
        with pytest.raises(TypeError):
            kernel.idfzt(wrong, good)
    for size in (11, 24):
        with pytest.raises(ValueError, match=str(size)):
            kernel.idfzt(np.zeros(size, np.complex64), good)
