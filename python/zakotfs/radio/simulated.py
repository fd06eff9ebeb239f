"""A simulated radio, for running a program that uses `Radio` without hardware or real time."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .interface import Capabilities, Direction, Event, EventKind, Radio, Received


class SimulatedRadio(Radio):
    """A radio whose clock advances only while its program waits, so every run is repeatable.

    It receives the sum of what the radios in `hears` transmit, after `channel`. By default it
    hears itself, as on a loopback cable. `channel` takes `(n,)` and gives `(n,)` or `(antennas,
    n)`, as a `Channel` does. Both gains start at 0 dB and scale the samples.

    A burst takes `latency_s` to reach the radio, and is lost if that makes it late. The receive
    buffer holds `buffer_s`. Radios that hear each other must be stepped in turn from one thread,
    by no more than their lead at a time, and each remembers its bursts for `buffer_s`.
    """

    def __init__(
        self,
        rate_hz: float,
        channel: Callable[[Array], Array] = lambda samples: samples,
        antennas: int = 1,
        latency_s: float = 0.0,
        buffer_s: float = 0.25,
        is_full_duplex: bool = True,
    ) -> None:
        self.rate_hz = rate_hz
        self.capabilities = Capabilities(
            "simulated radio",
            is_full_duplex=is_full_duplex,
            rx_channels=antennas,
            rx_gain_range_db=(0.0, 60.0),
            tx_gain_range_db=(0.0, 60.0),
        )
        self.actual = {}
        self.hears = [self]
        self.latency_s = latency_s
        self._channel = channel
        self._buffer = self.to_samples(buffer_s)
        self._amplitudes = {"rx": 1.0, "tx": 1.0}
        self._now = 0
        self._bursts: deque[tuple[int, Array]] = deque()
        self._free_at = 0
        self._events: list[tuple[int, EventKind]] = []
        # This is the time of the next sample to deliver, or None while the receiver is off.
        self._read_at: int | None = None
        self._max_backlog = math.inf

    def now(self) -> int:
        return self._now

    def wait(self, seconds: float) -> None:
        """Advances the clock, as if the program had slept or stalled."""
        self._now += self.to_samples(seconds)

    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        self._read_at = max(self._now, at or 0)
        self._max_backlog = min(max_backlog_s * self.rate_hz, self._buffer)

    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        deadline = self._now + self.to_samples(timeout_s)
        if self._read_at is None or self._read_at >= deadline:
            self._now = deadline
            return Received(np.zeros((self.capabilities.rx_channels, 0), np.complex64), self._now)
        follows_gap = self._now - self._read_at > self._max_backlog
        if follows_gap:
            self.overflows += 1
            self._read_at = self._now
        start = self._read_at
        count = min(most, deadline - start)
        self._read_at = start + count
        self._now = max(self._now, self._read_at)
        signal = np.zeros(count, np.complex64)
        for radio in self.hears:
            signal += radio.transmitted(start, count)
        samples = np.atleast_2d(self._channel(signal)) * self._amplitudes["rx"]
        if not self.capabilities.is_full_duplex:
            for there, _ in self._overlaps(start, count):
                samples[:, there] = 0
        return Received(samples.astype(np.complex64, copy=False), start, follows_gap)

    def stop_receiving(self) -> None:
        self._read_at = None

    def send(self, samples: Array, at: int | None = None) -> None:
        arrival = max(self._now + self.to_samples(self.latency_s), self._free_at)
        start = arrival if at is None else at
        if start < arrival:
            self._events.append((arrival, EventKind.LATE))
            return
        while self._bursts and self._end_of(self._bursts[0]) < self._now - self._buffer:
            self._bursts.popleft()
        self._bursts.append((start, samples * self._amplitudes["tx"]))
        self._free_at = start + len(samples)
        self._events.append((self._free_at, EventKind.SENT))

    def events(self, timeout_s: float = 0.0) -> list[Event]:
        deadline = self._now + self.to_samples(timeout_s)
        first = min((time for time, _ in self._events), default=deadline)
        self._now = max(self._now, min(first, deadline))
        due = [Event(kind, time) for time, kind in self._events if time <= self._now]
        self._events = [(time, kind) for time, kind in self._events if time > self._now]
        return due

    def set_gain(self, direction: Direction, gain_db: float) -> None:
        self._amplitudes[direction] = 10 ** (gain_db / 20)

    def close(self) -> None:
        self.stop_receiving()

    def transmitted(self, start: int, count: int) -> Array:
        """Returns the `count` samples that leave the antenna from the time `start`."""
        out = np.zeros(count, np.complex64)
        for there, samples in self._overlaps(start, count):
            out[there] = samples
        return out

    def _overlaps(self, start: int, count: int) -> list[tuple[slice, Array]]:
        """Returns the parts of bursts within a span of time, each with its place in the span."""
        parts = []
        for begin, samples in self._bursts:
            first = max(begin, start)
            end = min(begin + len(samples), start + count)
            if first < end:
                there = slice(first - start, end - start)
                parts.append((there, samples[first - begin : end - begin]))
        return parts

    @staticmethod
    def _end_of(burst: tuple[int, Array]) -> int:
        start, samples = burst
        return start + len(samples)
