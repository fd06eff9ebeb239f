"""Setting up a USRP, and checking that it did as it was asked.

gr-uhd and UHD's own Python API cannot be imported into one process, so this imports neither.
usrp_blocks.py and usrp_device.py each bring theirs.
"""

import contextlib
import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import InputError, check_choice
from ..waveform.profiles import ProfileLike, load_profile
from . import interface
from .usrp_models import B200_MAX_CLOCK_HZ, WIRE_BYTES, X300_CLOCK_HZ, Model, model_of, parse_args

WIRE_FORMATS = tuple(WIRE_BYTES)
LEAD_S = interface.BURST_PREFIX_S
GAP_S = interface.BURST_SUFFIX_S
SILENCE_S = interface.SILENCE_S
radio_failure = interface.radio_failure
_FLAT_SHARE = 0.8  # of the master clock, over which Ettus gives the converters' filters as flat
_CLEAR_SHARE = 0.55  # of the signal's band: the least LO offset that moves the leakage out of it
_RATE_TOLERANCE = 2e-6
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_TIMEOUT_S = 2.0
COMMAND_LEAD_S = 0.1  # for a timed command to reach every channel before its time
_T = TypeVar("_T")


@dataclass(frozen=True)
class RadioSettings:
    args: str
    freq_hz: float
    gain_db: float | None = None
    antenna: str | None = None
    subdev: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset_hz: float | None = None
    wire_format: str = WIRE_FORMATS[0]
    channels: int = 1


def one_line(error: object) -> str:
    return " ".join(str(error).split())


@contextlib.contextmanager
def uhd_errors(doing: str) -> Iterator[None]:
    """UHD's exceptions, which arrive as several of Python's, as one line."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        cause = one_line(error)
        if "No devices found" in cause:
            cause = (
                "no USRP answers. Check its cable and power with uhd_find_devices; "
                "a B210 also needs uhd_images_downloader, once"
            )
        elif re.search(r"channel 1 out of range|subdev_spec|out_of_range|_M_range_check", cause):
            cause += ". Has it two channels? An X310 needs two daughterboards for that"
        raise InputError(f"cannot {doing}: {cause}") from None


def open_device(
    args: str, wire_format: str, find: Callable[[str], str], make: Callable[[str], _T]
) -> tuple[_T, Model]:
    """`make(args)`, with the arguments that its model needs added. `find` gives its address."""
    with uhd_errors(f"open the USRP {args!r}"):
        given = parse_args(args)
        model = model_of(given | parse_args(find(args)))
        if wire_format not in model.wire_formats:
            raise InputError(
                f"the {model.name} streams only {', '.join(model.wire_formats)}, not {wire_format}"
            )
        added = [f"{key}={value}" for key, value in model.args if key not in given]
        if "master_clock_rate" in given:
            model = model._replace(max_clock_hz=0)
        return make(",".join(filter(None, [args, *added]))), model


def rate_matches(actual_hz: float, wanted_hz: float) -> bool:
    return abs(actual_hz / wanted_hz - 1) <= _RATE_TOLERANCE


def check_usrp(usrp: Any, profile: ProfileLike, freq_hz: float, lo_offset_hz: float = 0.0) -> None:
    """Raises InputError unless a USRP source or sink is at the profile's rate and at `freq_hz`.

    UHD takes the nearest values that it can, and only warns. It does not even warn of an LO offset
    that puts the signal outside the radio's band.
    """
    if not freq_hz:
        raise InputError("set the frequency, as in 2.45G; there is no default")
    link = load_profile(profile)
    check_rate(usrp.get_samp_rate(), link.sample_rate_hz)
    _check_tuning(usrp, freq_hz)
    if lo_offset_hz:
        _check_room(usrp, link.bandwidth_hz, lo_offset_hz)


def _room(port: Any, band_hz: float) -> float:
    """The largest LO offset that leaves the signal within the converters' and analog filters."""
    widths_hz = _FLAT_SHARE * port.get_clock_rate(0), port.get_bandwidth(0)
    return float(min(filter(None, widths_hz)) - band_hz) / 2


def _check_room(port: Any, band_hz: float, offset_hz: float) -> None:
    if offset_hz and abs(offset_hz) > (room_hz := _room(port, band_hz)):
        raise InputError(
            f"an LO offset of {offset_hz / 1e6:g} MHz puts the signal outside the radio's band. "
            f"At a master clock of {port.get_clock_rate(0) / 1e6:g} MHz it may be up to "
            f"{max(room_hz, 0) / 1e6:.3g} MHz"
        )


def choose_lo_offset(port: Any, model: Model, band_hz: float, given_hz: float | None) -> float:
    """By default the sample rate, which puts the leakage in the stopband of the radio's filter.

    A B200 takes a clock of the rate itself where twice the rate is the most. That is doubled here.
    """
    least_hz = _CLEAR_SHARE * band_hz if given_hz is None else abs(given_hz)
    rate_hz, doubled_hz = port.get_samp_rate(), 2 * port.get_clock_rate(0)
    if least_hz > max(_room(port, band_hz), 0) and round(doubled_hz) <= model.max_clock_hz:
        port.set_clock_rate(doubled_hz, 0)
        port.set_samp_rate(rate_hz)
    if given_hz is not None:
        _check_room(port, band_hz, given_hz)
        return given_hz
    room_hz = _room(port, band_hz)
    return float(round(min(rate_hz, room_hz))) if room_hz >= least_hz else 0.0


