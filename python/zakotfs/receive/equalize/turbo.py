"""Turbo equalization: after a failed CRC, the decoder's soft symbols serve as pilots and priors.

Each pass estimates the channel again from the symbols' posterior means (channel_fit.py or
learning.py), and then equalizes with soft interference cancellation. The equalizer's prior comes
from expectation propagation (EP), which divides the decoder's posterior N(m, v) by the equalizer's
own last output N(x, s), so that no information is counted twice:

    prior variance = v / (1 - v/s),    prior mean = (m - x v/s) / (1 - v/s).

m and x have one value for each data symbol. v and s are averaged over each frame, to shape `(F,)`.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, as_float32, power
from ...waveform.layout import slot_layout
from ..conditions import Conditions
from ..estimate.channel_fit import ChannelFit
from ..estimate.interface import Estimate
from ..estimate.learning import LearningFit
from ..slot_receiver import SlotReceiver, SoftSlots

MAX_PASSES = 10
# The iteration ends when _PATIENCE passes in a row have failed to lower the mean posterior variance
# by the factor _PROGRESS. The variance does not fall steadily, least of all with 64-QAM.
_PATIENCE = 3
_PROGRESS = 0.97
# It also ends when this many times the last pass's gain would still leave the equalized symbols
# below Shannon's limit. Each pass gains less than the one before until that limit is passed.
_HOPE = 3
# One pass may change the noise level by at most this factor, 6 dB in either direction.
_NOISE_STEP = 4
# A frame whose error is this multiple of its slot's has been hit by interference, and is given its
# own noise level.
_HIT_FRAME = 1.8
# At v/s = 1 the prior variance would be infinite. This limit keeps it to v / (1 - 0.8) = 5 v.
_MAX_VARIANCE_RATIO = 0.8
# The prior variance has this floor. EP assumes independent errors, but those of a deep fade are
# correlated across a frame, and an overconfident prior would lock them in. The value was chosen by
# simulation: MCS 28 in fast fading at 35 dB lost 30% with 0.001, and 1% with 0.06 to 0.12.
_LEAST_PRIOR_VARIANCE = 0.08
# An antenna with less than this share of the other's SNR adds under 0.1 dB, so its channel is not
# estimated again.
_NEGLIGIBLE_ANTENNA = 0.02


class TurboEqualizer:
    """Iterates over the slots that share a set of code words.

    Each slot is given as a `SoftSlots` batch and its row in that batch. `needed_bits` is the
    information that each symbol must carry for a code word to decode, or 0 if that is not known.
    """

    def __init__(
        self, receiver: SlotReceiver, slots: Sequence[tuple[SoftSlots, int]], needed_bits: float
    ) -> None:
        self._needed_bits = needed_bits
        self._capacity = -np.inf
        self._slots = [_Slot(receiver, *slot) for slot in slots]
        self._edges = np.cumsum([len(slot.symbols) for slot in self._slots[:-1]], dtype=int)
        self._passes = 0
        self._best_pass = 0
        self._least = np.inf

    @property
    def soft(self) -> tuple[Array, Array]:
        """The unbiased symbols of all the slots, and their error variances."""
        parts = [(slot.symbols, slot.variance) for slot in self._slots]
        symbols, variance = map(np.concatenate, zip(*parts, strict=True))
        return symbols, variance

    def improve(self, mean: Array, variance: Array) -> bool:
        """Run one pass from each symbol's posterior. Return False if passes no longer help."""
        uncertainty = float(variance.mean())
        if uncertainty < _PROGRESS * self._least:
            self._best_pass = self._passes
            self._least = uncertainty
        if self._passes in (MAX_PASSES, self._best_pass + _PATIENCE):
            return False
        if self._is_hopeless():
            return False
        self._passes += 1
        means = np.split(mean, self._edges)
        variances = np.split(variance, self._edges)
        for slot, slot_mean, slot_variance in zip(self._slots, means, variances, strict=True):
            slot.improve(slot_mean, slot_variance)
        return True

    def _is_hopeless(self) -> bool:
        """Return whether the symbols' capacity is too far below the code's rate to catch up."""
        before = self._capacity
        variance = np.concatenate([slot.variance for slot in self._slots])
        self._capacity = float(np.log2(1 + 1 / np.maximum(variance, 1e-9)).mean())
        return self._capacity + _HOPE * max(self._capacity - before, 0) < self._needed_bits


