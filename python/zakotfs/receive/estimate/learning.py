"""LMMSE channel estimation with a learned prior, for doubly spread channels.

The estimator learns each slot's delay profile and Doppler range, and estimates the channel from
every sample. include/gnuradio/zakotfs/receive/channel_learner.h has the equations.

There are three nested loops. The decoder makes turbo passes. Each pass has one step of the
estimator, and two or three steps on the pilots come before the first. Each step makes a few updates
of the delay profile, and then estimates the channel.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, power
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ..conditions import Conditions
from ..equalize.blanking import point_losses, smeared_noise
from ..equalize.equalizer import Equalizer
from .interface import Estimate
from .spread_model import SpreadModel, slot_model

# These are the updates of the delay profile in each of a slot's first two steps, and in every later
# step. In simulations, more updates saved no turbo pass.
_FIRST_UPDATES = 4
_LATER_UPDATES = 2
# The noise that the header showed is raised by this factor, for what the channel's model misses.
_HEADER_NOISE_MARGIN = 1.5
# The pilots show more noise than the header only if it exceeds this multiple of their own error.
_ERROR_MARGIN = 3
# A symbol of which the decoder is sure may still be wrong. Where no noise covers such errors, the
# estimate would trust them and lock them in. So a turbo pass assumes at least this share of the
# symbols' mean uncertainty as noise. In simulations at 40 dB, 0.15 to 0.6 did equally well.
_LEAST_NOISE_SHARE = 0.3


class LearningFit:
    """The channel estimate of one slot at one antenna, which each step improves.

    Attributes:
        equalizer: It applies the channel in each step. It must belong to the calling thread.
        channel: `(P, K, F)`. The estimate so far. Each step overwrites it.
        learner: The kernel, which holds what has been learned.
    """

    def __init__(
        self, model: SpreadModel, equalizer: Equalizer, conditions: Conditions, frames: Array
    ) -> None:
        self.equalizer = equalizer
        self._doppler = model.doppler
        self._blanked = conditions.blanked
        lost_shares = np.empty(0, np.float32)
        if self._blanked.size:
            lost_shares = point_losses(model.timing, model.layout, self._blanked)[:, :, 0]
        self.learner = _kernels.ChannelLearner(
            model.tables,
            as_complex64(frames),
            _HEADER_NOISE_MARGIN * conditions.noise,
            as_float32(lost_shares),
            as_float32(conditions.carrier_noise),
        )
        self.window = model.doppler.first_window
        shape = model.timing.terms, len(model.delay.basis), len(frames)
        self.channel = np.empty(shape, np.complex64)

    @property
    def noise(self) -> Array:
        """`(F,)`. The noise in each frame. The caller may correct it between turbo passes."""
        return self.learner.noise

    @noise.setter
    def noise(self, noise: Array) -> None:
        self.learner.noise = as_float32(noise)

    @property
    def frame_noise(self) -> Array:
        """`(F,)`. The noise and the estimate's own error, which the equalizer suffers alike."""
        return self.learner.noise + self.learner.error

    def step(
        self,
        sent: Array,
        variance: Array,
        updates: int,
        noise_update: Any = _kernels.NoiseUpdate.FIT,
        iterates: bool = False,
    ) -> None:
        """Improve the prior and then the estimate, for frames of this mean and variance.

        With `iterates`, conjugate gradients refine the estimate. That is needed where some frames
        have far more pilots than others.
        """
        learner = self.learner
        inputs = self.equalizer.kernel, sent, variance
        time = self._doppler.time_basis(self._doppler.searched_window(self.window))
        index = learner.observe(*inputs, self.channel, time, updates, noise_update)
        self.window = self._doppler.chosen_window(index, learner.is_aliased)
        learner.estimate(*inputs, self._doppler.time_basis(self.window), iterates, self.channel)

    def __call__(self, sent: Array, variance: Array) -> tuple[Array, Array]:
        """Run one turbo pass, and return the channel and each frame's noise plus error.

        `sent` `(1, F, M, N)` and `variance` `(F, M, N)` are the decoder's beliefs of the frames.
        """
        uncertainty = power(self.channel[0]).mean() * variance.mean()
        self.noise = np.maximum(self.noise, _LEAST_NOISE_SHARE * uncertainty)
        self.step(sent, variance, _LATER_UPDATES, _kernels.NoiseUpdate.KEEP)
        frame_noise = self.frame_noise
        if self._blanked.size:
            frame_noise += smeared_noise(self.channel, self._blanked)
        return self.channel, frame_noise


class LearningEstimator:
    """The first estimate of each slot, from its pilots. One object serves one thread."""

    def __init__(self, profile: Profile, slot_format: SlotFormat) -> None:
        self._model = slot_model(profile, slot_format)
        self._equalizer = Equalizer(profile, slot_format)

    def __call__(self, frames: Array, conditions: Mapping[int, Conditions]) -> Estimate:
        model = self._model
        slots, count = frames.shape[:2]
        channel = np.empty((slots, model.timing.terms, len(model.delay.basis), count), np.complex64)
        frame_noise = np.empty((slots, count), np.float32)
        noise = np.empty(slots, np.float32)
        fits = np.empty(slots, object)
        for slot in range(slots):
            found = conditions.get(slot, Conditions())
            fit = LearningFit(model, self._equalizer, found, frames[slot])
            noise[slot] = self._fit_pilots(fit, found)
            channel[slot] = fit.channel
            frame_noise[slot] = fit.frame_noise
            fits[slot] = fit
        return Estimate(channel, frame_noise, noise, fits)

    def _fit_pilots(self, fit: LearningFit, conditions: Conditions) -> float:
        """Run the steps on a slot's pilots, and return the noise.

        The header's symbols are all known, so they show the noise better than pilots do. Its value
        is kept unless the slot has interference, or clearly more noise.
        """
        beliefs = self._model.layout.pilots, self._model.data_variance
        fit.step(*beliefs, _FIRST_UPDATES)
        has_interference = conditions.level > 0 or conditions.blanked.size > 0
        if conditions.noise and not has_interference:
            assumed = fit.noise[0]
            fit.step(*beliefs, _FIRST_UPDATES, _kernels.NoiseUpdate.FIT_IF_HIGHER)
            if fit.noise[0] == assumed:
                return conditions.noise
        else:
            fit.step(*beliefs, _FIRST_UPDATES)
        # The residual from which the noise was just fitted also held the first estimate's error.
        # One more step fits it again, from a better estimate.
        fit.step(*beliefs, _LATER_UPDATES)
        noise = float(fit.noise[0])
        is_explained = noise < conditions.noise + _ERROR_MARGIN * fit.learner.error.mean()
        return min(noise, conditions.noise) if conditions.noise and is_explained else noise
