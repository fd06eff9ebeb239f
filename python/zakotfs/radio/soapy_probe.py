"""Asks a SoapySDR device what it can do, without transmitting."""

import contextlib
from typing import Any

from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import BUILT_IN
from .interface import Direction
from .soapy_device import Device, find_one, soapy_errors
from .soapy_models import choose_lo_offset, choose_rate
from .soapy_port import Port

_DIRECTIONS: tuple[Direction, Direction] = ("rx", "tx")


def probe(args: str) -> dict[str, Any]:
    """Returns a device's ranges and settings, and the rate that each built-in profile would get.

    The entry `rx` or `tx` is None if the device lacks that direction.
    """
    with contextlib.closing(Device(find_one(args))) as device, soapy_errors("probe the radio"):
        ports = {each: Port(device, each) for each in _DIRECTIONS if device.channels(each)}
        if not ports:
            raise InputError("this device can neither receive nor transmit")
        stream_keys = [key for port in ports.values() for key in port.stream_keys()]
        first = next(iter(ports.values()))
        profiles = (profile for profile in BUILT_IN.values() if not profile.is_ofdm)
        return {
            "device": device.model.name,
            "full_duplex": device.is_full_duplex,
            "clock_sources": list(device.soapy.listClockSources()),
            "settings": list(dict.fromkeys(device.setting_keys() + stream_keys)),
            **{each: _ranges(ports[each]) if each in ports else None for each in _DIRECTIONS},
            "profiles": [_try_profile(first, profile) for profile in profiles],
        }


def _ranges(port: Port) -> dict[str, Any]:
    bands = port.frequency_ranges()
    return {
        "gain_db": port.gain_range(),
        "stage_gains_db": port.stage_ranges(),
        "freq_hz": [min(low for low, _ in bands), max(high for _, high in bands)],
        "antennas": port.antennas(),
    }


def _try_profile(port: Port, profile: Profile) -> dict[str, Any]:
    row = {"profile": profile.name, "rate_hz": profile.sample_rate_hz}
    try:
        rate_hz = choose_rate(port.model, port.rate_ranges(), profile.bandwidth_hz)
    except InputError:
        return row | {"usable": False, "device_rate_hz": None, "lo_in_band": None}
    lo_in_band = not choose_lo_offset(rate_hz, profile.bandwidth_hz, 0.0)
    return row | {"usable": True, "device_rate_hz": rate_hz, "lo_in_band": lo_in_band}
