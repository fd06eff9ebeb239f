"""What is known about each family of SoapySDR radios, and the choice of a rate and an LO offset.

The facts come from the source of the drivers: SoapyHackRF 0.3.3, SoapyRTLSDR 0.3.3, SoapyBladeRF
0.4.1, SoapyLMS7 and SoapyPlutoSDR. A driver that is not listed gets the defaults of `Model`.

With a device rate R, a signal of bandwidth B fits if B <= 0.9 R. The local oscillator (LO) leaves
a spike at the centre of the device's band, so it is tuned beside the signal if there is room:

    spare     = 0.45 R - B
    LO offset = -(B / 2 + min(spare / 2, 0.1 B + the largest carrier offset))
"""

import importlib.util
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..errors import InputError
from ..waveform.profile import MAX_CFO_HZ
from ..waveform.profiles import BUILT_IN
from .interface import Direction

# A range is (lowest, highest). A single value has both the same.
Range = tuple[float, float]

# Cheap crystals are sold with errors of up to 100 ppm, so two radios can be twice that apart.
MAX_PPM_APART = 200
# The resampler's passband ends at 91% of the Nyquist frequency.
_USABLE_SHARE = 0.9
# The LO stays at least this share of the bandwidth away from the signal's edge, if it can.
_CLEAR_SHARE = 0.1
# A rate from a continuous range is rounded up to a multiple of this.
_RATE_STEP_HZ = 100e3


class Model(NamedTuple):
    """One family of radios."""

    name: str
    # This tells how to get the driver's module.
    install: str = ""
    # The automatic choice of a rate stays within this range.
    rates_hz: Range = (0.0, math.inf)
    # This many samples can be on their way from the driver to the antenna. The default is twice
    # the bladeRF's 32 buffers of 4,096 samples, and far more than the Pluto's.
    transmit_queue_samples: int = 1 << 18
    receive_stream_args: Mapping[str, str] = {}
    # The overall gain is shared among these stages, each with its step in dB. Other stages stay at
    # their lowest. Without an entry, the driver shares the gain out.
    gain_steps_db: Mapping[Direction, Mapping[str, float]] = {}
    # This is true if the times of received samples count samples, so that a jump shows a loss.
    has_sample_times: bool = False
    # This is true if the driver fits the analog filter to the rate, and states no real choices.
    sets_own_filter: bool = False
    # This is true if the driver keeps a status for each batch of bursts until that is read.
    keeps_statuses: bool = False


MODELS = {
    "hackrf": Model(
        "HackRF",
        "install the package soapysdr-module-hackrf",
        # Its maker advises against rates under 8 MS/s, at which its filter lets aliases through.
        rates_hz=(8e6, 20e6),
        # The driver has 15 buffers of 131,072 samples, and libhackrf has 4 more under way on USB.
        # One more covers the buffer that is being sent.
        transmit_queue_samples=20 * 131072,
        # The driver's own sharing switches on the RF amplifier, which a strong signal can destroy,
        # and asks the other stages for values that they do not have.
        gain_steps_db={"rx": {"LNA": 8, "VGA": 2}, "tx": {"VGA": 1}},
    ),
    "rtlsdr": Model(
        "RTL-SDR",
        "install the package soapysdr-module-rtlsdr",
        # The driver takes up to 3.2 MS/s, but its users report lost samples above 2.4 MS/s.
        rates_hz=(2.4e6, 2.4e6),
        # The default buffer lasts 55 ms. These last 7 ms each, and 0.44 s together.
        receive_stream_args={"bufflen": "32768", "buffers": "64", "asyncBuffs": "32"},
        sets_own_filter=True,
    ),
    "lime": Model(
        "LimeSDR",
        "install the package soapysdr-module-lms7",
        # The driver calibrates for a bandwidth of at least 2.5 MHz.
        rates_hz=(2.5e6, math.inf),
        has_sample_times=True,
    ),
    "bladerf": Model(
        "bladeRF",
        "install the package soapysdr-module-bladerf",
        has_sample_times=True,
        keeps_statuses=True,
    ),
    "plutosdr": Model(
        "Pluto",
        "build and install SoapyPlutoSDR, from github.com/pothosware/SoapyPlutoSDR",
        # Under 25/12 MS/s it needs further filters. Its users report 5.5 MS/s as USB's limit.
        rates_hz=(2.1e6, 5.5e6),
        # The default buffer lasts 17 to 33 ms.
        receive_stream_args={"bufflen": "16384"},
    ),
}


