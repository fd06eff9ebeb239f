"""MMSE equalization with inter-carrier interference. equalizer.h has the algorithm."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, power
from ...coding.mcs import mcs_parameters
from ...waveform.layout import slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing

_NO_COMPLEX, _NO_REAL = np.empty(0, np.complex64), np.empty(0, np.float32)
_NO_FLAGS = np.empty(0, np.uint8)
_TOLERANCE = 0.04  # the solver's own error as a share of the MMSE: under 0.2 dB
# Code and constellation need 1 to 2.7 dB more than capacity. The mean error of a slot overstates
# what fading does to a code word, so the first is a good bet; the second is ample.
_LIKELY_DB, _AMPLE_DB = 1.25, 2.7 + 3
# A code block in a few frames of its own sees the worst of them: that much under the slot's mean at
# the design Doppler.
_SPLIT_DB, _LARGEST_BLOCK_BITS = 2.25, 8448
_MAX_TARGET = 0.1  # with more error than this, the first solution's own estimate of it is unsure
_PADDINGS = (0.05, 0.25, 0.6, 1)  # of the band; high SNR and Doppler need more
# The instants in a frame at which the error is predicted, by delay bins. Many bins average the
# fading out, and the error then varies less across a frame.
_FEW_BINS, _NODES_FOR_FEW, _NODES_FOR_MANY = 128, 8, 3


class Equalizer:
    def __init__(self, profile: Profile, slot_format: SlotFormat, antennas: int = 1) -> None:
        self._layout = layout = slot_layout(slot_format)
        self._antennas = antennas
        timing, bins = slot_timing(profile), slot_format.delay_bins
        count = max(timing.terms, _NODES_FOR_FEW if bins < _FEW_BINS else _NODES_FOR_MANY)
        nodes = (np.arange(count) + 0.5) / count
        shares = [np.interp(timing.bin_positions(bins), nodes, row) for row in np.eye(count)]
        self._kernel = _kernels.Equalizer(
            layout.is_data.view(np.uint8),
            layout.pilots,
            _circulants(profile),
            as_float32(timing.basis(nodes).T),
            as_float32(np.mean(shares, axis=2).T),
            _TOLERANCE,
            antennas,
        )

    def __call__(
        self,
        frames: Array,
        channel: Array,
        frame_noise: Array,
        prior: Sequence[Array] = (),
        targets: Array = _NO_REAL,
        carrier_noise: Array = _NO_REAL,
        is_short: Array = _NO_FLAGS,
    ) -> tuple[Array, Array]:
        """Unbiased data symbols and their error variances, each `(slots, symbols)`.

        The prior is what is already known of the frames sent: their mean `(slots, F, M, N)`, and
        the data's variance in each frame `(slots, F)`. A slot whose variance gets under its
        target is left there, short of the MMSE, and marked in `is_short`. `carrier_noise`
        `(slots, antennas, K)` adds to each frame's.
        """
        shape = (frames.size // (self._antennas * self._layout.points), self._layout.symbols)
        out = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        prior_mean, prior_variance = prior or (_NO_COMPLEX, _NO_REAL)
        inputs = frames, channel, frame_noise, prior_mean, prior_variance, targets
        self._kernel.equalize(*inputs, *out, carrier_noise, is_short)
        return out

    def backproject(
        self,
        frames: Array | None,
        sent: Array,
        weights: Array,
        channel: Array,
        carrier_gains: Array,
    ) -> Array:
        """G^H weights (frames - G channel) for one slot, where G sends `sent` through a channel."""
        out = np.empty_like(channel)
        self._kernel.backproject(
            _NO_COMPLEX if frames is None else frames, sent, weights, channel, out, carrier_gains
        )
        return out


@functools.cache
def target_variance(mcs: int, is_final: bool = True, in_order: int = 0) -> float:
    """The error variance at which a slot decodes: surely if `is_final`, and otherwise likely.

    `in_order` counts its symbols if its code blocks follow each other, as in burst format 1.
    """
    qm, code_rate = mcs_parameters(mcs)
    limit = 1 / (2 ** (qm * code_rate) - 1)
    if is_final:
        return min(limit * 10 ** (-_AMPLE_DB / 10), _MAX_TARGET)
    is_split = in_order * qm * code_rate > _LARGEST_BLOCK_BITS
    return float(limit * 10 ** (-(_LIKELY_DB + _SPLIT_DB * is_split) / 10))


@functools.lru_cache(maxsize=16)
def _circulants(profile: Profile) -> list[Any]:
    sizes = {_smooth_size(round(profile.carriers * (1 + share))) for share in _PADDINGS}
    return [_circulant(profile, size) for size in sorted(sizes)]


def _circulant(profile: Profile, size: int) -> Any:
    timing, carriers = slot_timing(profile), profile.carriers
    columns = timing.interference(np.fft.fftfreq(size, 1 / size).round().astype(int))
    distances = np.arange(1 - carriers, carriers)
    errors = power(columns[1, distances] - timing.interference(distances)[1])
    error = errors @ (1 - np.abs(distances) / carriers)
    return _kernels.Circulant(as_complex64(np.fft.ifft(columns) * size), error)


def _smooth_size(least: int) -> int:
    """The first size from `least` on with no prime factor above 5."""
    size = least
    while pow(30, 12, size):
        size += 1
    return size
