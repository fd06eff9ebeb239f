"""Erasure weighting: corrects the equalizer's output for samples that were blanked.

In time, the point in delay bin m of a frame is N pulses, M samples apart. If blanking zeroes a
share b of those pulses, the equalized symbol is (1 - b) x plus leakage from the other Doppler bins,
whose variance is b (1 - b). With v the variance that the equalizer reports, the unbiased estimate
and its error variance are therefore

    x / (1 - b)    and    (v + b (1 - b)) / (1 - b)^2.

`blanked` has the shape (F, parts), and holds the share of each part of each frame that was zeroed.
"""

import numpy as np

from ...arrays import Array, power
from ...waveform.layout import SlotLayout
from ...waveform.timing import SlotTiming

# The share lost is held below 1, so that the error variance stays finite.
_MOST_LOST = 0.999
# In a frequency-selective channel the equalizer smears the two edges of a gap over a few delay
# bins. At the design delay, those are at most about this share of a frame.
_SMEAR = 0.05
# An antenna can stand in for the other if its SNR is at least this share of the other's, or of
# _AMPLE_SNR (20 dB) if that is lower.
_USEFUL_SNR = 0.1
_AMPLE_SNR = 100


def lost_shares(timing: SlotTiming, delay_bins: int, blanked: Array) -> Array:
    """Returns `(F, M, N)` the share that was blanked of each of the N pulses of each delay bin.

    A part next to a gap counts as an eighth lost, because the gap's edge spreads into it.
    """
    beside = (np.roll(blanked, 1, axis=1) + np.roll(blanked, -1, axis=1)) / 8
    parts = (timing.bin_positions(delay_bins) * blanked.shape[1]).astype(int)
    return np.maximum(blanked, beside)[:, parts]


def point_losses(timing: SlotTiming, layout: SlotLayout, blanked: Array) -> Array:
    """Returns `(F, M, N)` the share b that each grid point lost: the mean over its pulses."""
    frames, m, _ = layout.shape
    shares = lost_shares(timing, m, blanked[:frames]).mean(axis=2, keepdims=True)
    return np.broadcast_to(np.minimum(shares, _MOST_LOST), layout.shape)


def lean_on_other(losses: Array, channel: Array, noise: Array) -> Array:
    """Returns the share that each point has lost after two antennas are combined.

    `losses` is the two antennas' `point_losses`. What only one antenna lost is first added to its
    `noise` `(2, F)`, in place, so that the equalizer favours the other one in those frames.
    """
    levels = power(channel[:, 0]).mean(axis=1)
    snrs = levels / noise
    is_useful = snrs > _USEFUL_SNR * np.minimum(snrs[::-1], _AMPLE_SNR)
    lost_alone = np.maximum(losses - losses[::-1], 0).mean(axis=(2, 3))
    noise += np.where(is_useful[::-1], levels * lost_alone, 0)
    snrs = levels / noise + 1e-20
    return np.einsum("af,afmn->fmn", snrs / snrs.sum(axis=0), losses)


def erase(symbols: Array, variance: Array, lost: Array) -> None:
    """Applies the module's equations, in place, to symbols that each lost the share `lost`."""
    kept = 1 - lost
    symbols /= kept
    variance[:] = (variance + lost * kept) / kept**2


def smeared_noise(channel: Array, blanked: Array) -> Array:
    """Returns `(F,)` the noise that the gaps add to the rest of each frame.

    `channel` is one slot's estimate, `(P, K, F)`. A flat channel smears nothing.
    """
    gains = power(channel[0])
    level = gains.mean(axis=0)
    selectivity = np.minimum(gains.var(axis=0) / (level**2 + 1e-36), 1)
    return level * selectivity * np.minimum(blanked[: len(level)].mean(axis=1), _SMEAR)