def check_binding() -> None:
    """Raises InputError unless SoapySDR can be imported."""
    if importlib.util.find_spec("SoapySDR") is None:
        raise InputError(
            "SoapySDR's Python binding is missing; install the package python3-soapysdr"
        )


def model_of(driver: str) -> Model:
    return MODELS.get(driver, Model(driver, "`apt search soapysdr-module` lists the modules"))


def max_carrier_offset_hz(freq_hz: float) -> float:
    """Returns how far apart two cheap radios can be when both are tuned to `freq_hz`."""
    return freq_hz * MAX_PPM_APART * 1e-6


def at_least(ranges: Sequence[Range], wanted: float) -> float:
    """Returns the lowest value in the ranges that is not under `wanted`, or else the highest."""
    values = [max(low, wanted) for low, high in ranges if high >= wanted]
    return min(values, default=max(high for _, high in ranges))


def describe_ranges(ranges: Sequence[Range]) -> str:
    """Lists ranges of hertz in millions."""
    texts = [
        f"{low / 1e6:g}" if low == high else f"{low / 1e6:g} to {high / 1e6:g}"
        for low, high in ranges
    ]
    return ", ".join(texts)


def choose_rate(
    model: Model, ranges: Sequence[Range], band_hz: float, given_hz: float | None = None
) -> float:
    """Returns the device rate for a signal that is `band_hz` wide, or raises InputError.

    That is the lowest rate with room for the signal beside the LO, or else the highest.
    """
    if given_hz is not None:
        if not any(low <= given_hz <= high for low, high in ranges):
            raise InputError(
                f"the {model.name} has the rates {describe_ranges(ranges)} MS/s, "
                f"and not {given_hz / 1e6:g}"
            )
        rate_hz = given_hz
    else:
        lowest_hz, highest_hz = model.rates_hz
        advised = [(max(low, lowest_hz), min(high, highest_hz)) for low, high in ranges]
        advised = [(low, high) for low, high in advised if low <= high]
        wanted_hz = (band_hz + 2 * MAX_CFO_HZ) / (_USABLE_SHARE / 2)
        rate_hz = at_least(advised or ranges, math.ceil(wanted_hz / _RATE_STEP_HZ) * _RATE_STEP_HZ)
    check_fit(model, rate_hz, band_hz)
    return rate_hz


def check_fit(model: Model, rate_hz: float, band_hz: float) -> None:
    """Refuses a signal that is too wide for the rate, and names a profile that fits."""
    most_hz = _USABLE_SHARE * rate_hz
    if band_hz <= most_hz:
        return
    fitting = [profile for profile in BUILT_IN.values() if profile.bandwidth_hz <= most_hz]
    widest = max(fitting, key=lambda profile: profile.bandwidth_hz, default=None)
    advice = f"The widest that fits is --profile {widest.name}" if widest else "No built-in fits"
    raise InputError(
        f"the profile is {band_hz / 1e6:g} MHz wide, but at {rate_hz / 1e6:g} MS/s the "
        f"{model.name} holds only {most_hz / 1e6:g} MHz. {advice}"
    )


def choose_lo_offset(
    rate_hz: float, band_hz: float, freq_hz: float, given_hz: float | None = None
) -> float:
    """Returns the LO's frequency minus the signal's. It is 0 if the LO has no room beside it."""
    most_hz = (_USABLE_SHARE * rate_hz - band_hz) / 2
    if given_hz is not None:
        if abs(given_hz) > most_hz:
            raise InputError(
                f"an LO offset of {given_hz / 1e6:g} MHz puts the signal outside the radio's "
                f"band. At {rate_hz / 1e6:g} MS/s it may be up to {most_hz / 1e6:.3g} MHz"
            )
        return given_hz
    spare_hz = most_hz - band_hz / 2
    if spare_hz < _CLEAR_SHARE * band_hz:
        return 0.0
    clear_hz = min(spare_hz / 2, _CLEAR_SHARE * band_hz + max_carrier_offset_hz(freq_hz))
    return -float(round(band_hz / 2 + clear_hz))