def _worth_fitting(estimate: Estimate) -> list[int]:
    """Return the antennas whose SNR in this slot is high enough to justify a new estimate."""
    if estimate.noise.size == 1:
        return [0]
    snrs = power(estimate.channel[0, :, 0]).mean(axis=(1, 2)) / estimate.noise[0]
    return [antenna for antenna, snr in enumerate(snrs) if snr > _NEGLIGIBLE_ANTENNA * snrs.max()]


class _Slot:
    """The state of one slot from pass to pass: its channel estimate and its equalized symbols."""

    def __init__(self, receiver: SlotReceiver, soft: SoftSlots, row: int) -> None:
        assert soft.frames is not None
        self._receiver = receiver
        self._run = soft.run.only(row)
        self._layout = slot_layout(soft.run.slot_format)
        self._data_points = self._layout.is_data.sum(axis=(1, 2))
        rows = slice(row, row + 1)
        frames = soft.frames[rows]
        self._frames = frames
        first = soft.estimate[rows] if soft.estimate else receiver.estimate(self._run, frames)
        self._estimate = Estimate(first.channel.copy(), first.frame_noise.copy(), first.noise)
        self.symbols = soft.symbols[row]
        self.variance = soft.variance[row]
        # An estimator that reports no priors cannot be continued, so its result is left unchanged.
        antennas = [] if first.priors is None else _worth_fitting(first)
        self._fits = {antenna: self._continue(first, antenna) for antenna in antennas}

    def _continue(self, first: Estimate, antenna: int) -> ChannelFit | LearningFit:
        """Return the data-aided estimator that starts from one antenna's first estimate."""
        assert first.priors is not None
        profile = self._receiver.model(self._run)
        equalizer = self._receiver.equalizer(self._run)
        conditions = self._run.conditions.get(antenna, Conditions())
        frames = self._frames[0, antenna]
        priors = first.priors[0, antenna]
        if isinstance(priors, LearningFit):
            priors.equalizer = equalizer
            return priors
        channel = first.channel[0, antenna]
        return ChannelFit(profile, equalizer, self._layout, conditions, frames, channel, priors)

    def improve(self, mean: Array, variance: Array) -> None:
        # The ratio of the observed error to the predicted one corrects the pilots' noise estimate.
        ratios = (power(self.symbols - mean) + variance) / self.variance
        overall = float(ratios.mean())
        by_frame = self._frame_means(ratios)
        excess = np.where(by_frame > _HIT_FRAME * overall, by_frame, overall)
        sent = self._layout.assemble(mean[None])
        sent_variance = self._on_grid(variance)
        estimate = self._estimate
        for antenna, fit in self._fits.items():
            fit.noise = fit.noise * np.clip(excess, 1 / _NOISE_STEP, _NOISE_STEP)
            channel, frame_noise = fit(sent, sent_variance)
            estimate.channel[0, antenna] = channel
            estimate.frame_noise[0, antenna] = frame_noise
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
        """Return EP's prior: the expected frames `(1, F, M, N)` and their variances `(F,)`."""
        message = self._frame_means(self.variance) + 1e-9
        # A Gaussian symbol of unit energy would give s / (1 + s), which bounds the mean posterior.
        posterior = np.minimum(self._frame_means(variance), message / (1 + message))
        ratio = np.minimum(posterior / message, _MAX_VARIANCE_RATIO)
        prior_variance = np.maximum(posterior / (1 - ratio), _LEAST_PRIOR_VARIANCE)
        ratio = np.repeat(ratio, self._data_points)
        prior_mean = (mean - ratio * self.symbols) / (1 - ratio)
        return self._layout.assemble(prior_mean[None]), as_float32(prior_variance)
