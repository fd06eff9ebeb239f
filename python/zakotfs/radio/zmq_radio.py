"""The ZeroMQ back end: a radio that is one transmit stream, and a receive stream for each antenna.

Its clock counts samples. Sample n of the transmit stream is on the channel when sample n of the
receive stream is received, and the transmit stream is exactly zero between bursts. It runs
`STREAM_LEAD_S` ahead of the receive stream, so a burst needs that lead.
"""

import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .interface import Capabilities, Event, Radio, Received
from .stream_credit import StreamCredit
from .zmq_samples import SampleSockets

# `receive` waits for all the samples that it is asked for, up to this share of the lead, because
# fewer and longer steps cost less. Two such steps can be under way at once.
_STEP_SHARE = 0.5
# After samples were lost, too few for a step may be left in the stream. So once a wait has failed,
# this many calls take whatever has come. The 50 ms of the next wait then cost about 5% at most.
_IMPATIENT_CALLS = 1000


class ZmqRadio(Radio):
    """Binds a PUSH socket to `tx_url`, and connects a PULL socket to each of `rx_urls`.

    `receive` moves the samples in both directions. It waits for about 50 ms at most, whatever its
    `timeout_s`. Silence is no failure, because the other end may start or restart at any time.
    """

    def __init__(self, rate_hz: float, tx_url: str, rx_urls: Sequence[str]) -> None:
        self.rate_hz = rate_hz
        self.capabilities = Capabilities("ZeroMQ", rx_channels=len(rx_urls))
        self.actual = {}
        self._sockets = SampleSockets([tx_url], rx_urls)
        self._credit = StreamCredit(rate_hz, time.monotonic())
        # Each burst waits here with its start time until all of it has been sent.
        self._bursts: deque[tuple[int, Array]] = deque()
        self._follows_gap = False
        self._impatient_calls = 0
        self._silence = np.zeros(self._credit.lead, np.complex64)

    def now(self) -> int:
        """Returns the time of the first received sample that has not been answered yet."""
        return max(self._credit.sent - self._credit.lead, 0)

    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        """Does nothing, because the stream starts whenever the other end sends it."""

    def stop_receiving(self) -> None:
        """Does nothing, because the other end stops by itself when it gets no more samples."""

    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        credit = self._credit
        if not self._send_due_samples():
            nothing = np.empty((self.capabilities.rx_channels, 0), np.complex64)
            return Received(nothing, credit.received)
        least = 1 if self._impatient_calls else min(most, int(_STEP_SHARE * credit.lead))
        samples = self._sockets.receive(most, least)
        self._impatient_calls = max(self._impatient_calls - 1, 0)
        if 0 < samples.shape[1] < least:
            self._impatient_calls = _IMPATIENT_CALLS
        received = Received(samples, credit.received, self._follows_gap)
        if samples.shape[1]:
            credit.note_received(samples.shape[1], time.monotonic())
            self._follows_gap = False
        elif credit.note_silence(time.monotonic()):
            self._sockets.discard_unmatched()
            self._follows_gap = True
            self.overflows += 1
        return received

    def send(self, samples: Array, at: int | None = None) -> None:
        """Queues a burst. If the stream has passed `at`, the burst starts as soon as it can."""
        start = max(at or 0, self._credit.sent)
        if self._bursts:
            last_start, last = self._bursts[-1]
            start = max(start, last_start + len(last))
        self._bursts.append((start, samples))

    def events(self, timeout_s: float = 0.0) -> list[Event]:
        """Returns no events, because the stream waits for a burst and so none is ever late."""
        return []

    def close(self) -> None:
        self._sockets.close()

    def _send_due_samples(self) -> bool:
        """Returns False if the socket has no peer or no room for them."""
        credit = self._credit
        while credit.due:
            count = min(credit.due, credit.lead)
            if not self._sockets.send([self._stream(credit.sent, count)]):
                return False
            credit.note_sent(count, time.monotonic())
        return True

    def _stream(self, first: int, count: int) -> Array:
        """Returns `count` samples of the transmit stream, from the index `first`."""
        while self._bursts and self._bursts[0][0] + len(self._bursts[0][1]) <= first:
            self._bursts.popleft()
        if not self._bursts or self._bursts[0][0] >= first + count:
            return self._silence[:count]
        start, burst = self._bursts[0]
        if start <= first and first + count <= start + len(burst):
            return np.ascontiguousarray(burst[first - start :][:count], np.complex64)
        stream = np.zeros(count, np.complex64)
        for start, burst in self._bursts:
            if start >= first + count:
                break
            part = burst[max(first - start, 0) : first + count - start]
            offset = max(start - first, 0)
            stream[offset : offset + len(part)] = part
        return stream
