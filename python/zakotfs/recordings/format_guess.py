"""Tells which sample format some bytes are likely in, by minimum description length.

Read rightly, a radio's samples are Gaussian-like, well within their range, and not white. So
the right format is the one in which a Gaussian model of their spectrum codes them in fewest bits.
"""

import math

import numpy as np

from ..arrays import power
from .samples import RawBytes, SampleFormat

_USUAL = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be")
_BINS = 64
_LEAST_BYTES = 1 << 14  # 16 spectra in the widest format
_MARGIN = 0.5  # bits a byte; heavy clipping can favour a wrong format by 0.3


def likelier_format(raw: RawBytes) -> str | None:
    """A format that suits the bytes clearly better than the stated one, if there is any."""
    if len(raw.kept) < _LEAST_BYTES:
        return None
    costs = {name: _bits_a_byte(raw.kept, SampleFormat(name)) for name in _USUAL}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < _bits_a_byte(raw.kept, raw.stated) - _MARGIN else None


def _bits_a_byte(data: bytes, form: SampleFormat) -> float:
    """At most 8, which is what any bytes cost."""
    data = data[: len(data) - len(data) % (_BINS * form.sample_bytes)]
    with np.errstate(all="ignore"):
        if form.dtype.kind == "f":
            values = np.frombuffer(data, form.dtype)
            step_bits = np.mean(np.log2(np.spacing(np.abs(values[values != 0]))), dtype=float)
        else:
            step_bits = -math.log2(form.full_scale)
        window = np.hanning(_BINS + 2)[1:-1]
        rows = form.decode(data).reshape(-1, _BINS)
        density = power(np.fft.fft(rows * window)).mean(axis=0) / np.sum(window**2)
        # The entropy rate of a Gaussian process, for I or Q (Kolmogorov's formula)
        bits = np.mean(np.log2(np.pi * np.e * density)) / 2 - step_bits
    return min(2 * float(bits) / form.sample_bytes, 8) if np.isfinite(bits) else 8
