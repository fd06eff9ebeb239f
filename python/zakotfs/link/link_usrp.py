"""A link's samples through a USRP, which receives all the time and sends timed bursts."""

import contextlib
import dataclasses
import time
from collections import Counter
from typing import Any

import numpy as np
import uhd

from ..radio.usrp_device import Device
from ..radio.usrp_settings import LEAD_S, SILENCE_S, RadioSettings, check_rate, uhd_errors
from .transceiver import Transceiver

_STEP_S, _WAIT_S = 0.002, 0.1
# How far ahead of the radio's clock a burst is booked. It doubles when one comes late.
_FIRST_LEAD_S, _MAX_LEAD_S = 0.008, 0.128
_TURNAROUND_S = 20e-6  # a radio takes a burst that starts just as the last one ends for late
_CODES = uhd.types.TXMetadataEventCode
_EVENTS = {_CODES.time_error: "late_bursts", _CODES.underflow: "underflows"}
_EVENTS[_CODES.underflow_in_packet] = "underflows"


class UsrpAir(contextlib.ExitStack):
    """`step` raises RuntimeError if the radio fails. `actual` has each direction's settings."""

    def __init__(self, transceiver: Transceiver, tx: RadioSettings, rx: RadioSettings) -> None:
        super().__init__()
        profile, antennas = transceiver.profile, transceiver.antennas
        self._transceiver, self._rate_hz = transceiver, profile.sample_rate_hz
        self._device = device = Device(rx.args, rx.wire_format)
        with uhd_errors("set up the USRP"):
            if rx.antenna is None and "RX2" in device.ports["rx"].get_antennas(0):
                rx = dataclasses.replace(rx, antenna="RX2")  # TX/RX is sending
            sides = {
                "tx": dataclasses.replace(
                    tx, channels=antennas if device.model.shares_clock else 1
                ),
                "rx": dataclasses.replace(rx, channels=antennas),
            }
            band = self._rate_hz, profile.bandwidth_hz
            self.actual = {way: device.configure(way, each, *band) for way, each in sides.items()}
            check_rate(self.actual["rx"]["rate_hz"], self._rate_hz)
            self._streams = {way: device.stream(way) for way in sides}
            device.start_receiving(self._streams["rx"])
        self._heard = np.empty((antennas, round(_STEP_S * self._rate_hz)), np.complex64)
        self._counts = Counter(overflows=0, late_bursts=0, underflows=0)
        self._lead_s, self._free_s, self._doubled_s = _FIRST_LEAD_S, 0.0, 0.0
        self._moved_s = time.monotonic()

    def step(self) -> None:
        metadata = uhd.types.RXMetadata()
        count = self._streams["rx"].recv(self._heard, metadata, _WAIT_S)
        self._counts["overflows"] += metadata.error_code == uhd.types.RXMetadataErrorCode.overflow
        if not count:
            if time.monotonic() - self._moved_s > SILENCE_S:
                raise RuntimeError(f"it sent no samples for {SILENCE_S:g} s")
            return
        self._transceiver.hear(self._heard[:, :count])
        self._moved_s = time.monotonic()
        heard_s = metadata.time_spec.get_real_secs() + count / self._rate_hz
        self._read_events(heard_s)
        while self._free_s < heard_s + self._lead_s + 2 * _STEP_S:
            if not len(burst := self._transceiver.next_burst()):
                break
            padding = (0, self._device.channels["tx"] - 1), (round(LEAD_S * self._rate_hz), 0)
            self._send(np.pad(burst[None], padding))

    def status(self) -> dict[str, Any]:
        return {**self._counts, "lead_s": self._lead_s}

    def stop(self) -> None:
        self._streams["rx"].issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))

    def _send(self, samples: Any) -> None:
        start_s = max(self._free_s, self._device.usrp.get_time_now().get_real_secs() + self._lead_s)
        metadata = uhd.types.TXMetadata()
        metadata.start_of_burst = metadata.end_of_burst = metadata.has_time_spec = True
        metadata.time_spec = uhd.types.TimeSpec(start_s)
        if self._streams["tx"].send(samples, metadata, SILENCE_S) < samples.shape[1]:
            raise RuntimeError(f"it took no samples for {SILENCE_S:g} s")
        self._free_s = start_s + samples.shape[1] / self._rate_hz + _TURNAROUND_S

    def _read_events(self, now_s: float) -> None:
        event = uhd.types.TXAsyncMetadata()
        while self._streams["tx"].recv_async_msg(event, 0.0):
            if name := _EVENTS.get(event.event_code):
                self._counts[name] += 1
                # Bursts that were booked before the lead last grew say nothing of the new one.
                if now_s > self._doubled_s:
                    self._lead_s, self._doubled_s = min(2 * self._lead_s, _MAX_LEAD_S), self._free_s
