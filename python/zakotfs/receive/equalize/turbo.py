"""Turbo equalization: after a failed CRC, the decoder's beliefs serve as pilots and as priors.

Each pass estimates the channel again from the symbols' posterior means (channel_fit.py), and then
equalizes with soft interference cancellation. The equalizer's prior comes from expectation
propagation (EP): a posterior N(m, v), less the message N(x, s) that the equalizer itself sent,
has the variance v / (1 - v/s) and the mean (m - x v/s) / (1 - v/s).
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, as_float32, power
from ...waveform.layout import slot_layout
from ..conditions import Conditions
from ..estimate.channel_fit import ChannelFit
from ..estimate.interface import Estimate
from ..slot_receiver import SlotReceiver, SoftSlots

MAX_PASSES = 10
# Passes end when so many in a row have not lowered the mean posterior variance by this factor.
# It wanders on its way to a code word, most of all with 64-QAM.
_PATIENCE, _PROGRESS = 3, 0.97
# The most that one pass may change the noise level, 6 dB either way
_NOISE_STEP = 4
# A frame with this much more error than its slot was hit by something, and gets its own level.
_HIT_FRAME = 1.8
# EP's v/s is held under 1, where the prior's variance would be infinite. This allows 5 v.
_MAX_VARIANCE_RATIO = 0.8
# No prior is taken as surer than this. The errors of one deep fade are alike all through a frame,
# which EP does not know, and would stick. With 0.001, MCS 28 in fast fading lost 30% at 35 dB;
# from 0.06 to 0.12 it loses 1%.
_LEAST_PRIOR_VARIANCE = 0.08
_NEGLIGIBLE_ANTENNA = 0.02  # of the other's SNR: it adds under 0.1 dB


class TurboEqualizer:
    """For the slots that one set of code words spans, each a row of some `SoftSlots`."""

    def __init__(self, receiver: SlotReceiver, slots: Sequence[tuple[SoftSlots, int]]) -> None:
        self._slots = [_Slot(receiver, *slot) for slot in slots]
        self._edges = np.cumsum([len(slot.symbols) for slot in self._slots[:-1]], dtype=int)
        self._passes, self._best_pass, self._least = 0, 0, np.inf

    @property
    def soft(self) -> tuple[Array, Array]:
        """The unbiased symbols of all the slots, and their error variances."""
        parts = [(slot.symbols, slot.variance) for slot in self._slots]
        symbols, variance = map(np.concatenate, zip(*parts, strict=True))
        return symbols, variance

    def improve(self, mean: Array, variance: Array) -> bool:
        """One pass, from the decoder's posterior of each symbol. False if passes no longer help."""
        if (uncertainty := float(variance.mean())) < _PROGRESS * self._least:
            self._best_pass, self._least = self._passes, uncertainty
        if self._passes in (MAX_PASSES, self._best_pass + _PATIENCE):
            return False
        self._passes += 1
        beliefs = np.split(mean, self._edges), np.split(variance, self._edges)
        for slot, *belief in zip(self._slots, *beliefs, strict=True):
            slot.improve(*belief)
        return True


def _worth_fitting(estimate: Estimate) -> list[int]:
    """The antennas that matter, of one slot's."""
    if estimate.noise.size == 1:
        return [0]
    snrs = power(estimate.channel[0, :, 0]).mean(axis=(1, 2)) / estimate.noise[0]
    return [antenna for antenna, snr in enumerate(snrs) if snr > _NEGLIGIBLE_ANTENNA * snrs.max()]


class _Slot:
    def __init__(self, receiver: SlotReceiver, soft: SoftSlots, row: int) -> None:
        assert soft.frames is not None
        self._receiver, self._run, rows = receiver, soft.run.only(row), slice(row, row + 1)
        self._layout = slot_layout(soft.run.slot_format)
        self._data_points = self._layout.is_data.sum(axis=(1, 2))
        self._frames = frames = soft.frames[rows]
        first = soft.estimate[rows] if soft.estimate else receiver.estimate(self._run, frames)
        self._estimate = Estimate(first.channel.copy(), first.frame_noise.copy(), first.noise)
        self.symbols, self.variance = soft.symbols[row], soft.variance[row]
        self._fits = {}
        # An estimate that names no priors is not the slot estimator's, and is left as it is.
        if first.priors is not None:
            stages = receiver.model(self._run), receiver.equalizer(self._run), self._layout
            for antenna in _worth_fitting(first):
                found = self._run.conditions.get(antenna, Conditions())
                own = (values[0, antenna] for values in (frames, first.channel, first.priors))
                self._fits[antenna] = ChannelFit(*stages, found, *own)

    def improve(self, mean: Array, variance: Array) -> None:
        # The posterior also shows whether the noise was as large as the pilots said.
        ratios = (power(self.symbols - mean) + variance) / self.variance
        overall, by_frame = float(ratios.mean()), self._frame_means(ratios)
        excess = np.where(by_frame > _HIT_FRAME * overall, by_frame, overall)
        sent, sent_variance = self._layout.assemble(mean[None]), self._on_grid(variance)
        estimate = self._estimate
        for antenna, fit in self._fits.items():
            fit.noise = fit.noise * np.clip(excess, 1 / _NOISE_STEP, _NOISE_STEP)
            estimate.channel[0, antenna], estimate.frame_noise[0, antenna] = fit(
                sent, sent_variance
            )
        prior = self._prior(mean, variance)
        equalized = self._receiver.equalize(self._run, self._frames, estimate, prior)
        self.symbols, self.variance = (values[0] for values in equalized)

    def _on_grid(self, values: Array) -> Array:
        grid = np.zeros(self._layout.shape, np.float32)
        grid[self._layout.is_data] = values
        return grid

    def _frame_means(self, values: Array) -> Array:
        return self._on_grid(values).sum(axis=(1, 2)) / np.maximum(self._data_points, 1)

    def _prior(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """EP's frames expected, and one variance for each frame."""
        message = self._frame_means(self.variance) + 1e-9
        posterior = np.minimum(self._frame_means(variance), message / (1 + message))
        ratio = np.minimum(posterior / message, _MAX_VARIANCE_RATIO)
        prior_variance = np.maximum(posterior / (1 - ratio), _LEAST_PRIOR_VARIANCE)
        ratio = np.repeat(ratio, self._data_points)
        prior_mean = (mean - ratio * self.symbols) / (1 - ratio)
        return self._layout.assemble(prior_mean[None]), as_float32(prior_variance)
