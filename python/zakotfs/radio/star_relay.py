"""One simulated frequency between the ZeroMQ sockets of a hub and its stations, in real time.

Each station has a channel of its own to the hub and another back. Stations do not hear each other.
"""

import contextlib
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..channels.channel import Channel
from .zmq_samples import SampleSockets

# This is a station's own step. Two of them fit in the lead that it sends.
_STEP_S = 0.002
# After the host stalls, the relay runs fast to make up for this much time at most.
_CATCH_UP_S = 0.25
_STOP_S = 1


class Urls(NamedTuple):
    """A node's `--zmq-tx`, and its `--zmq-rx` for each antenna."""

    tx: str
    rx: Sequence[str]


class Spoke(NamedTuple):
    """The way to one station and back. `delay` is in samples, and applies to each direction.

    The hub receives the sum of the uplinks, so only one of them should add noise.
    """

    urls: Urls
    downlink: Channel
    uplink: Channel
    delay: int


class _Path:
    """A channel after a delay. It is not run while both its input and its output are silent."""

    def __init__(self, channel: Channel, delay: int, step: int, rate_hz: float) -> None:
        self.channel = channel
        self._waiting = np.zeros(delay, np.complex64)
        self._silent_steps = 0
        self._echo_steps = math.ceil((max(channel.delays_s) * rate_hz + channel.latency) / step)

    def __call__(self, samples: Array) -> Array | None:
        delayed = np.concatenate([self._waiting, samples])
        samples, self._waiting = np.split(delayed, [len(samples)])
        self._silent_steps = 0 if samples.any() else self._silent_steps + 1
        if self._silent_steps > self._echo_steps + 1 and not self.channel.noise_power:
            return None
        return np.atleast_2d(self.channel(samples))


class StarRelay(threading.Thread):
    """`snr_db` may be set while it runs. `seconds` is the duration of the signal relayed so far."""

    def __init__(self, hub: Urls, spokes: Sequence[Spoke], rate_hz: float, snr_db: float) -> None:
        super().__init__(daemon=True)
        self._urls = [hub, *(spoke.urls for spoke in spokes)]
        self._rate_hz = rate_hz
        self._step = step = math.ceil(_STEP_S * rate_hz)
        self._downlinks = [_Path(each.downlink, each.delay, step, rate_hz) for each in spokes]
        self._uplinks = [_Path(each.uplink, each.delay, step, rate_hz) for each in spokes]
        self._stopping = threading.Event()
        self.snr_db = snr_db
        self.seconds = 0.0

    def stop(self) -> None:
        self._stopping.set()
        self.join(_STOP_S)

    def run(self) -> None:
        due_s = -math.inf
        snr_db = math.nan
        with contextlib.ExitStack() as stack:
            nodes = [stack.enter_context(SampleSockets(urls.rx, [urls.tx])) for urls in self._urls]
            while True:
                sent = [self._read_step(node) for node in nodes]
                if self._stopping.is_set():
                    return
                if snr_db != self.snr_db:
                    snr_db = self.snr_db
                    for path in [*self._downlinks, self._uplinks[0]]:
                        path.channel.retune(snr_db=snr_db)
                uplinks = [path(each) for path, each in zip(self._uplinks, sent[1:], strict=True)]
                received = [np.sum([each for each in uplinks if each is not None], axis=0)]
                received += [path(sent[0]) for path in self._downlinks]
                now_s = time.monotonic()
                due_s = max(due_s, now_s - _CATCH_UP_S) if self.seconds else now_s
                due_s += self._step / self._rate_hz
                time.sleep(max(due_s - now_s, 0))
                for node, rows in zip(nodes, received, strict=True):
                    while not (node.send(list(rows)) or self._stopping.is_set()):
                        pass  # Each try waits for the socket.
                self.seconds += self._step / self._rate_hz

    def _read_step(self, node: SampleSockets) -> Array:
        """Waits for one step of a node's samples, unless the relay is stopped first."""
        samples = np.empty(0, np.complex64)
        while len(samples) < self._step and not self._stopping.is_set():
            missing = self._step - len(samples)
            samples = np.concatenate([samples, node.receive(missing, missing)[0]])
        return samples
