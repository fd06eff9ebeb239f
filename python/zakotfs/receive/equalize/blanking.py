"""What blanked samples do to a slot's points."""

import numpy as np

from ...arrays import Array, power
from ...waveform.layout import SlotLayout
from ...waveform.timing import SlotTiming

_MOST_LOST = 0.999
# The equalizer smears a gap's two edges over a few delay bins if the channel is selective. That is
# about this share of a frame at most, at the design delay.
_SMEAR = 0.05
_USEFUL_SNR = 0.1  # of an antenna, over the other's or over 20 dB


def lost_shares(timing: SlotTiming, delay_bins: int, blanked: Array) -> Array:
    """(F, M, N): how much of each pulse of each delay bin was blanked, edges included."""
    beside = (np.roll(blanked, 1, axis=1) + np.roll(blanked, -1, axis=1)) / 8
    parts = (timing.bin_positions(delay_bins) * blanked.shape[1]).astype(int)
    return np.maximum(blanked, beside)[:, parts]


def point_losses(timing: SlotTiming, layout: SlotLayout, blanked: Array) -> Array:
    """(F, M, N): the share that each point lost, which is the mean over its pulses."""
    frames, m, _ = layout.shape
    shares = lost_shares(timing, m, blanked[:frames]).mean(axis=2, keepdims=True)
    return np.broadcast_to(np.minimum(shares, _MOST_LOST), layout.shape)


def lean_on_other(losses: Array, channel: Array, noise: Array) -> Array:
    """What two antennas' `point_losses` leave of each point once the equalizer has combined them.

    What one alone lost is first added to its `noise` `(2, F)`, if the other can stand in for it.
    """
    levels = power(channel[:, 0]).mean(axis=1)
    snrs = levels / noise
    is_useful = snrs > _USEFUL_SNR * np.minimum(snrs[::-1], 100)
    noise += is_useful[::-1] * levels * np.maximum(losses - losses[::-1], 0).mean(axis=(2, 3))
    snrs = levels / noise + 1e-20
    return np.einsum("af,afmn->fmn", snrs / snrs.sum(axis=0), losses)


def erase(symbols: Array, variance: Array, lost: Array) -> None:
    """Corrects equalized symbols, in place, that each lost a share of their samples."""
    kept = 1 - lost
    symbols /= kept
    variance[:] = (variance + lost * kept) / kept**2


def smeared_noise(channel: Array, blanked: Array) -> Array:
    """(F,) what the gaps add to the rest of each frame, for one slot's channel `(P, K, F)`."""
    gains = power(channel[0])
    level = gains.mean(axis=0)
    selectivity = np.minimum(gains.var(axis=0) / (level**2 + 1e-36), 1)
    return level * selectivity * np.minimum(blanked[: len(level)].mean(axis=1), _SMEAR)
