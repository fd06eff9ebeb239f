"""Finds and opens a USRP through UHD's Python API, and chooses its channels."""

import contextlib
import time
from typing import Any

import uhd

from ..errors import InputError, check_choice
from .interface import Direction
from .usrp_models import Model, model_of, parse_args
from .usrp_settings import WIRE_FORMATS, RadioSettings, await_lock, has_daughterboard, uhd_errors
from .usrp_tuning import tune

DIRECTIONS: tuple[Direction, Direction] = ("rx", "tx")
# These names differ between GNU Radio's USRP blocks and UHD's MultiUSRP.
_RENAMED = {"samp_rate": "rate", "center_freq": "freq", "clock_rate": "master_clock_rate"}
# This property is in bytes per second. On a B210 it tells USB 2 from USB 3.
_LINK_RATE = "/mboards/0/link_max_rate"
# An X310 is hidden from discovery for up to 2 s after a program that held it was killed.
_CLAIM_S = 2.5
_FIND_POLL_S = 0.25


class Port:
    """One direction of a MultiUSRP, with the method names of GNU Radio's USRP blocks.

    For example, `get_samp_rate` calls `get_rx_rate` or `get_tx_rate`. `channels` are UHD's numbers
    for the channels in use.
    """

    def __init__(self, usrp: Any, direction: Direction) -> None:
        self._usrp = usrp
        self.direction = direction
        self.channels = [0]

    def working_channels(self) -> list[int]:
        """Returns the channels that have a daughterboard for this direction."""
        return [each for each in range(self.get_num_channels()) if has_daughterboard(self, each)]

    def __getattr__(self, name: str) -> Any:
        verb, _, what = name.partition("_")
        what = _RENAMED.get(what, what)
        directed = f"{verb}_{self.direction}_{what}"
        return getattr(self._usrp, directed if hasattr(self._usrp, directed) else f"{verb}_{what}")


class Device:
    """An open USRP. `usrp` is UHD's object for it, and `ports` has its two directions."""

    def __init__(
        self, args: str, wire_format: str = WIRE_FORMATS[0], clock_source: str | None = None
    ) -> None:
        self._wire_format = wire_format
        given = parse_args(args)
        with uhd_errors(f"open the USRP {args!r}"):
            found = _find(args)
            if not found and "driver" in given and "type" not in given:
                raise InputError(f"driver= is an argument of SoapySDR's; give --soapy {args}")
            model = model_of(given | found)
            if wire_format not in model.wire_formats:
                formats = ", ".join(model.wire_formats)
                raise InputError(f"the {model.name} streams only {formats}, not {wire_format}")
            added = {key: value for key, value in model.args if key not in given}
            # An X310 that is opened with a missing reference goes on after 1 s, whereas one that
            # is switched to it later blocks for 30 s, during which Ctrl-C does nothing.
            if model.is_x300 and clock_source and "clock_source" not in given:
                choices = "internal", "external", "gpsdo"
                added["clock_source"] = check_choice("clock source", clock_source, choices)
            self._open(args, added)
            # A TwinRX fails to start at any master clock but the default, and then looks like an
            # empty slot.
            if model.is_x300 and "master_clock_rate" in added and not self._has_daughterboard():
                del added["master_clock_rate"]
                self.close()
                self._open(args, added)
            if clock_source and "clock_source" not in added:
                choices = self.usrp.get_clock_sources(0)
                self.usrp.set_clock_source(check_choice("clock source", clock_source, choices), 0)
            await_lock(self.usrp, self.usrp.get_clock_source(0))
            if "master_clock_rate" in given:
                model = model._replace(max_clock_hz=0)
            self.model = with_link_rate(model, self.usrp.get_tree())

    def _open(self, args: str, added: dict[str, str]) -> None:
        pairs = [args, *(f"{key}={value}" for key, value in added.items())]
        self.usrp: Any = uhd.usrp.MultiUSRP(",".join(filter(None, pairs)))
        self.ports: dict[Direction, Port] = {
            direction: Port(self.usrp, direction) for direction in DIRECTIONS
        }

    def _has_daughterboard(self) -> bool:
        return any(port.working_channels() for port in self.ports.values())

    def configure(
        self, direction: Direction, settings: RadioSettings, rate_hz: float, band_hz: float
    ) -> dict[str, Any]:
        """Applies the settings to one direction, and returns those in force."""
        port = self.ports[direction]
        with uhd_errors("set up the USRP"):
            if settings.subdev:
                port.set_subdev_spec(uhd.usrp.SubdevSpec(settings.subdev), 0)
            if settings.time_source:
                choices = self.usrp.get_time_sources(0)
                port.set_time_source(check_choice("time source", settings.time_source, choices), 0)
            port.channels = _choose_channels(port, settings.channels)
            return tune(port, self.model, settings, rate_hz, band_hz)

    def stream(self, direction: Direction) -> Any:
        """Returns UHD's streamer for one direction. It must not outlive this device."""
        args = uhd.usrp.StreamArgs("fc32", self._wire_format)
        args.channels = self.ports[direction].channels
        if direction == "tx":
            # Without this a B210 still sends the tail of a late burst. An X310 ignores it.
            args.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
        with uhd_errors("start the USRP"):
            return getattr(self.usrp, f"get_{direction}_stream")(args)

    def close(self) -> None:
        """Releases the device, so that another program can claim it at once."""
        self.ports.clear()
        self.usrp = None


def _find(args: str) -> dict[str, str]:
    """Returns the address of the first USRP that answers, or nothing."""
    deadline_s = time.monotonic() + _CLAIM_S
    while not (found := uhd.find(args)) and time.monotonic() < deadline_s:
        time.sleep(_FIND_POLL_S)
    return parse_args(found[0].to_string()) if found else {}


def with_link_rate(model: Model, tree: Any) -> Model:
    """Adds the speed of the cable to the model, if the device's property tree states it.

    The property is a double on a B210, and is absent on an X310. On an N3xx, E3xx or X4xx it is an
    integer that is the same for every cable, and reading it as a double raises an exception.
    """
    path = uhd.libpyuhd.fs_path(_LINK_RATE)
    if tree.exists(path):
        with contextlib.suppress(RuntimeError):
            speed = tree.access_double(path).get()
            return model._replace(link_bytes_per_s=min(speed, model.link_bytes_per_s))
    return model


def _choose_channels(port: Port, count: int) -> list[int]:
    working = port.working_channels()
    verb = "transmit" if port.direction == "tx" else "receive"
    if not working:
        raise InputError(f"this radio has no working daughterboard that can {verb}")
    if len(working) < count:
        raise InputError(
            f"this radio cannot {verb} on two channels. An X310 needs two daughterboards for that"
        )
    return working[:count]
