"""The interference and the echoes that the synchroniser detected in one slot at one antenna."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

_EMPTY = np.empty(0, np.float32)


class Conditions(NamedTuple):
    """The Python form of `SlotConditions` in burst_synchronizer.h. The defaults mean a clean slot.

    Attributes:
        long_echo_s: The delay of an echo beyond the profile's `max_delay_s`, or 0.
        level: The power of the strongest narrowband interferer, over the signal's.
        frequency_hz: That interferer's centre frequency.
        width_hz: That interferer's bandwidth, or 0 for a tone.
        pulse_level: The power during the blanked pulses, over the signal's.
        drift_hz: How far the carrier offset has moved since the preamble.
        nulled: The power ratio by which the sidelobe canceller reduced an interferer, or 0.
        noise: The noise variance on a carrier, as the header of a doubly spread profile showed it,
            or 0.
        needs_delay_s: The channel's extent in delay if survey.py found it beyond the profile's,
            or 0.
        needs_doppler_hz: The largest Doppler shift if survey.py found it beyond the profile's,
            or 0.
        carrier_noise: `(K,)` the noise variance that interference adds to each carrier, or empty.
        blanked: `(F, parts)` the share of each part of each frame that was blanked, or empty.
    """

    long_echo_s: float = 0.0
    level: float = 0.0
    frequency_hz: float = 0.0
    width_hz: float = 0.0
    pulse_level: float = 0.0
    drift_hz: float = 0.0
    nulled: float = 0.0
    noise: float = 0.0
    needs_delay_s: float = 0.0
    needs_doppler_hz: float = 0.0
    carrier_noise: Array = _EMPTY
    blanked: Array = _EMPTY
