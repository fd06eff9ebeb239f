"""One direction of the air between two links' ZeroMQ sockets, in real time."""

import math
import threading
import time
from collections.abc import Sequence

import numpy as np

from ..channels.channel import Channel
from .zmq_samples import SampleSockets

_STEP_S, _STOP_S = 0.001, 1
_CATCH_UP_S = 0.25  # that it makes up for after a stall; the rest of one is lost time


class SimulatedAir(threading.Thread):
    """From a link's `--zmq-tx` to the other's `--zmq-rx`. `snr_db` may be set while it runs."""

    def __init__(
        self, channel: Channel, rate_hz: float, snr_db: float, tx_url: str, rx_urls: Sequence[str]
    ) -> None:
        super().__init__(daemon=True)
        self._channel, self._rate_hz, self._urls = channel, rate_hz, (rx_urls, [tx_url])
        self.snr_db, self.seconds = snr_db, 0.0  # of signal that it has carried
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()
        self.join(_STOP_S)

    def run(self) -> None:
        step, due_s, snr_db = math.ceil(_STEP_S * self._rate_hz), 0.0, math.nan
        with SampleSockets(*self._urls) as sockets:
            while not self._stopping.is_set():
                # More at a time while it is behind, which costs less for each sample.
                steps = 1 if time.monotonic() < due_s + 2 * _STEP_S else 2
                (samples,) = sockets.receive(steps * step)
                if not len(samples):
                    continue
                if snr_db != self.snr_db:
                    self._channel.retune(snr_db=(snr_db := self.snr_db))
                rows = list(np.atleast_2d(self._channel(samples)))
                seconds, now_s = len(samples) / self._rate_hz, time.monotonic()
                due_s = max(due_s, now_s - _CATCH_UP_S * bool(self.seconds)) + seconds
                if due_s > now_s:
                    time.sleep(due_s - now_s)
                while not (sockets.send(rows) or self._stopping.is_set()):
                    pass
                self.seconds += seconds
