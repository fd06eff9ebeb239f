"""Zak-OTFS over CP-OFDM for GNU Radio.

The public interface is the names in `__all__` and those in `coding`. docs/python.md and
docs/blocks.md describe them. Each name is imported when it is first used, so a program that uses
no block does not load GNU Radio's runtime.
"""

import importlib
from typing import Any

from .environment import explained_imports as _explained_imports

__version__ = "3.0.0"

_BLOCKS = (
    "burst_shaper",
    "burst_sync",
    "burst_timer",
    "channel",
    "dashboard",
    "dd_equalizer",
    "dd_frame_source",
    "dd_pilot_estimator",
    "dfzt_postprocessor",
    "file_receiver",
    "file_sender",
    "idfzt_precoder",
    "link_monitor",
    "link_station",
    "packet_decoder",
    "packet_encoder",
    "receiver",
    "transmitter",
    "zak_demodulator",
    "zak_modulator",
)
_MODULES = {name: f"blocks.{name}" for name in _BLOCKS} | {
    "BurstResult": "receive.burst_result",
    "Channel": "channels.channel",
    "CustomReceiver": "receive.custom",
    "Demodulator": "receive.demodulator",
    "InputError": "errors",
    "Profile": "waveform.profile",
    "Slot": "receive.custom",
    "check_usrp": "radio.usrp_settings",
    "coding": "coding",
    "design_profile": "waveform.design.designer",
    "dfzt": "waveform.transforms",
    "idfzt": "waveform.transforms",
    "load_profile": "waveform.profiles",
    "modulate_burst": "waveform.modulator",
    "modulate_symbols": "waveform.modulator",
    "modulate_packet": "waveform.modulator",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _explained_imports():
        module = importlib.import_module(f".{_MODULES[name]}", __name__)
    globals()[name] = value = module if name == _MODULES[name] else getattr(module, name)
    return value


def __dir__() -> list[str]:
    return __all__
