"""Linear MMSE equalization of frames with inter-carrier interference (ICI).

Let H be the channel's matrix from one transmitted frame to the received frame y. If the symbols
have prior mean m and variance v, and the noise has variance s, the estimate is

    x = m + v H^H (v H H^H + s I)^-1 (y - H m).

Its bias is then removed. The frames are `(slots, antennas, F, M, N)`, the channel is
`(slots, antennas, P, K, F)`, and the result is `(slots, S)` for S data symbols in a slot.
The C++ kernel solves the system by conjugate gradients (include/gnuradio/zakotfs/receive/
equalizer.h). This module builds its tables, and decides how accurate a solution must be.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, power
from ...coding.mcs import mcs_parameters
from ...waveform.layout import SlotLayout, slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import FAST_DOPPLER_SPACINGS, slot_timing

# The kernel takes an empty array for an argument that is not given.
_NO_COMPLEX = np.empty(0, np.complex64)
_NO_REAL = np.empty(0, np.float32)
_NO_FLAGS = np.empty(0, np.uint8)
# The solver stops when its own error is this share of the MMSE, a loss of 0.17 dB.
_TOLERANCE = 0.04
# The code and the constellation need 1 to 2.7 dB more SNR than the Shannon limit. A slot's mean
# error overstates the harm that fading does to a code word, so a margin near the lower end makes
# decoding likely. A margin 3 dB above the upper end leaves nothing to gain from a better solution.
_LIKELY_DB = 1.25
_AMPLE_DB = 2.7 + 3
# In format 1, a slot with more than one code block sends each in only a few frames. At the design
# Doppler, the worst of them has an SNR this far below the slot's mean.
_SPLIT_DB = 2.25
# This is the size of the largest LDPC code block (TS 38.212 5.2.2).
_LARGEST_BLOCK_BITS = 8448
# Above this error variance, the solver's first estimate of its own error is unreliable.
_MAX_TARGET = 0.1
# The ICI is computed by FFTs that are longer than K by one of these fractions. More padding reduces
# the wrap-around error, which matters at high SNR and high Doppler.
_PADDINGS = (0.05, 0.25, 0.6, 1)
# The error variance is predicted at a few instants ("nodes") of each frame, and interpolated. With
# many delay bins it varies less over a frame, as they average the fading, so fewer nodes suffice.
_FEW_BINS = 128
_NODES_FOR_FEW = 8
_NODES_FOR_MANY = 3
# The preconditioner's band reaches this many subcarriers beyond the design Doppler.
_BAND_MARGIN = 1.5


class Equalizer:
    """The equalizer for one slot format. An instance is not thread-safe.

    With `pads_fully` it always uses its longest FFTs, which model the ICI without error.
    """

    def __init__(
        self,
        profile: Profile,
        frames: SlotFormat | SlotLayout,
        antennas: int = 1,
        pads_fully: bool = False,
    ) -> None:
        layout = frames if isinstance(frames, SlotLayout) else slot_layout(frames)
        self._layout = layout
        self._antennas = antennas
        timing = slot_timing(profile)
        bins = layout.format.delay_bins
        count = max(timing.terms, _NODES_FOR_FEW if bins < _FEW_BINS else _NODES_FOR_MANY)
        nodes = (np.arange(count) + 0.5) / count
        shares = [np.interp(timing.bin_positions(bins), nodes, row) for row in np.eye(count)]
        self.kernel = _kernels.Equalizer(
            layout.is_data.view(np.uint8),
            layout.pilots,
            _circulants(profile)[-1:] if pads_fully else _circulants(profile),
            as_float32(timing.basis(nodes).T),
            as_float32(np.mean(shares, axis=2).T),
            _TOLERANCE,
            antennas,
            _band_terms(profile),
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
        """Return the unbiased data symbols and their error variances, each `(slots, S)`.

        Args:
            frames: `(slots, antennas, F, M, N)`. The received frames.
            channel: `(slots, antennas, P, K, F)`. The channel estimate.
            frame_noise: `(slots, antennas, F)`. The variance of the noise and estimation error.
            prior: The mean `(slots, F, M, N)` of the transmitted frames and the variance
                `(slots, F)` of their data. By default only the pilots are known.
            targets: `(slots,)`. The solver stops early, short of the MMSE, once a slot's error
                variance is below its target.
            carrier_noise: `(slots, antennas, K)`. Interference that adds to `frame_noise`.
            is_short: `(slots,)`. An output, set to 1 for each slot that was stopped early.
        """
        shape = (frames.size // (self._antennas * self._layout.points), self._layout.symbols)
        symbols = np.empty(shape, np.complex64)
        variance = np.empty(shape, np.float32)
        prior_mean, prior_variance = prior or (_NO_COMPLEX, _NO_REAL)
        inputs = frames, channel, frame_noise, prior_mean, prior_variance, targets
        self.kernel.equalize(*inputs, symbols, variance, carrier_noise, is_short)
        return symbols, variance

    def backproject(
        self,
        frames: Array | None,
        sent: Array,
        weights: Array,
        channel: Array,
        carrier_gains: Array,
    ) -> Array:
        """Return G^H diag(weights) (frames - G channel) for one slot, with None as zero frames.

        G maps a channel `(P, K, F)` to the frames received when `sent` is transmitted. The result
        is the gradient that data-aided channel estimation needs.
        """
        out = np.empty_like(channel)
        received = _NO_COMPLEX if frames is None else frames
        self.kernel.backproject(received, sent, weights, channel, out, carrier_gains)
        return out


@functools.cache
def target_variance(mcs: int, is_final: bool = True, in_order: int = 0) -> float:
    """Return an error variance at which a slot is almost certain to decode, or only likely to.

    `is_final` selects the first. `in_order` is the number of symbols in the slot if its code blocks
    are sent one after another, as in burst format 1, and 0 if they are interleaved.
    """
    qm, code_rate = mcs_parameters(mcs)
    # This is 1 / SNR at the Shannon limit for the MCS's bits per symbol.
    limit = 1 / (2 ** (qm * code_rate) - 1)
    if is_final:
        return min(limit * 10 ** (-_AMPLE_DB / 10), _MAX_TARGET)
    margin_db = _LIKELY_DB
    if in_order * qm * code_rate > _LARGEST_BLOCK_BITS:
        margin_db += _SPLIT_DB
    return float(limit * 10 ** (-margin_db / 10))


@functools.lru_cache(maxsize=16)
def _band_terms(profile: Profile) -> Array:
    """Return `(P, 2Q + 1)`, each term's interference with the Q subcarriers on either side."""
    spacings = profile.max_doppler_hz / profile.spacing_hz
    reach = round(spacings + _BAND_MARGIN) if spacings > FAST_DOPPLER_SPACINGS else 0
    return as_complex64(slot_timing(profile).interference(np.arange(-reach, reach + 1)))


@functools.lru_cache(maxsize=16)
def _circulants(profile: Profile) -> list[Any]:
    sizes = {_smooth_size(round(profile.carriers * (1 + share))) for share in _PADDINGS}
    return [_circulant(profile, size) for size in sorted(sizes)]


def _circulant(profile: Profile, size: int) -> Any:
    """Embed the Toeplitz ICI matrices in circulants of this size, and measure the error of that."""
    timing = slot_timing(profile)
    carriers = profile.carriers
    columns = timing.interference(np.fft.fftfreq(size, 1 / size).round().astype(int))
    distances = np.arange(1 - carriers, carriers)
    errors = power(columns[1, distances] - timing.interference(distances)[1])
    error = errors @ (1 - np.abs(distances) / carriers)
    return _kernels.Circulant(as_complex64(np.fft.ifft(columns) * size), error)


def _smooth_size(least: int) -> int:
    """Return the first fast FFT size from `least` on, one with no prime factor above 5."""
    size = least
    # The size divides (2 * 3 * 5)^12 if those are its only factors, each at most 12 times.
    while pow(30, 12, size) != 0:
        size += 1
    return size
