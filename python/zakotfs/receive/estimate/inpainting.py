"""Fills in what interference took from a slot's pilots, before the channel is estimated.

The slot estimator needs noise that is white. So interference of covariance R is first taken out of
the observations O by its own LMMSE estimate,

    O - R (R + C)^-1 O,

where C is that of the pilots and the noise: the likeliest of a few. That interpolates the channel
across the hit carriers, and then in the same way across the hit frames.
"""

import functools

import numpy as np

from ...arrays import Array, as_complex64, power
from ...waveform.profile import Profile
from ..conditions import Conditions
from .observations import Observations
from .priors import delay_bases, doppler_bank

_DELAY_PRIORS = (1, 4, -1)  # of the estimator's: one path, a usual spread, and the widest
_DOPPLER_WIDTHS = (0.04, 0.15, 0.5, 1.3)  # of the design Doppler
_NOISE_LEVELS = np.array([5e-4, 3e-3, 2e-2, 0.1, 0.5])  # over the signal's power, 8 dB apart
# What blanking took is the signal itself, so it is far from independent of it. Ten times its power
# leaves no trust in a pilot that lost a tenth.
_BLANKED_WEIGHT = 10


class Inpainter:
    def __init__(self, profile: Profile, observe: Observations) -> None:
        self._profile, self._observe = profile, observe

    def __call__(self, seen: Array, channel_power: float, conditions: Conditions) -> Array:
        """One slot's observations `(W, S)`, without what its conditions put in."""
        if conditions.carrier_noise.size:
            noise = self._observe.carrier_covariance(conditions.carrier_noise) / channel_power
            seen = _without(noise, self._along_delay, seen, channel_power)
        if conditions.blanked.size:
            lost = _BLANKED_WEIGHT * self._observe.time_covariance(conditions.blanked)
            if lost.any():
                seen = _without(lost, self._along_time, seen.T, float(power(seen).mean())).T
        return seen

    @functools.cached_property
    def _along_delay(self) -> Array:
        observe, bases = self._observe, delay_bases(self._profile)
        pairs = [(observe.response(bases[i]), observe.leakage(bases[i])) for i in _DELAY_PRIORS]
        return np.array([pilots @ pilots.conj().T + leakage for pilots, leakage in pairs])

    @functools.cached_property
    def _along_time(self) -> Array:
        bank = doppler_bank(self._profile)
        shifts = np.abs(bank.dopplers_hz)
        parts = [self._observe.steering[:, shifts <= w * bank.design_hz] for w in _DOPPLER_WIDTHS]
        return np.array([part @ part.conj().T / power(part).mean(0).sum() for part in parts])


def _without(interference: Array, signals: Array, seen: Array, scale: float) -> Array:
    """The covariances are in units of `scale`."""
    white = np.eye(len(seen))

    def likeliest(totals: Array) -> tuple[int, Array]:
        solved = np.linalg.solve(totals, np.broadcast_to(seen, (len(totals), *seen.shape)))
        misfit = np.sum(seen.conj() * solved, axis=(1, 2)).real / (scale + 1e-36)
        best = int(np.argmin(misfit + seen.shape[1] * np.linalg.slogdet(totals)[1]))
        return best, solved[best]

    signal = signals[likeliest(signals + interference + np.median(_NOISE_LEVELS) * white)[0]]
    level, solved = likeliest(signal + interference + _NOISE_LEVELS[:, None, None] * white)
    clean: Array = seen - interference @ solved
    # Rows that were there only to show the noise now hold nothing, and are given the level found.
    spare = signal.diagonal() == 0
    if spare.any():
        wanted = _NOISE_LEVELS[level] * scale
        clean[spare] = seen[spare] * np.sqrt(wanted / (power(seen[spare]).mean() + 1e-36))
    return as_complex64(clean)
