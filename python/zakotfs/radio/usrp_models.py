"""What sets the families of USRPs apart, from UHD's drivers for them."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

WIRE_BYTES = {"sc16": 4, "sc12": 3, "sc8": 2}  # of a sample
B200_MAX_CLOCK_HZ = 61.44e6
X300_CLOCK_HZ = 184.32e6  # a multiple of all our rates, which its default of 200 MHz is not
_GIGABIT_BYTES_A_SECOND = 100e6  # Ettus gives 25 MS/s of sc16
_X300_PORT_1 = ("192.168.20.2", "192.168.40.2")  # the factory's addresses; that port has 10 Gb/s


class Model(NamedTuple):
    name: str = ""
    wire_formats: tuple[str, ...] = tuple(WIRE_BYTES)
    args: tuple[tuple[str, str], ...] = ()  # to open it with, unless the user gives their own
    max_clock_hz: float = 0  # up to which its master clock can be set once it is open
    link_bytes_a_second: float = math.inf
    shares_clock: bool = False  # two channels halve its clock's limit, and both ways need as many


# The default of 16 USB frames holds only 2 ms at 15 MS/s.
_B200 = Model(
    "B200 series",
    args=(("num_recv_frames", "256"), ("num_send_frames", "256")),
    max_clock_hz=B200_MAX_CLOCK_HZ,
    shares_clock=True,
)
_X300 = Model("X300 series", ("sc16",), (("master_clock_rate", f"{X300_CLOCK_HZ:.0f}"),))


def parse_args(args: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def model_of(address: Mapping[str, str]) -> Model:
    """From a device's address, as UHD's discovery gives it."""
    names = f"{address.get('type', '')} {address.get('product', '')}".lower()
    if re.search(r"\bb2[01]\d", names):
        return _B200
    if not re.search(r"\bx3[01]0\b", names):
        return Model()
    # With the default FPGA image, port 0 has 1 Gb/s. UHD 4's own figure for it is ten times that.
    is_slow = address.get("fpga") == "HG" and address.get("addr") not in (None, *_X300_PORT_1)
    is_slow &= "second_addr" not in address
    return _X300._replace(link_bytes_a_second=_GIGABIT_BYTES_A_SECOND) if is_slow else _X300
