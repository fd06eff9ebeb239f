"""One direction of a simulated channel between two stations' ZeroMQ sockets, in real time."""

import math
import threading
import time
from collections.abc import Sequence

import numpy as np

from ..channels.channel import Channel
from .zmq_samples import SampleSockets

# A step is a fifth of the lead that a station sends, so several steps are always in flight.
_STEP_S = 0.001
# After the host stalls, the relay runs fast to make up for this much time at most.
_CATCH_UP_S = 0.25
_STOP_S = 1


class ChannelRelay(threading.Thread):
    """Passes samples from one station's `--zmq-tx` through `channel` to the other's `--zmq-rx`.

    `snr_db` may be set while it runs. `seconds` is the duration of the signal relayed so far.
    """

    def __init__(
        self, channel: Channel, rate_hz: float, snr_db: float, tx_url: str, rx_urls: Sequence[str]
    ) -> None:
        super().__init__(daemon=True)
        self._channel = channel
        self._rate_hz = rate_hz
        self._tx_url = tx_url
        self._rx_urls = rx_urls
        self._stopping = threading.Event()
        self.snr_db = snr_db
        self.seconds = 0.0

    def stop(self) -> None:
        self._stopping.set()
        self.join(_STOP_S)

    def run(self) -> None:
        step = math.ceil(_STEP_S * self._rate_hz)
        due_s = 0.0
        snr_db = math.nan
        with SampleSockets(self._rx_urls, [self._tx_url]) as sockets:
            while not self._stopping.is_set():
                # When it is behind, it takes two steps at once, which costs less for each sample.
                steps = 1 if time.monotonic() < due_s + 2 * _STEP_S else 2
                (samples,) = sockets.receive(steps * step)
                if not len(samples):
                    continue
                if snr_db != self.snr_db:
                    snr_db = self.snr_db
                    self._channel.retune(snr_db=snr_db)
                rows = list(np.atleast_2d(self._channel(samples)))
                seconds = len(samples) / self._rate_hz
                now_s = time.monotonic()
                due_s = max(due_s, now_s - _CATCH_UP_S) if self.seconds else now_s
                due_s += seconds
                if due_s > now_s:
                    time.sleep(due_s - now_s)
                while not (sockets.send(rows) or self._stopping.is_set()):
                    pass  # Each try waits for the socket.
                self.seconds += seconds
