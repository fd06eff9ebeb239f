"""One USRP that hears itself: it sends samples and receives over the same stretch of its clock."""

import dataclasses
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import uhd

from ..arrays import Array
from ..instruments.selftest import Heard
from ..waveform.profile import Profile
from .usrp_device import Device
from .usrp_settings import SILENCE_S, RadioSettings, check_rate, uhd_errors

_LEAD_S = 0.1  # for both streams to be ready, and for a new gain to settle
_TAIL_S = 1e-3  # more than any USRP's delay through its filters
_CODES = uhd.types.TXMetadataEventCode


class UsrpLoop:
    """`settings` has the receiver's gain and antenna. The transmitter starts at its lowest gain."""

    def __init__(
        self, settings: RadioSettings, profile: Profile, tx_antenna: str | None = None
    ) -> None:
        self._device = device = Device(settings.args, settings.wire_format)
        band = profile.sample_rate_hz, profile.bandwidth_hz
        with uhd_errors("set up the USRP"):
            if settings.antenna is None and "RX2" in device.ports["rx"].get_antennas(0):
                settings = dataclasses.replace(settings, antenna="RX2")
            channels = settings.channels if device.model.shares_clock else 1
            sending = dataclasses.replace(
                settings, gain_db=None, antenna=tx_antenna, channels=channels
            )
            device.configure("tx", sending, *band)
            self.actual = device.configure("rx", settings, *band)
            check_rate(self.actual["rate_hz"], profile.sample_rate_hz)
            ranges = (device.ports[direction].get_gain_range(0) for direction in ("tx", "rx"))
            self.tx_range, self.rx_range = ((gains.start(), gains.stop()) for gains in ranges)
        self._streams = {direction: device.stream(direction) for direction in ("tx", "rx")}

    def close(self) -> None:
        self._device.ports["tx"].set_gain(self.tx_range[0], 0)
        self._streams.clear()  # before their device

    def __call__(
        self, samples: Array, tx_gain_db: float, rx_gain_db: float, listen: bool = True
    ) -> Heard:
        """Raises RuntimeError if the radio fails."""
        self._device.ports["tx"].set_gain(tx_gain_db, 0)
        antennas = self._device.channels["rx"]
        for channel in range(antennas):
            self._device.ports["rx"].set_gain(rx_gain_db, channel)
        samples = np.pad(samples[None], ((0, self._device.channels["tx"] - 1), (0, 0)))
        start = self._device.usrp.get_time_now() + uhd.types.TimeSpec(_LEAD_S)
        count = samples.shape[1] + round(_TAIL_S * self.actual["rate_hz"])
        heard = np.zeros((antennas, count), np.complex64)
        underflows, overflows = _in_threads(
            lambda: self._send(samples, start), lambda: self._receive(heard, start) if listen else 0
        )
        return Heard(heard.T if antennas > 1 else heard[0], underflows, overflows)

    def _send(self, samples: Array, start: Any) -> int:
        stream, metadata = self._streams["tx"], uhd.types.TXMetadata()
        metadata.start_of_burst = metadata.end_of_burst = metadata.has_time_spec = True
        metadata.time_spec = start
        if stream.send(samples, metadata, SILENCE_S) < samples.shape[1]:
            raise RuntimeError(f"it took no samples for {SILENCE_S:g} s")
        event, faults = uhd.types.TXAsyncMetadata(), 0
        while stream.recv_async_msg(event, 0.1 if faults else SILENCE_S):
            if event.event_code == _CODES.burst_ack:
                break
            faults += 1
        return faults

    def _receive(self, heard: Array, start: Any) -> int:
        stream, metadata = self._streams["rx"], uhd.types.RXMetadata()
        command = uhd.types.StreamCMD(uhd.types.StreamMode.num_done)
        command.num_samps, command.stream_now, command.time_spec = heard.shape[1], False, start
        stream.issue_stream_cmd(command)
        count = stream.recv(heard, metadata, SILENCE_S)
        if metadata.error_code == uhd.types.RXMetadataErrorCode.timeout:
            raise RuntimeError(f"it sent no samples for {SILENCE_S:g} s")
        if count < heard.shape[1]:
            stream.issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))
            while stream.recv(np.empty_like(heard), metadata, 0.1):
                pass
        return int(count < heard.shape[1])


def _in_threads(*jobs: Callable[[], int]) -> list[int]:
    """Their results. The threads are daemons, as a driver may never come back."""
    results: dict[int, int | RuntimeError] = {}

    def run(index: int) -> None:
        try:
            results[index] = jobs[index]()
        except RuntimeError as error:
            results[index] = error

    threads = [threading.Thread(target=run, args=(i,), daemon=True) for i in range(len(jobs))]
    for thread in threads:
        thread.start()
    deadline_s, counts = time.monotonic() + 2 * SILENCE_S, []
    for index, thread in enumerate(threads):
        thread.join(deadline_s - time.monotonic())
        result = results.get(index, RuntimeError("its driver does not answer"))
        if isinstance(result, RuntimeError):
            raise result
        counts.append(result)
    return counts
