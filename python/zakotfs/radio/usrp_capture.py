"""Raw capture from a USRP. One thread takes the samples, and another writes them."""

import contextlib
import datetime
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import uhd

from ..arrays import Array, as_complex64
from ..recordings.meter import SignalMeter
from ..recordings.samples import CHUNK_SAMPLES, SampleFormat
from ..recordings.sigmf_writer import RecordingWriter
from .usrp_device import Device
from .usrp_settings import SILENCE_S, RadioSettings, radio_failure

_BACKLOG_CHUNKS = 512  # 256 MB, which is a second at 30.72 MS/s, for a disk that stalls
_TICK_S = 0.1


class Capture:
    """`actual` holds the settings in force. The rate is whatever the radio makes of `rate_hz`."""

    def __init__(self, settings: RadioSettings, rate_hz: float, band_hz: float) -> None:
        self._device = Device(settings.args, settings.wire_format)
        self.actual = self._device.configure("rx", settings, rate_hz, band_hz)
        self.form = SampleFormat("cf32", settings.channels)
        self.overflows = 0
        self.failure: str | None = None
        self.meter = SignalMeter()
        self._stream: Any = None
        self._backlog: queue.Queue[tuple[Array, bool] | None] = queue.Queue(_BACKLOG_CHUNKS)

    def run(
        self, writer: RecordingWriter, samples: int, stop: threading.Event, tick: Callable[[], None]
    ) -> None:
        """Records until there are `samples`, `stop` is set, or the radio fails.

        An overflow starts a capture segment.
        """
        name = self._device.usrp.get_mboard_name()
        writer.fields["core:hw"] = f"{name}, gain {self.actual['gain_db']:g} dB"
        now = datetime.datetime.now(datetime.timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        tuned = {"core:frequency": self.actual["freq_hz"]}
        writer.captures[0] = tuned | {"core:datetime": now}
        self._stream = self._device.stream("rx")
        reader = threading.Thread(target=self._read, args=(samples, stop), daemon=True)
        reader.start()
        try:
            while item := self._backlog.get(timeout=SILENCE_S):
                chunk, has_overflowed = as_complex64(item[0].T), item[1]
                writer.write(chunk)
                self.meter.add(chunk)
                if has_overflowed:
                    self.overflows += 1
                    writer.captures.setdefault(writer.samples, dict(tuned))
                tick()
        except queue.Empty:
            self.failure = radio_failure(f"it sent no samples for {SILENCE_S:g} s")
        finally:
            stop.set()
            deadline_s = time.monotonic() + 1
            while reader.is_alive() and time.monotonic() < deadline_s:
                with contextlib.suppress(queue.Empty):
                    self._backlog.get(timeout=0.01)
        if not self.failure:
            self._stream = None  # before its device

    def _read(self, samples: int, stop: threading.Event) -> None:
        metadata, channels = uhd.types.RXMetadata(), self.form.channels
        try:
            self._device.start_receiving(self._stream)
            while samples and not stop.is_set():
                chunk = np.empty((channels, min(samples, CHUNK_SAMPLES // channels)), np.complex64)
                count = self._stream.recv(chunk, metadata, _TICK_S)
                samples -= count
                has_overflowed = metadata.error_code == uhd.types.RXMetadataErrorCode.overflow
                if count or has_overflowed:
                    self._backlog.put((chunk[:, :count], has_overflowed))
            self._stream.issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))
        except RuntimeError as error:
            self.failure = radio_failure(error)
        self._backlog.put(None)
