"""A benchmark of the LDPC decoder alone."""

import time

import numpy as np

from .. import _kernels
from ..errors import check_integer, check_number

_ITERATIONS = 6
_BLOCKS_PER_CALL = 50
# The largest code block of each base graph, in bits (TS 38.212 5.2.2).
_LONGEST_MESSAGE = {1: 8448, 2: 3840}


def ldpc_throughput_mbps(k: int, n: int, seconds: float) -> float:
    """Measure the decoder's throughput, in information Mb/s, on one core.

    Each code block has `k` information bits and `n` 8-bit LLRs, and uses base graph 2 if it fits.
    The work is rate recovery, 6 iterations without early termination, and hard decisions, so it
    does not depend on the LLRs' values. The measurement takes about `seconds` of CPU time.
    """
    k = check_integer("k", k, 40, _LONGEST_MESSAGE[1])
    n = check_integer("n", n, k, 1 << 20)
    seconds = check_number("seconds", seconds, 0, 3600)
    base_graph = 2 if k <= _LONGEST_MESSAGE[2] else 1
    limit = _kernels.MAX_CHANNEL_LLR
    llrs = np.random.default_rng(0).integers(-limit, limit, n, np.int8, endpoint=True)
    blocks = 0
    elapsed = 0.0
    start = time.thread_time()
    while elapsed <= seconds:
        _kernels.run_ldpc(base_graph, k, llrs, _ITERATIONS, _BLOCKS_PER_CALL)
        blocks += _BLOCKS_PER_CALL
        elapsed = time.thread_time() - start
    return blocks * k / elapsed / 1e6
