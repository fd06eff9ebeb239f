"""Applies the settings to one direction of a USRP: its clocks, rate, gain and frequency."""

import math
import time
from collections.abc import Mapping
from typing import Any

import uhd

from ..errors import InputError, check_choice
from .usrp_models import B200_MAX_CLOCK_HZ, Model, link_shortfall
from .usrp_settings import (
    COMMAND_LEAD_S,
    RATE_TOLERANCE,
    RadioSettings,
    check_lo_offset,
    check_tuning,
    max_lo_offset,
)

# The LO's leakage is outside the signal once the offset exceeds half the bandwidth. This share of
# the bandwidth adds a margin of a tenth.
_CLEAR_SHARE = 0.55


def tune(
    port: Any, model: Model, settings: RadioSettings, rate_hz: float, band_hz: float
) -> dict[str, Any]:
    """Sets the rate, gain, antenna and frequency of `port.channels`. Returns what is in force."""
    first = port.channels[0]
    if settings.channels > 1 and model.shares_clock:
        model = _set_clock_for_two_channels(port, model, rate_hz)
    port.set_samp_rate(rate_hz)
    lo_offset_hz = choose_lo_offset(port, model, band_hz, settings.lo_offset_hz)
    _set_gains(port, settings.gain_db)
    if settings.antenna:
        for channel in port.channels:
            antenna = check_choice("antenna", settings.antenna, port.get_antennas(channel))
            port.set_antenna(antenna, channel)
    _set_frequency(port, settings.freq_hz, lo_offset_hz)
    return {
        "rate_hz": port.get_samp_rate(first),
        "freq_hz": port.get_center_freq(first),
        "gain_db": port.get_gain(first),
        "antenna": port.get_antenna(first),
        "lo_offset_hz": lo_offset_hz,
        "master_clock_hz": port.get_clock_rate(0),
        "link_warning": link_shortfall(model, rate_hz, settings.wire_format, settings.channels),
    }


def choose_lo_offset(port: Any, model: Model, band_hz: float, given_hz: float | None) -> float:
    """Returns the offset of the local oscillator (LO) from the signal's centre.

    The default is one sample rate, which puts the LO's leakage in the stopband of the radio's
    digital filter. At 30.72 MS/s a B210 chooses a master clock equal to the rate, which leaves no
    room for an offset. Its clock is then doubled.
    """
    channel = port.channels[0]
    least_hz = _CLEAR_SHARE * band_hz if given_hz is None else abs(given_hz)
    rate_hz = port.get_samp_rate(channel)
    doubled_hz = 2 * port.get_clock_rate(0)
    lacks_room = least_hz > max(max_lo_offset(port, band_hz, channel), 0)
    if lacks_room and round(doubled_hz) <= model.max_clock_hz:
        port.set_clock_rate(doubled_hz, 0)
        port.set_samp_rate(rate_hz)
    if given_hz is not None:
        check_lo_offset(port, band_hz, given_hz, channel)
        return given_hz
    most_hz = max_lo_offset(port, band_hz, channel)
    return float(round(min(rate_hz, most_hz))) if most_hz >= least_hz else 0.0


def _set_clock_for_two_channels(port: Any, model: Model, rate_hz: float) -> Model:
    """Lowers a B210's master clock now. UHD would do it at the start, undoing other settings."""
    most_hz = B200_MAX_CLOCK_HZ / 2
    if rate_hz > most_hz * (1 + RATE_TOLERANCE):
        raise InputError(f"with two channels this radio runs at up to {most_hz / 1e6:g} MS/s")
    if model.max_clock_hz:
        doublings = math.floor(math.log2(most_hz * (1 + RATE_TOLERANCE) / rate_hz))
        port.set_clock_rate(rate_hz * 2**doublings, 0)
    elif port.get_clock_rate(0) > most_hz * (1 + RATE_TOLERANCE):
        raise InputError(f"with two channels master_clock_rate may be up to {most_hz / 1e6:g}e6")
    return model._replace(max_clock_hz=0)


def _set_gains(port: Any, gain_db: float | Mapping[str, float] | None) -> None:
    """The default is the lowest gain to transmit, and the middle of the range to receive."""
    if isinstance(gain_db, Mapping):
        raise InputError("a USRP takes one gain in dB; named stages are for --soapy")
    gains = port.get_gain_range(port.channels[0])
    low_db = gains.start()
    high_db = gains.stop()
    if gain_db is None:
        gain_db = low_db if port.direction == "tx" else (low_db + high_db) / 2
    if not low_db <= gain_db <= high_db:
        raise InputError(f"this radio's gain is from {low_db:g} to {high_db:g} dB, not {gain_db:g}")
    port.set_gain(gain_db, port.channels[0])
    # A second transmit channel carries only zeros, so it stays at the lowest gain.
    for channel in port.channels[1:]:
        port.set_gain(low_db if port.direction == "tx" else gain_db, channel)


def _set_frequency(port: Any, freq_hz: float, lo_offset_hz: float) -> None:
    """Two channels are tuned at the same instant, so that their oscillators stay in step."""
    is_timed = len(port.channels) > 1
    if is_timed:
        port.set_command_time(port.get_time_now(0) + uhd.types.TimeSpec(COMMAND_LEAD_S), 0)
    for channel in port.channels:
        port.set_center_freq(uhd.types.TuneRequest(freq_hz, lo_offset_hz), channel)
    if is_timed:
        port.clear_command_time(0)
        time.sleep(COMMAND_LEAD_S)
    for channel in port.channels:
        check_tuning(port, freq_hz, channel)
