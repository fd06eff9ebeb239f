import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from scipy.special import logsumexp

pytestmark = pytest.mark.parametrize("qm", [2, 4, 6, 8])


def demap(qm, symbols, variance, scrambling):
    planes = np.empty((qm, len(symbols)), np.int8)
    _kernels.demap_qam(
        qm, np.array(symbols, np.complex64), np.array(variance, np.float32), scrambling, planes
    )
    return planes


def test_mapper_matches_the_outside_points(qm, constellations, simd_backend):
    labels = np.arange(1 << qm, dtype=np.uint8)
    scrambling = np.random.default_rng(1).permutation(labels)
    symbols = np.empty(labels.size, np.complex64)
    _kernels.map_qam(qm, labels ^ scrambling, scrambling, symbols)
    np.testing.assert_allclose(symbols, constellations[qm], atol=2e-7, rtol=0)


def test_llrs_match_the_sum_over_all_points(qm, constellations, simd_backend):
    rng, points, size = np.random.default_rng(2), constellations[qm], 1003
    variance = 10 ** rng.uniform(-3.5, 1.5, size)
    noise = rng.normal(size=(size, 2)) @ [1, 1j] * np.sqrt(variance / 2)
    symbols = rng.choice(points, size) + noise
    scrambling = rng.integers(0, 1 << qm, size, np.uint8)
    metrics = -(abs(symbols[:, None] - points) ** 2) / variance[:, None]
    limit = _kernels.MAX_CHANNEL_LLR
    for bit, plane in enumerate(demap(qm, symbols, variance, scrambling)):
        ones = np.arange(points.size) >> bit & 1 == 1
        exact = logsumexp(metrics[:, ~ones], axis=1) - logsumexp(metrics[:, ones], axis=1)
        exact[scrambling >> bit & 1 == 1] *= -1
        # Half a step is rounding.
        assert abs(plane - np.clip(exact * _kernels.LLR_SCALE, -limit, limit)).max() < 0.75


def test_erasures_give_zero_llrs(qm, simd_backend):
    symbols = [1, 1, 1, 1, 1, np.nan, complex(1, np.inf), complex(-np.inf, np.nan)]
    variance = [0, -1, np.nan, np.inf, -np.inf, 1, 1, 1]
    assert not demap(qm, symbols, variance, np.zeros(8, np.uint8)).any()


def test_extreme_values_keep_their_sign(qm, simd_backend):
    planes = demap(qm, [3e38 - 3e38j, 1 - 1j], [1e-30, 1e-44], np.zeros(2, np.uint8))
    assert (planes[:2].T == [_kernels.MAX_CHANNEL_LLR, -_kernels.MAX_CHANNEL_LLR]).all()