def link_shortfall(model: Model, rate_hz: float, wire_format: str, channels: int = 1) -> str | None:
    """Why the cable to the radio cannot carry this rate, if it cannot."""
    most_hz = model.link_bytes_a_second / WIRE_BYTES[wire_format] / channels
    if rate_hz <= most_hz:
        return None
    each = " on each of two channels" * (channels > 1)
    return f"its link to this computer carries only {most_hz / 1e6:.3g} MS/s of {wire_format}{each}"


def _check_tuning(port: Any, freq_hz: float, channel: int = 0) -> None:
    if abs((tuned_hz := port.get_center_freq(channel)) - freq_hz) > _TUNING_TOLERANCE_HZ:
        band = port.get_freq_range(0)
        raise InputError(
            f"the radio tuned to {tuned_hz / 1e6:g} MHz, not {freq_hz / 1e6:g}: it covers "
            f"{band.start() / 1e6:g} to {band.stop() / 1e6:g} MHz. Frequencies are in Hz, as in "
            "2.45G, and an LO offset must be under half the master clock"
        )


def check_rate(actual_hz: float, wanted_hz: float) -> None:
    if not rate_matches(actual_hz, wanted_hz):
        raise InputError(
            f"the radio runs at {actual_hz / 1e6:.6f} MS/s, not the profile's {wanted_hz / 1e6:g}. "
            f"Its master clock must be a multiple of that; for an X310 add "
            f"master_clock_rate={X300_CLOCK_HZ / 1e6:g}e6 to its arguments. "
            "`zakotfs radio probe` lists the profiles that it can run"
        )


def configure(
    port: Any,
    model: Model,
    settings: RadioSettings,
    rate_hz: float,
    band_hz: float,
    transmit: bool,
    uhd_types: tuple[Any, Any],
) -> dict[str, Any]:
    """Applies the settings to `port`, which has gr-uhd's methods. Returns those in force.

    The gain starts at its lowest to transmit, and in the middle of its range to receive. A second
    transmit channel stays at the lowest. `uhd_types` are a tune request's and a time's.
    """
    with uhd_errors("set up the USRP"):
        if settings.subdev:
            port.set_subdev_spec(settings.subdev, 0)
        if source := settings.clock_source:
            port.set_clock_source(
                check_choice("clock source", source, port.get_clock_sources(0)), 0
            )
            _await_lock(port, source)
        if source := settings.time_source:
            port.set_time_source(check_choice("time source", source, port.get_time_sources(0)), 0)
        if settings.channels > 1 and model.shares_clock:
            model = _halve_clock(port, model, rate_hz)
        port.set_samp_rate(rate_hz)
        lo_offset_hz = choose_lo_offset(port, model, band_hz, settings.lo_offset_hz)

        gains = port.get_gain_range(0)
        low, high, gain_db = gains.start(), gains.stop(), settings.gain_db
        if gain_db is None:
            gain_db = low if transmit else (low + high) / 2
        if not low <= gain_db <= high:
            raise InputError(f"this radio's gain is from {low:g} to {high:g} dB, not {gain_db:g}")
        for channel in range(settings.channels):
            port.set_gain(low if transmit and channel else gain_db, channel)
            if settings.antenna:
                names = port.get_antennas(channel)
                port.set_antenna(check_choice("antenna", settings.antenna, names), channel)
        _tune(port, settings, lo_offset_hz, *uhd_types)
        return {
            "rate_hz": port.get_samp_rate(),
            "freq_hz": port.get_center_freq(0),
            "gain_db": port.get_gain(0),
            "antenna": port.get_antenna(0),
            "lo_offset_hz": lo_offset_hz,
            "master_clock_hz": port.get_clock_rate(0),
            "link_warning": link_shortfall(model, rate_hz, settings.wire_format, settings.channels),
        }


def _halve_clock(port: Any, model: Model, rate_hz: float) -> Model:
    """Sets a B210's clock for two channels now. UHD would change it once all else is set."""
    if rate_hz > (most_hz := B200_MAX_CLOCK_HZ / 2) * (1 + _RATE_TOLERANCE):
        raise InputError(f"with two channels this radio runs at up to {most_hz / 1e6:g} MS/s")
    if model.max_clock_hz:
        port.set_clock_rate(rate_hz * 2 ** math.floor(math.log2(most_hz / rate_hz) + 1e-6), 0)
    elif port.get_clock_rate(0) > most_hz * (1 + _RATE_TOLERANCE):
        raise InputError(f"with two channels master_clock_rate may be up to {most_hz / 1e6:g}e6")
    return model._replace(max_clock_hz=0)


def _tune(
    port: Any, settings: RadioSettings, lo_offset_hz: float, tune_request: Any, time_spec: Any
) -> None:
    """Two channels are tuned at one instant, so that their oscillators keep in step."""
    if is_timed := settings.channels > 1:
        port.set_command_time(port.get_time_now(0) + time_spec(COMMAND_LEAD_S), 0)
    for channel in range(settings.channels):
        port.set_center_freq(tune_request(settings.freq_hz, lo_offset_hz), channel)
    if is_timed:
        port.clear_command_time(0)
        time.sleep(COMMAND_LEAD_S)
    for channel in range(settings.channels):
        _check_tuning(port, settings.freq_hz, channel)


def _await_lock(port: Any, source: str) -> None:
    if source == "internal" or "ref_locked" not in port.get_mboard_sensor_names(0):
        return
    deadline_s = time.monotonic() + _LOCK_TIMEOUT_S
    while not port.get_mboard_sensor("ref_locked", 0).to_bool():
        if time.monotonic() > deadline_s:
            raise InputError(f"the radio does not lock to the {source} clock; check its 10 MHz")
        time.sleep(0.05)
