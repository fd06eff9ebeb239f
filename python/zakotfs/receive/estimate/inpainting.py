"""Inpainting: removes known interference from a slot's pilots before the channel is estimated.

The slot estimator assumes white noise. Interference with covariance R is therefore first removed
from the observations O, `(W, S)`, by subtracting its own LMMSE estimate:

    O - R (R + C)^-1 O.

C is the covariance of the pilots and the noise, and is the likeliest of a few candidates. Applied
to the columns, this interpolates the channel across the subcarriers that narrowband interference
hit. Applied to the rows, it interpolates across the frames in which pulses were blanked.
"""

import functools

import numpy as np

from ...arrays import Array, as_complex64, power
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ..conditions import Conditions
from .observations import Observations, observations
from .priors import delay_bases, doppler_bank

# The candidates along delay are these indices of `delay_bases`: a line of sight, medium multipath,
# and the flat profile.
_DELAY_PRIORS = (1, 4, -1)
# The candidates along time are flat spectra with these multiples of the design Doppler.
_DOPPLER_WIDTHS = (0.04, 0.15, 0.5, 1.3)
# The candidate noise levels, relative to the signal's power, are about 8 dB apart.
_NOISE_LEVELS = np.array([5e-4, 3e-3, 2e-2, 0.1, 0.5])
# Blanking removes part of the signal itself, so its error is not independent noise and must count
# for more. With this factor, a pilot that lost a tenth of its energy is taken to have 0 dB of SNR.
_BLANKED_WEIGHT = 10


class Inpainter:
    def __init__(self, profile: Profile, slot_format: SlotFormat, observe: Observations) -> None:
        self._profile = profile
        self._whole = slot_format.whole
        self._observe = observe

    def __call__(self, observed: Array, channel_power: float, conditions: Conditions) -> Array:
        """Return one slot's observations `(W, S)` without the interference in `conditions`."""
        if conditions.carrier_noise.size:
            noise = self._observe.carrier_covariance(conditions.carrier_noise) / channel_power
            observed = _subtract_interference(noise, self._along_delay, observed, channel_power)
        if conditions.blanked.size:
            lost = _BLANKED_WEIGHT * self._observe.time_covariance(conditions.blanked)
            if lost.any():
                observed = _subtract_interference(
                    lost, self._along_time, observed.T, float(power(observed).mean())
                ).T
        return observed

    @functools.cached_property
    def _along_delay(self) -> Array:
        return _column_covariances(self._profile, self._whole)

    @functools.cached_property
    def _along_time(self) -> Array:
        """The candidate signal covariances `(4, S, S)` of a row."""
        bank = doppler_bank(self._profile)
        shifts = np.abs(bank.dopplers_hz)
        parts = [self._observe.steering[:, shifts <= w * bank.design_hz] for w in _DOPPLER_WIDTHS]
        return np.array([part @ part.conj().T / power(part).mean(0).sum() for part in parts])


# The cache has room for a link's four slot formats, each with and without long echoes.
@functools.lru_cache(maxsize=8)
def _column_covariances(profile: Profile, slot_format: SlotFormat) -> Array:
    """Return a column's candidate signal covariances `(3, W, W)`, which shortened slots share."""
    observe = observations(profile, slot_format)
    bases = delay_bases(profile)
    pairs = [(observe.response(bases[i]), observe.leakage(bases[i])) for i in _DELAY_PRIORS]
    return np.array([pilots @ pilots.conj().T + leakage for pilots, leakage in pairs])


def _subtract_interference(
    interference: Array, signals: Array, observed: Array, scale: float
) -> Array:
    """Return O - R (R + C)^-1 O. The covariances are in units of the power `scale`.

    The likeliest of `signals` is chosen first, at the median noise level, and then the noise level.
    """
    white = np.eye(len(observed))

    def likeliest(totals: Array) -> tuple[int, Array]:
        solved = np.linalg.solve(totals, np.broadcast_to(observed, (len(totals), *observed.shape)))
        misfit = np.sum(observed.conj() * solved, axis=(1, 2)).real / (scale + 1e-36)
        best = int(np.argmin(misfit + observed.shape[1] * np.linalg.slogdet(totals)[1]))
        return best, solved[best]

    shape, _ = likeliest(signals + interference + np.median(_NOISE_LEVELS) * white)
    signal = signals[shape]
    level, solved = likeliest(signal + interference + _NOISE_LEVELS[:, None, None] * white)
    clean: Array = observed - interference @ solved
    # The rows that only measure the noise have been suppressed along with the interference. They
    # are rescaled to the chosen noise level, so that the estimator does not underestimate it.
    spare = signal.diagonal() == 0
    if spare.any():
        wanted = _NOISE_LEVELS[level] * scale
        clean[spare] = observed[spare] * np.sqrt(wanted / (power(observed[spare]).mean() + 1e-36))
    return as_complex64(clean)
