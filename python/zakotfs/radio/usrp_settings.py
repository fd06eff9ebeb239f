"""A USRP's settings, and the checks that it did as it was asked.

UHD takes the nearest value that it can, and at most prints a warning, so every setting is read
back. A *port* is one direction of a USRP with the methods of GNU Radio's USRP source or sink.
Flowgraphs pass those blocks, and commands pass a `Port` of usrp_device.py. GNU Radio's UHD module
and UHD's own Python API cannot be imported into one process, so this module imports neither.
"""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..waveform.design.sample_rates import BASE_CLOCK_HZ, is_usrp_rate
from ..waveform.profiles import ProfileLike, load_profile
from .usrp_models import WIRE_BYTES, X300_CLOCK_HZ

WIRE_FORMATS = tuple(WIRE_BYTES)
# A timed command is issued this far ahead, so that it reaches every channel before its time.
COMMAND_LEAD_S = 0.1
# A sample rate may be this far off, which is about the error of a USRP's own oscillator.
RATE_TOLERANCE = 2e-6
# Ettus gives the converters' filters as flat over this share of the master clock.
_FLAT_SHARE = 0.8
# The receiver accepts this much carrier offset, so the analog filter must pass it too.
_MAX_CARRIER_OFFSET_HZ = 120e3
# The analog filter of the B200 series can be narrowed to 200 kHz. The others that UHD can adjust
# stop at 20 MHz, and an N310 recalibrates its daughterboard to do so, so those are left alone.
_B200_MIN_FILTER_HZ = 200e3
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_TIMEOUT_S = 2.0
_LOCK_POLL_S = 0.05


@dataclasses.dataclass(frozen=True)
class RadioSettings:
    """The settings of one direction of a radio. None stands for the default."""

    args: str
    freq_hz: float
    # This is the overall gain. SoapySDR also takes the gains of named stages.
    gain_db: float | Mapping[str, float] | None = None
    antenna: str | None = None
    subdev: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset_hz: float | None = None
    wire_format: str = WIRE_FORMATS[0]
    channels: int = 1
    # If this is true, `args` are SoapySDR's and not UHD's. The other fields are only for SoapySDR.
    is_soapy: bool = False
    # This is the error of the device's oscillator, which is positive if that is fast.
    ppm: float = 0.0
    device_rate_hz: float | None = None
    driver_settings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # These describe a second device, which receives in place of the first.
    rx_args: str | None = None
    rx_ppm: float = 0.0

    def receiver(self) -> "RadioSettings":
        """Returns these settings for the device that receives."""
        if self.rx_args is None:
            return self
        return dataclasses.replace(
            self,
            args=self.rx_args,
            ppm=self.rx_ppm,
            device_rate_hz=None,
            clock_source=None,
            time_source=None,
        )


