import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.coding import encode_transport_block
from gnuradio.zakotfs.coding.benchmark import ldpc_throughput_mbps
from gnuradio.zakotfs.errors import InputError


@pytest.mark.parametrize(
    ("graph", "k", "n", "rate"),
    [(1, 8448, 25344, 0.34), (1, 8448, 9936, 0.85), (2, 1040, 2296, 0.45)],
)
def test_the_benchmarked_kernel_corrects_errors(graph, k, n, rate, simd_backend):
    rng = np.random.default_rng(1)
    payload = rng.integers(0, 2, k - (24 if graph == 1 else 16))
    sent = encode_transport_block(payload, rate, 2, n).reshape(-1, 2).T.ravel()
    llrs = np.where(sent ^ (rng.random(n) < 0.004), -33, 33).astype(np.int8)
    assert np.array_equal(_kernels.run_ldpc(graph, k, llrs, 6, 2)[: payload.size], payload)


@pytest.mark.parametrize(("graph", "k"), [(1, 330), (1, 4500), (2, 40), (2, 1040)])
def test_back_ends_agree_on_a_word_that_fails(graph, k, simd_backend):
    llrs = np.random.default_rng(2).integers(-60, 61, 3 * k, np.int8)
    decisions = _kernels.run_ldpc(graph, k, llrs, 8, 1)
    _kernels.force_simd_backend("portable")
    assert np.array_equal(decisions, _kernels.run_ldpc(graph, k, llrs, 8, 1))


def test_the_benchmark_gives_a_rate_and_checks_its_sizes():
    assert 0 < ldpc_throughput_mbps(1040, 2296, 0) < np.inf
    with pytest.raises(InputError, match="not 9000"):
        ldpc_throughput_mbps(9000, 20000, 0)
