"""The sample rates that every USRP can make, which designs keep to.

Most USRPs have a fixed master clock, and can only divide it by a whole number. The clocks that
radio/usrp_models.py chooses for them are all multiples of 30.72 MHz.
"""

import math

BASE_CLOCK_HZ = 30.72e6
# The highest rate of a B210 is twice that clock. It also divides the X300's and the N300's clocks.
_HIGHEST_RATE_HZ = 2 * BASE_CLOCK_HZ
# An X310's clock is six times the base clock. UHD's down-converter divides it by any even number up
# to 510, and beyond that only by multiples of 4.
_MOST_DIVISOR = 85
LEAST_RATE_HZ = BASE_CLOCK_HZ / _MOST_DIVISOR
# A subcarrier spacing is rounded to this many decimals of a hertz, which is at most 0.1 ppm.
_SPACING_DECIMALS = 4
_TOLERANCE = 2e-7


def usrp_rate_hz(most_hz: float) -> float:
    """Return the highest of these sample rates up to `most_hz`, or 0 if there is none."""
    most_hz *= 1 + _TOLERANCE
    if most_hz >= _HIGHEST_RATE_HZ:
        return _HIGHEST_RATE_HZ
    if most_hz < LEAST_RATE_HZ:
        return 0.0
    return BASE_CLOCK_HZ / math.ceil(BASE_CLOCK_HZ / most_hz)


def is_usrp_rate(rate_hz: float) -> bool:
    return math.isclose(usrp_rate_hz(rate_hz), rate_hz, rel_tol=_TOLERANCE)


def usrp_spacing_hz(fft_size: int, most_hz: float) -> float:
    """Return the widest subcarrier spacing up to `most_hz` that gives this FFT such a rate."""
    scale = 10.0**_SPACING_DECIMALS
    return math.floor(usrp_rate_hz(fft_size * most_hz) * scale / fft_size) / scale
