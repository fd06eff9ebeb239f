"""The UHD back end of `Radio`: a USRP through UHD's Python API."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import uhd

from .. import _kernels
from ..arrays import Array
from ..errors import InputError
from .interface import (
    SILENCE_S,
    Capabilities,
    Direction,
    Event,
    EventKind,
    Radio,
    RadioError,
    Received,
)
from .send_queue import SendQueue
from .usrp_device import Device
from .usrp_settings import COMMAND_LEAD_S, RadioSettings, fit_analog_filter, uhd_errors

_RX_CODES = uhd.types.RXMetadataErrorCode
_TX_CODES = uhd.types.TXMetadataEventCode
_EVENT_KINDS = {
    _TX_CODES.burst_ack: EventKind.SENT,
    _TX_CODES.time_error: EventKind.LATE,
    _TX_CODES.underflow: EventKind.UNDERFLOW,
    _TX_CODES.underflow_in_packet: EventKind.UNDERFLOW,
    _TX_CODES.seq_error: EventKind.SEQUENCE_ERROR,
    _TX_CODES.seq_error_in_packet: EventKind.SEQUENCE_ERROR,
}
# Reading the clock costs a round trip, so the age of received samples is checked only this often.
_BACKLOG_CHECK_S = 0.05
# A stopped stream is empty once nothing has come for this long.
_FLUSH_S = 0.05
_FLUSH_SAMPLES = 1 << 16
# A thread that stays inside the driver for this long at closing is given up.
_CLOSE_S = 1.0


class UsrpRadio(Radio):
    """A USRP that transmits with the settings `tx`, receives with `rx`, or does both.

    It runs at the nearest rate to `rate_hz` that it has. `band_hz` is the signal's bandwidth.
    """

    def __init__(
        self, rate_hz: float, band_hz: float, tx: RadioSettings | None, rx: RadioSettings | None
    ) -> None:
        first = rx or tx
        if first is None:
            raise ValueError("a radio needs settings for at least one direction")
        self._device = Device(first.args, first.wire_format, first.clock_source)
        self._streams: dict[Direction, Any] = {}
        try:
            with uhd_errors("set up the USRP"):
                self._set_up(rate_hz, band_hz, self._sides(tx, rx))
        except InputError:
            self._release()
            raise
        self._failure: str | None = None
        # This lock is held while a thread is inside the driver's receive call.
        self._receiving = threading.Lock()
        self._queue = SendQueue(self._write, self.now) if tx else None
        self._is_receiving = False
        # This is the time at which the next samples should start, once that is known.
        self._expected: int | None = None
        self._max_backlog_s = math.inf
        self._received_s = 0.0
        self._backlog_checked_s = 0.0

    def _sides(
        self, tx: RadioSettings | None, rx: RadioSettings | None
    ) -> dict[Direction, RadioSettings]:
        """Returns the settings of each open direction, adjusted so that both can run at once."""
        if tx and rx:
            # The TX/RX port is taken by the transmitter.
            port = self._device.ports["rx"]
            antennas = [
                name for each in port.working_channels() for name in port.get_antennas(each)
            ]
            if rx.antenna is None and "RX2" in antennas:
                rx = dataclasses.replace(rx, antenna="RX2")
            # A B210 must stream as many channels in one direction as in the other.
            channels = rx.channels if self._device.model.shares_clock else 1
            tx = dataclasses.replace(tx, channels=channels)
        sides: dict[Direction, RadioSettings | None] = {"tx": tx, "rx": rx}
        return {direction: settings for direction, settings in sides.items() if settings}

    def _set_up(
        self, rate_hz: float, band_hz: float, sides: dict[Direction, RadioSettings]
    ) -> None:
        device = self._device
        self.actual = {
            direction: device.configure(direction, settings, rate_hz, band_hz)
            for direction, settings in sides.items()
        }
        self._streams = {direction: device.stream(direction) for direction in sides}
        gain_ranges = {}
        for direction, actual in self.actual.items():
            port = device.ports[direction]
            # The filters come last, because any change of a B210's master clock resets them.
            for channel in port.channels:
                fit_analog_filter(port, band_hz, actual["lo_offset_hz"], channel)
            gains = port.get_gain_range(port.channels[0])
            gain_ranges[direction] = gains.start(), gains.stop()
            self.rate_hz = actual["rate_hz"]
        self.capabilities = Capabilities(
            device.usrp.get_mboard_name(),
            rx_channels=sides["rx"].channels if "rx" in sides else 0,
            tx_channels=sides["tx"].channels if "tx" in sides else 0,
            rx_gain_range_db=gain_ranges.get("rx", (0.0, 0.0)),
            tx_gain_range_db=gain_ranges.get("tx", (0.0, 0.0)),
        )

    @contextlib.contextmanager
    def _streaming(self) -> Iterator[None]:
        """Turns UHD's exceptions into RadioError, and remembers that the radio has failed."""
        try:
            if error_in_thread := _kernels.parked_error():
                raise RadioError(error_in_thread)
            yield
        except (RuntimeError, OSError, LookupError, ValueError) as error:
            self._failure = str(error)
            raise RadioError(self._failure) from None

    def now(self) -> int:
        with self._streaming():
            return int(self._device.usrp.get_time_now().to_ticks(self.rate_hz))

    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        self._max_backlog_s = max_backlog_s
        self._expected = at
        self._received_s = time.monotonic()
        self._start_stream(at)

    def _start_stream(self, at: int | None) -> None:
        # Two channels are aligned only if they start at a stated time.
        if at is None and self.capabilities.rx_channels > 1:
            at = self.now() + self.to_samples(COMMAND_LEAD_S)
        command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
        command.stream_now = at is None
        command.time_spec = uhd.types.TimeSpec.from_ticks(at or 0, self.rate_hz)
        with self._streaming():
            self._streams["rx"].issue_stream_cmd(command)
        self._is_receiving = True

    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        samples = np.empty((self.capabilities.rx_channels, most), np.complex64)
        count, start = self._read(samples, timeout_s)
        if count and self._is_stale(start + count):
            newest = self.now()
            while count and start + count < newest:
                count, start = self._read(samples, timeout_s)
        if not count:
            return Received(samples[:, :0], self._expected or 0)
        # The timestamps show every loss, including packets lost on the network. Rounding a
        # timestamp to a sample can move it by one.
        follows_gap = self._expected is not None and abs(start - self._expected) > 1
        if follows_gap:
            self.overflows += 1
        self._expected = start + count
        return Received(samples[:, :count], start, follows_gap)

    def _read(self, samples: Array, timeout_s: float) -> tuple[int, int]:
        """Fills `samples` as far as it can. Returns their number, and the time of the first."""
        metadata = uhd.types.RXMetadata()
        with self._receiving, self._streaming():
            count = self._streams["rx"].recv(samples, metadata, timeout_s)
        if metadata.error_code == _RX_CODES.late:
            # UHD restarts two channels 10 ms after an overflow. If that command comes late, the
            # radio stays idle and UHD does not try again.
            self._start_stream(None)
        if count or metadata.error_code == _RX_CODES.overflow:
            self._received_s = time.monotonic()
        elif time.monotonic() - self._received_s > SILENCE_S:
            raise RadioError(f"it sent no samples for {SILENCE_S:g} s")
        return count, int(metadata.time_spec.to_ticks(self.rate_hz))

    def _is_stale(self, end: int) -> bool:
        """Tells whether samples that end at this time are older than the program wants."""
        is_due = time.monotonic() - self._backlog_checked_s > _BACKLOG_CHECK_S
        if math.isinf(self._max_backlog_s) or not is_due:
            return False
        self._backlog_checked_s = time.monotonic()
        return self.now() - end > self.to_samples(self._max_backlog_s)

    def stop_receiving(self) -> None:
        if not self._is_receiving:
            return
        self._is_receiving = False
        stream = self._streams["rx"]
        discarded = np.empty((self.capabilities.rx_channels, _FLUSH_SAMPLES), np.complex64)
        metadata = uhd.types.RXMetadata()
        deadline_s = time.monotonic() + SILENCE_S
        with self._receiving, self._streaming():
            stream.issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))
            while metadata.error_code != _RX_CODES.timeout and time.monotonic() < deadline_s:
                stream.recv(discarded, metadata, _FLUSH_S)

    def send(self, samples: Array, at: int | None = None) -> None:
        if not self._queue:
            raise ValueError("this radio was opened only to receive")
        rows = np.zeros((self.capabilities.tx_channels, len(samples)), np.complex64)
        rows[0] = samples
        self._queue.put(rows, at)

    def flush(self) -> None:
        if self._queue:
            self._queue.flush()

    def _write(self, rows: Array, at: int | None) -> None:
        metadata = uhd.types.TXMetadata()
        metadata.start_of_burst = True
        metadata.end_of_burst = True
        metadata.has_time_spec = at is not None
        metadata.time_spec = uhd.types.TimeSpec.from_ticks(at or 0, self.rate_hz)
        with self._streaming():
            if self._streams["tx"].send(rows, metadata, SILENCE_S) < rows.shape[1]:
                raise RadioError(f"it took no samples for {SILENCE_S:g} s")

    def events(self, timeout_s: float = 0.0) -> list[Event]:
        if not self._queue:
            return []
        self._queue.check()
        found = []
        message = uhd.types.TXAsyncMetadata()
        with self._streaming():
            while self._streams["tx"].recv_async_msg(message, timeout_s):
                timeout_s = 0.0
                # Every transmit channel reports each burst, but only the first carries a signal.
                if message.channel == 0 and message.event_code in _EVENT_KINDS:
                    found.append(Event(_EVENT_KINDS[message.event_code], self._time_of(message)))
        return found

    def _time_of(self, message: Any) -> int | None:
        return int(message.time_spec.to_ticks(self.rate_hz)) if message.has_time_spec else None

    def set_gain(self, direction: Direction, gain_db: float) -> None:
        port = self._device.ports[direction]
        with self._streaming():
            for channel in port.channels if direction == "rx" else port.channels[:1]:
                port.set_gain(gain_db, channel)

    def close(self) -> None:
        is_writer_out = not self._queue or self._queue.close(_CLOSE_S)
        if self._failure:
            raise RadioError(self._failure)
        if not (is_writer_out and self._receiving.acquire(timeout=_CLOSE_S)):
            raise RadioError("its driver does not answer")
        self._receiving.release()
        self.stop_receiving()
        self._release()

    def _release(self) -> None:
        # UHD requires the streams to be destroyed before their device.
        self._streams.clear()
        self._device.close()
