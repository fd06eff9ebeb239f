"""What sets the families of USRPs apart. The values come from UHD 4.3's drivers and manual."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

# This is the size of one complex sample in each format that UHD can use on the cable.
WIRE_BYTES = {"sc16": 4, "sc12": 3, "sc8": 2}
B200_MAX_CLOCK_HZ = 61.44e6
# The rates of the built-in profiles divide 30.72 MHz. This clock is six times that, whereas the
# X310's default of 200 MHz is no multiple of them.
X300_CLOCK_HZ = 184.32e6
# Ettus gives 25 MS/s of sc16 for 1 Gb Ethernet.
_GIGABIT_BYTES_PER_S = 100e6
# These are the factory addresses of an X310's port 1, which runs at 10 Gb/s.
_X300_PORT_1 = ("192.168.20.2", "192.168.40.2")


class Model(NamedTuple):
    """One family of USRPs. The defaults describe a device that we know nothing about."""

    name: str = ""
    wire_formats: tuple[str, ...] = tuple(WIRE_BYTES)
    # These device arguments are added unless the user gives the same keys.
    args: tuple[tuple[str, str], ...] = ()
    # The master clock can be raised this far once the device is open. It is 0 for a fixed clock.
    max_clock_hz: float = 0
    link_bytes_per_s: float = math.inf
    # On a B210, two channels halve the limit of the master clock, and both directions must
    # stream the same number of channels.
    shares_clock: bool = False
    # An X310 has slots for daughterboards. It also blocks for 30 s when an open device is switched
    # to a reference that is missing.
    is_x300: bool = False


def _fixed_clock(name: str, clock_hz: float) -> Model:
    """Describes a device with an RFNoC FPGA, whose master clock is chosen as it is opened."""
    return Model(name, ("sc16",), (("master_clock_rate", f"{clock_hz:.0f}"),))


# UHD's default of 16 USB frames holds only 2 ms at 15.36 MS/s.
_B200 = Model(
    "B200 series",
    args=(("num_recv_frames", "256"), ("num_send_frames", "256")),
    max_clock_hz=B200_MAX_CLOCK_HZ,
    shares_clock=True,
)
_X300 = _fixed_clock("X300 series", X300_CLOCK_HZ)._replace(is_x300=True)
# Each pattern matches the type or the product in a device's address.
_FAMILIES = {
    r"\bb2[01]\d": _B200,
    r"\bx3[01]0\b": _X300,
    r"\bn3[01]0\b": _fixed_clock("N300 series", 122.88e6),
    r"\bn32[01]\b": _fixed_clock("N320 series", 245.76e6),
    r"\be3(xx|[12]0)": _fixed_clock("E300 series", 30.72e6),
    # An X410's master clock follows its FPGA image, and is a multiple of 30.72 MHz by default.
    r"\bx4(xx|\d0)\b": Model("X400 series", ("sc16",)),
}


def parse_args(args: str) -> dict[str, str]:
    """Splits UHD device arguments, such as `type=b200,serial=1234`, into keys and values."""
    pairs = (pair.partition("=") for pair in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def model_of(address: Mapping[str, str]) -> Model:
    """Recognises a device from its address, as UHD's discovery gives it."""
    names = f"{address.get('type', '')} {address.get('product', '')}".lower()
    matches = (model for pattern, model in _FAMILIES.items() if re.search(pattern, names))
    model = next(matches, Model())
    if model.is_x300 and _is_on_gigabit_port(address):
        return model._replace(link_bytes_per_s=_GIGABIT_BYTES_PER_S)
    return model


def _is_on_gigabit_port(address: Mapping[str, str]) -> bool:
    """With the default FPGA image, HG, an X310's port 0 runs at 1 Gb/s. UHD does not say so."""
    is_port_0 = address.get("addr") not in (None, *_X300_PORT_1)
    return address.get("fpga") == "HG" and is_port_0 and "second_addr" not in address


def link_shortfall(model: Model, rate_hz: float, wire_format: str, channels: int = 1) -> str | None:
    """Returns the reason why the cable to the radio cannot carry this rate, or None if it can."""
    most_hz = model.link_bytes_per_s / WIRE_BYTES[wire_format] / channels
    if rate_hz <= most_hz:
        return None
    each = " on each of two channels" if channels > 1 else ""
    return f"its link to this computer carries only {most_hz / 1e6:.3g} MS/s of {wire_format}{each}"
