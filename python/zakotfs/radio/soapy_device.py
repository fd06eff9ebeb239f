"""Finds and opens a device through SoapySDR's Python binding, and names the cause if that fails."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import SoapySDR

from ..errors import InputError
from .soapy_models import model_of

# SoapySDR's numbers for the two directions.
DIRECTIONS = {"rx": SoapySDR.SOAPY_SDR_RX, "tx": SoapySDR.SOAPY_SDR_TX}
# The binding turns a driver's C++ exception into one of these.
DRIVER_ERRORS = (RuntimeError, ValueError, LookupError, OSError)
# These drivers are found on most computers, and are no radios. They are used only by name.
_NOT_RADIOS = ("audio", "null")
_ACCESS_ADVICE = (
    "Check its cable, that no other program is using it, and that you may open it, which on "
    "Debian takes the group plugdev"
)

# The drivers announce each step of opening a device. SoapySDR's own variable can bring that back.
if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
    SoapySDR.setLogLevel(SoapySDR.SOAPY_SDR_WARNING)


@contextlib.contextmanager
def soapy_errors(doing: str) -> Iterator[None]:
    """Turns a driver's exception into a one-line InputError."""
    try:
        yield
    except InputError:
        raise
    except DRIVER_ERRORS as error:
        raise InputError(f"cannot {doing}: {' '.join(str(error).split())}") from None


def find_all(args: str = "") -> list[dict[str, str]]:
    """Returns the arguments of every radio that matches `args`."""
    with soapy_errors("search for radios"):
        found = [dict(each) for each in SoapySDR.Device.enumerate(args)]
    return [each for each in found if "driver" in args or each.get("driver") not in _NOT_RADIOS]


def installed_drivers() -> set[str]:
    """Returns the names of the drivers whose modules have loaded. Call `find_all` first."""
    results = (dict(SoapySDR.getLoaderResult(path)) for path in SoapySDR.listModules())
    return {driver for result in results for driver, error in result.items() if not error}


def find_one(args: str) -> dict[str, str]:
    """Returns the full arguments of the first radio that matches, or raises InputError."""
    given = dict(SoapySDR.KwargsFromString(args))
    found = find_all(args)
    if found:
        return given | found[0]
    driver = given.get("driver")
    if driver is None:
        raise InputError(
            f"SoapySDR finds no radio for {args!r}. `zakotfs radio list` shows the radios that it "
            "finds, and the driver modules that are missing"
        )
    model = model_of(driver)
    if driver not in installed_drivers():
        raise InputError(f"SoapySDR has no module for the driver {driver!r}; {model.install}")
    raise InputError(f"no {model.name} answers to {args!r}. {_ACCESS_ADVICE}")


class Device:
    """An open device. `soapy` is the binding's object for it."""

    def __init__(self, address: dict[str, str]) -> None:
        self.model = model_of(address["driver"])
        try:
            # Debian 13's binding finds no device if it is given a plain dict.
            self.soapy: Any = SoapySDR.Device(SoapySDR.SoapySDRKwargs(address))
        except DRIVER_ERRORS as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"cannot open the {self.model.name}: {cause}. {_ACCESS_ADVICE}"
            ) from None

    def channels(self, direction: str) -> int:
        return int(self.soapy.getNumChannels(DIRECTIONS[direction]))

    @property
    def is_full_duplex(self) -> bool:
        has_both = self.channels("rx") and self.channels("tx")
        return bool(has_both and self.soapy.getFullDuplex(DIRECTIONS["rx"], 0))

    def setting_keys(self) -> list[str]:
        """Returns the keys of the driver's settings, which apply to the whole device."""
        return [info.key for info in self.soapy.getSettingInfo()]

    def close(self) -> None:
        self.soapy.close()
