"""Zak-OTFS over CP-OFDM for GNU Radio.

The names in `__all__`, and those of `coding`, are the public interface; docs/python.md and
docs/blocks.md describe them. Blocks load on first use, so the rest needs numpy alone.
"""

import importlib
from typing import Any

from . import coding
from .errors import InputError
from .io.radio import check_usrp
from .phy.channel import Channel
from .phy.modem import Demodulator, modulate_packet
from .phy.profile import Profile
from .phy.profiles import load_profile
from .phy.transforms import dfzt, idfzt

__version__ = "1.0.0"

_BLOCKS = (
    "burst_shaper",
    "burst_sync",
    "channel",
    "dd_equalizer",
    "dd_frame_source",
    "dd_pilot_estimator",
    "dfzt_postprocessor",
    "file_receiver",
    "file_sender",
    "idfzt_precoder",
    "link_monitor",
    "packet_decoder",
    "packet_encoder",
    "receiver",
    "transmitter",
    "zak_demodulator",
    "zak_modulator",
)
__all__ = [
    "Channel",
    "Demodulator",
    "InputError",
    "Profile",
    "check_usrp",
    "coding",
    "dfzt",
    "idfzt",
    "load_profile",
    "modulate_packet",
]
__all__ += _BLOCKS


def __getattr__(name: str) -> Any:
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".blocks.{name}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
