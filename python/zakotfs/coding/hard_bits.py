"""Hard decisions and uncoded bit errors for the Gray-coded QAM of TS 38.211 5.1."""

import math

import numpy as np

from ..arrays import Array, as_complex64


def bit_errors(received: Array, sent: Array, bits_per_symbol: int) -> int:
    """Count the bits that differ between the hard decisions on two arrays of symbols."""
    received_bits = _bits(received, bits_per_symbol)
    sent_bits = _bits(sent, bits_per_symbol)
    return int(np.count_nonzero(received_bits != sent_bits))


def _bits(symbols: Array, bits_per_symbol: int) -> Array:
    """Return the hard decisions on the I and Q axes.

    The first bit of an axis is its sign. Each further bit is the sign after the axis has been
    folded about the next decision threshold.
    """
    # The factor scales a constellation of unit energy to the odd integers.
    levels = as_complex64(symbols).view(np.float32) * math.sqrt(2 * (2**bits_per_symbol - 1) / 3)
    bits = []
    for fold in reversed(range(bits_per_symbol // 2)):
        bits.append(levels < 0)
        levels = 2**fold - np.abs(levels)
    return np.array(bits)
