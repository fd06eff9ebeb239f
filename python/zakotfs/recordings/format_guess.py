"""Guesses the sample format of raw bytes by minimum description length.

In the right format, a radio's samples are roughly Gaussian, well within their range, and not white.
A Gaussian process with the power spectrum S[k], quantised in steps of q, has the entropy rate

    H = mean over k of log2(pi e S[k]) / 2 - log2(q)

in bits for each I or Q value (Kolmogorov's formula). The format with the fewest bits per byte wins.
"""

import math

import numpy as np

from ..arrays import power
from .samples import RawBytes, SampleFormat

_USUAL = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be")
_BINS = 64
# This gives 16 spectra to average in the widest format, whose samples take 16 bytes.
_LEAST_BYTES = 16 * _BINS * 16
# In trials, heavy clipping favoured a wrong format by up to 0.3 bits per byte.
_MARGIN_BITS = 0.5


def likelier_format(raw: RawBytes) -> str | None:
    """Returns a format that suits the bytes clearly better than the stated one, or None."""
    if len(raw.kept) < _LEAST_BYTES:
        return None
    costs = {name: _bits_per_byte(raw.kept, SampleFormat(name)) for name in _USUAL}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < _bits_per_byte(raw.kept, raw.stated) - _MARGIN_BITS else None


def _bits_per_byte(data: bytes, form: SampleFormat) -> float:
    """Returns the cost of the bytes in this format. It is at most 8, the cost of random bytes."""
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
        bits = np.mean(np.log2(np.pi * np.e * density)) / 2 - step_bits
    return min(2 * float(bits) / form.sample_bytes, 8) if np.isfinite(bits) else 8