@contextlib.contextmanager
def uhd_errors(doing: str) -> Iterator[None]:
    """Turns UHD's exceptions, which arrive as several of Python's, into a one-line InputError."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        cause = " ".join(str(error).split())
        if "No devices found" in cause:
            cause = (
                "no USRP answers. Check its cable and power with uhd_find_devices, and that no "
                "other program is using it; a B210 also needs uhd_images_downloader, once"
            )
        elif "Permission denied" in cause and "uhd" in cause.lower():
            cause += ". UHD reads its settings from $HOME, which must be this user's own folder"
        raise InputError(f"cannot {doing}: {cause}") from None


def check_usrp(usrp: Any, profile: ProfileLike, freq_hz: float, lo_offset_hz: float = 0.0) -> None:
    """Checks a flowgraph's USRP source or sink, and fits its analog filter to the signal.

    Raises InputError unless the block has a daughterboard, is locked to its reference, runs at
    the profile's sample rate and is tuned to `freq_hz`, with an LO offset that leaves the signal
    inside the radio's band. UHD itself takes the nearest values that it can, and at most warns.

    A B210's analog filter is 56 MHz wide by default, and this narrows it. Call this after every
    USRP block's sample rate is set, because a change of the master clock widens the filter again.

    Example::

        from gnuradio import uhd

        def open_source(args, freq_hz, lo_offset_hz=1.92e6):
            source = uhd.usrp_source(args, uhd.stream_args("fc32", channels=[0]))
            source.set_samp_rate(1.92e6)
            source.set_center_freq(uhd.tune_request(freq_hz, lo_offset_hz), 0)
            zakotfs.check_usrp(source, "narrow-15k", freq_hz, lo_offset_hz)
            return source
    """
    if not freq_hz:
        raise InputError("set the frequency, as in 2.45G; there is no default")
    link = load_profile(profile)
    if not has_daughterboard(usrp, 0):
        raise InputError(
            "the radio's channel has no working daughterboard. Choose the other slot with a subdev "
            "spec such as B:0. A TwinRX works only at a master clock of 200 MHz"
        )
    await_lock(usrp, usrp.get_clock_source(0))
    check_rate(usrp.get_samp_rate(), link.sample_rate_hz)
    check_tuning(usrp, freq_hz, 0)
    check_lo_offset(usrp, link.bandwidth_hz, lo_offset_hz, 0)
    fit_analog_filter(usrp, link.bandwidth_hz, lo_offset_hz, 0)


def has_daughterboard(port: Any, channel: int) -> bool:
    """UHD lists an empty slot, or a board that failed to start, as a channel that cannot tune."""
    return bool(port.get_freq_range(channel).stop() > 0)


def rate_matches(actual_hz: float, wanted_hz: float) -> bool:
    return abs(actual_hz / wanted_hz - 1) <= RATE_TOLERANCE


def check_rate(actual_hz: float, wanted_hz: float) -> None:
    if rate_matches(actual_hz, wanted_hz):
        return
    cause = (
        f"the radio runs at {actual_hz / 1e6:.6f} MS/s, not the profile's {wanted_hz / 1e6:g}. "
        "Its master clock must be a multiple of that"
    )
    if not is_usrp_rate(wanted_hz):
        raise InputError(
            f"{cause}. Most USRPs need a rate that divides {BASE_CLOCK_HZ / 1e6:g} MHz: change the "
            "profile's fft_size or spacing_hz, or let `zakotfs design` choose them"
        )
    raise InputError(
        f"{cause}; for an X310 add master_clock_rate={X300_CLOCK_HZ / 1e6:g}e6 to its arguments. "
        "A TwinRX cannot take that clock: record with `zakotfs radio capture`, and give the "
        "recording to `zakotfs rx`. `zakotfs radio probe` lists the profiles that a radio can run"
    )


def check_tuning(port: Any, freq_hz: float, channel: int) -> None:
    tuned_hz = port.get_center_freq(channel)
    if abs(tuned_hz - freq_hz) > _TUNING_TOLERANCE_HZ:
        band = port.get_freq_range(channel)
        raise InputError(
            f"the radio tuned to {tuned_hz / 1e6:g} MHz, not {freq_hz / 1e6:g}: it covers "
            f"{band.start() / 1e6:g} to {band.stop() / 1e6:g} MHz. Frequencies are in Hz, as in "
            "2.45G, and an LO offset must be under half the master clock"
        )


def max_lo_offset(port: Any, band_hz: float, channel: int) -> float:
    """Returns the largest LO offset that keeps the signal within the digital and analog filters."""
    if _has_adjustable_filter(port, channel):
        analog_hz = port.get_bandwidth_range(channel).stop()
    else:
        analog_hz = port.get_bandwidth(channel)
    widths_hz = _FLAT_SHARE * port.get_clock_rate(0), analog_hz
    return float(min(filter(None, widths_hz)) - band_hz) / 2


def check_lo_offset(port: Any, band_hz: float, offset_hz: float, channel: int) -> None:
    most_hz = max(max_lo_offset(port, band_hz, channel), 0)
    if abs(offset_hz) > most_hz:
        raise InputError(
            f"an LO offset of {offset_hz / 1e6:g} MHz puts the signal outside the radio's band. "
            f"At a master clock of {port.get_clock_rate(0) / 1e6:g} MHz it may be up to "
            f"{most_hz / 1e6:.3g} MHz"
        )


def fit_analog_filter(port: Any, band_hz: float, lo_offset_hz: float, channel: int) -> None:
    """Narrows a B210's analog filter, so that strong signals nearby do not reach its converter.

    The filter is centred on the local oscillator (LO), not on the signal. So its width must be
    2 (|LO offset| + bandwidth / 2 + carrier offset).
    """
    if _has_adjustable_filter(port, channel):
        width_hz = 2 * (abs(lo_offset_hz) + band_hz / 2 + _MAX_CARRIER_OFFSET_HZ)
        port.set_bandwidth(min(width_hz, port.get_bandwidth_range(channel).stop()), channel)


def _has_adjustable_filter(port: Any, channel: int) -> bool:
    widths = port.get_bandwidth_range(channel)
    return bool(0 < widths.start() <= _B200_MIN_FILTER_HZ < widths.stop())


def await_lock(port: Any, source: str) -> None:
    """Waits until the radio has locked to an external or GPS reference, or raises InputError."""
    if source in ("", "internal") or "ref_locked" not in port.get_mboard_sensor_names(0):
        return
    deadline_s = time.monotonic() + _LOCK_TIMEOUT_S
    while not port.get_mboard_sensor("ref_locked", 0).to_bool():
        if time.monotonic() > deadline_s:
            raise InputError(
                f"the radio does not lock to the {source} clock; check its 10 MHz reference"
            )
        time.sleep(_LOCK_POLL_S)
