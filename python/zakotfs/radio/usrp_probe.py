"""Asks a USRP what it can do, without transmitting."""

import contextlib
from typing import Any

from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import BUILT_IN
from .usrp_device import Device, Port
from .usrp_models import Model, link_shortfall
from .usrp_settings import WIRE_FORMATS, rate_matches, uhd_errors
from .usrp_tuning import choose_lo_offset


def probe(args: str) -> dict[str, Any]:
    """Returns a device's ranges, and what it makes of each built-in profile's sample rate.

    The entry `rx` or `tx` is None if no daughterboard works in that direction.
    """
    with contextlib.closing(Device(args)) as device, uhd_errors("probe the USRP"):
        report = {
            "device": device.usrp.get_mboard_name(),
            "clock_sources": device.usrp.get_clock_sources(0),
        }
        for direction, port in device.ports.items():
            port.channels = port.working_channels()[:1]
            report[direction] = _ranges(port) if port.channels else None
        ports = [port for port in device.ports.values() if port.channels]
        if not ports:
            raise InputError("this radio has no working daughterboard")
        profiles = (profile for profile in BUILT_IN.values() if not profile.is_ofdm)
        report["profiles"] = [_try_profile(ports, device.model, profile) for profile in profiles]
    return report


def _ranges(port: Port) -> dict[str, Any]:
    channel = port.channels[0]
    gains = port.get_gain_range(channel)
    band = port.get_freq_range(channel)
    return {
        "gain_db": [gains.start(), gains.stop()],
        "freq_hz": [band.start(), band.stop()],
        "antennas": port.get_antennas(channel),
    }


def _try_profile(ports: list[Port], model: Model, profile: Profile) -> dict[str, Any]:
    rate_hz = profile.sample_rate_hz
    for port in ports:
        port.set_samp_rate(rate_hz)
        lo_offset_hz = choose_lo_offset(port, model, profile.bandwidth_hz, None)
    rates_hz = [port.get_samp_rate(port.channels[0]) for port in ports]
    clock_hz = ports[0].get_clock_rate(0)
    # An odd decimation bypasses the half-band filters, and leaves a CIC filter that droops.
    decimation = round(clock_hz / rates_hz[0])
    fitting = [name for name in model.wire_formats if not link_shortfall(model, rate_hz, name)]
    return {
        "profile": profile.name,
        "rate_hz": rate_hz,
        "actual_rate_hz": max(rates_hz, key=lambda hz: abs(hz - rate_hz)),
        "master_clock_hz": clock_hz,
        "lo_offset_hz": lo_offset_hz,
        "wire_formats": fitting,
        "link_warning": link_shortfall(model, rate_hz, WIRE_FORMATS[0]),
        "usable": bool(fitting) and all(rate_matches(hz, rate_hz) for hz in rates_hz),
        "band_edge_droops": decimation > 1 and decimation % 2 == 1,
    }
