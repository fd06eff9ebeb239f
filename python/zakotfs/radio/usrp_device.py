"""A USRP through UHD's own Python API: opening it, and asking what it can do."""

from typing import Any

import uhd

from .. import _kernels
from ..waveform.profiles import BUILT_IN
from .usrp_settings import (
    COMMAND_LEAD_S,
    WIRE_FORMATS,
    RadioSettings,
    choose_lo_offset,
    configure,
    link_shortfall,
    open_device,
    rate_matches,
    uhd_errors,
)

_RENAMED = {"samp_rate": "rate", "center_freq": "freq", "clock_rate": "master_clock_rate"}
_LINK_RATE = "/mboards/0/link_max_rate"  # in bytes a second; it tells USB 2 from USB 3


class Port:
    """One direction of a MultiUSRP under gr-uhd's method names."""

    def __init__(self, usrp: Any, direction: str) -> None:
        self._usrp, self._direction = usrp, direction

    def set_subdev_spec(self, spec: str, board: int) -> None:
        getattr(self._usrp, f"set_{self._direction}_subdev_spec")(uhd.usrp.SubdevSpec(spec), board)

    def __getattr__(self, name: str) -> Any:
        verb, _, what = name.partition("_")
        what = _RENAMED.get(what, what)
        directed = f"{verb}_{self._direction}_{what}"
        return getattr(self._usrp, directed if hasattr(self._usrp, directed) else f"{verb}_{what}")


class Device:
    def __init__(self, args: str, wire_format: str = WIRE_FORMATS[0]) -> None:
        _kernels.park_failed_threads()
        self.usrp, self.model = open_device(args, wire_format, _find, uhd.usrp.MultiUSRP)
        self.ports = {direction: Port(self.usrp, direction) for direction in ("rx", "tx")}
        self._wire_format, self.channels = wire_format, dict.fromkeys(self.ports, 1)
        with uhd_errors("ask the USRP of its link"):
            tree, path = self.usrp.get_tree(), uhd.libpyuhd.fs_path(_LINK_RATE)
            if tree.exists(path):
                speed = min(tree.access_double(path).get(), self.model.link_bytes_a_second)
                self.model = self.model._replace(link_bytes_a_second=speed)

    def configure(
        self, direction: str, settings: RadioSettings, rate_hz: float, band_hz: float
    ) -> dict[str, Any]:
        port, transmit = self.ports[direction], direction == "tx"
        self.channels[direction], types = (
            settings.channels,
            (uhd.types.TuneRequest, uhd.types.TimeSpec),
        )
        return configure(port, self.model, settings, rate_hz, band_hz, transmit, types)

    def stream(self, direction: str) -> Any:
        """It must not outlive this device."""
        args = uhd.usrp.StreamArgs("fc32", self._wire_format)
        args.channels = list(range(self.channels[direction]))
        if direction == "tx":
            args.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
        with uhd_errors("start the USRP"):
            return getattr(self.usrp, f"get_{direction}_stream")(args)

    def close(self) -> None:
        """Releases the device, so that another program can claim it at once."""
        self.ports.clear()
        self.usrp = None

    def start_receiving(self, stream: Any) -> None:
        """Two channels are aligned only if they start at a stated time."""
        command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
        command.stream_now = self.channels["rx"] == 1
        command.time_spec = self.usrp.get_time_now() + uhd.types.TimeSpec(COMMAND_LEAD_S)
        stream.issue_stream_cmd(command)


def _find(args: str) -> str:
    return next((str(address.to_string()) for address in uhd.find(args)), "")


def probe(args: str) -> dict[str, Any]:
    """A device's ranges, and what it makes of each built-in profile's rate. Sends nothing."""
    device = Device(args)
    usrp, model, ports = device.usrp, device.model, device.ports
    with uhd_errors("probe the USRP"):
        report = {"device": usrp.get_mboard_name(), "clock_sources": usrp.get_clock_sources(0)}
        for direction, port in ports.items():
            gains, band = port.get_gain_range(0), port.get_freq_range(0)
            report[direction] = {
                "gain_db": [gains.start(), gains.stop()],
                "freq_hz": [band.start(), band.stop()],
                "antennas": port.get_antennas(0),
            }
        report["profiles"] = []
        for profile in (profile for profile in BUILT_IN.values() if not profile.is_ofdm):
            rate_hz = profile.sample_rate_hz
            for port in ports.values():
                port.set_samp_rate(rate_hz)
                lo_offset_hz = choose_lo_offset(port, model, profile.bandwidth_hz, None)
            actual = [port.get_samp_rate() for port in ports.values()]
            factor = round(usrp.get_master_clock_rate() / actual[0])
            fitting = [f for f in model.wire_formats if not link_shortfall(model, rate_hz, f)]
            report["profiles"].append(
                {
                    "profile": profile.name,
                    "rate_hz": rate_hz,
                    "actual_rate_hz": max(actual, key=lambda hz: abs(hz - rate_hz)),
                    "master_clock_hz": usrp.get_master_clock_rate(),
                    "lo_offset_hz": lo_offset_hz,
                    "wire_formats": fitting,
                    "link_warning": link_shortfall(model, rate_hz, WIRE_FORMATS[0]),
                    "usable": bool(fitting) and all(rate_matches(hz, rate_hz) for hz in actual),
                    "band_edge_droops": factor > 1 and factor % 2 == 1,
                }
            )
    return report
