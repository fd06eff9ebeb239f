"""The scrambling sequence of 3GPP TS 38.211."""

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..errors import check_integer

_PERIOD = 2**31 - 1


def gold_sequence(c_init: int, length: int) -> NDArray[np.uint8]:
    """Return the first `length` bits of the Gold sequence of section 5.2.1."""
    seed = check_integer("c_init", c_init, 0, _PERIOD)
    bits = np.empty(check_integer("the length", length, 0, _PERIOD), np.uint8)
    _kernels.gold_sequence(seed, bits)
    return bits
