"""Designs the profile with the highest rate for a bandwidth, a delay and a Doppler shift."""

from ...errors import InputError, check_choice, check_number
from .. import numerology
from ..profile import Profile
from . import search

WAVEFORMS = ("zak", "ofdm")
# A narrower band has too few carriers at the least spacing. The widest is that of a USRP B210.
BANDWIDTH_LIMITS_HZ = 50e3, 56e6
# MCS 4 carries 0.6 bits in a symbol.
_LEAST_BITS = 0.6


def design_profile(
    bandwidth_hz: float, max_delay_s: float, max_doppler_hz: float, *, waveform: str = "zak"
) -> Profile:
    """Return the profile with the highest expected rate for a channel's limits."""
    bandwidth_hz = check_number("bandwidth_hz", bandwidth_hz, *BANDWIDTH_LIMITS_HZ)
    delay_s = check_number("max_delay_s", max_delay_s, 0, numerology.MAX_DELAY_S)
    doppler_hz = check_number("max_doppler_hz", max_doppler_hz, 0, 1e6)
    is_ofdm = check_choice("waveform", waveform, WAVEFORMS) == "ofdm"
    candidates = list(search.numerologies(bandwidth_hz, delay_s, doppler_hz))
    design = search.best_design(candidates, delay_s, doppler_hz, is_ofdm)
    if design is None or design.bits < _LEAST_BITS:
        raise InputError("no profile of this waveform can follow so much delay and Doppler")
    name = f"{waveform}-{bandwidth_hz / 1e3:g}k-{delay_s * 1e6:g}us-{doppler_hz:g}hz"
    return Profile(name=name, **design.keys)
