"""Sends whole bursts through a transmitter that has no timestamps.

Such a transmitter sends samples as they come, many drivers pass on only whole buffers, and none
tells how much it still holds. So the bursts that are waiting are sent together as a *batch*:

    batch = resample(bursts, then zeros) exp(j 2 pi f n), padded with zeros to whole buffers

A batch is complete before its first sample is written, and leaves nothing behind in a buffer. If
the transmitter runs out of samples between batches, no burst is cut and the last sample is zero.

The next batch is written when the host's clock says that the last is about to end. Each batch is
taken to last a little longer than it should, so the driver's queue cannot grow even if the
transmitter's clock is slow.
"""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from ..arrays import Array, as_complex64
from ..recordings.samples import Mixer, Resampler
from .interface import BURST_SUFFIX_S, SILENCE_S, RadioError

# This exceeds the error of a cheap crystal (100 ppm) plus the fastest slew that NTP gives the
# host's clock (500 ppm). It costs 0.1% of the throughput.
_CLOCK_MARGIN = 1e-3
# The next batch is made this long before the last one ends. A longer time adds to the latency of
# a busy link, and a shorter one leaves pauses. It was not measured on a radio.
_REFILL_S = 0.01
# After a flush, this much time is allowed for buffers in the device that its driver does not show.
_SETTLE_S = 0.1
# At closing, the zeros after the last burst are given up to this long to reach the antenna.
_LINGER_S = 0.3
# `put` waits while this many samples (128 MB) are waiting.
_MAX_WAITING_SAMPLES = 1 << 24
# The HackRF's and the bladeRF's drivers convert to integers without saturating, so a sample at or
# over full scale would change its sign.
_LARGEST_VALUE = 2047 / 2048
# The resampler is flushed with this many zeros at a time.
_FLUSH_SAMPLES = 256
# This is how long a write, or any other wait, lasts before it times out.
POLL_S = 0.1

# This writes the start of the samples, and returns how many it took, which is 0 after a timeout.
# Its second argument tells whether they end a batch.
Write = Callable[[Array, bool], int]


class BatchWriter:
    """Takes bursts at `rate_hz`, and writes them from a thread of its own.

    The device runs at `device_rate_hz`, and the signal is moved to `signal_hz` in its band. It is
    given `piece` samples at a time, and holds at most `queue_samples`. `underflows` counts the
    batches in which this thread came too late with a piece.
    """

    def __init__(
        self,
        write: Write,
        rate_hz: float,
        device_rate_hz: float,
        signal_hz: float,
        piece: int,
        queue_samples: int,
    ) -> None:
        self.underflows = 0
        self._write = write
        self._rate_hz = rate_hz
        self._device_rate_hz = device_rate_hz
        self._signal_hz = signal_hz
        self._zeros = np.zeros(piece, np.complex64)
        self._queue_samples = queue_samples
        self._resample = Resampler(rate_hz, device_rate_hz)
        self._mix = Mixer()
        # This is the number of output samples that the resampler still holds back.
        self._owed = 0.0
        self._changed = threading.Condition()
        self._waiting: list[Array] = []
        self._waiting_samples = 0
        self._wants_flush = False
        self._is_closing = False
        self._error: Exception | None = None
        # This is the time on the host's clock at which the device will have sent all that it has.
        self._empty_s = 0.0
        # This is the time at which it will have sent the last batch, without any flush after it.
        self._quiet_s = 0.0
        # This is the time at which the driver was called, until it takes some samples.
        self._called_s: float | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def waiting_s(self) -> float:
        """The duration of the bursts that are not yet part of a batch."""
        return self._waiting_samples / self._rate_hz

    def put(self, burst: Array) -> None:
        """Adds a burst of shape `(n,)`."""
        with self._changed:
            self._wait_while(lambda: self._waiting_samples >= _MAX_WAITING_SAMPLES)
            self._waiting.append(burst)
            self._waiting_samples += len(burst)
            self._changed.notify_all()

    def flush(self) -> None:
        """Waits until every burst has left the antenna."""
        with self._changed:
            self._wants_flush = True
            self._changed.notify_all()
            self._wait_while(lambda: self._wants_flush)

    def check(self) -> None:
        """Raises RadioError if a write has failed, or if the driver has not come back from one."""
        if self._error:
            raise self._error
        called_s = self._called_s
        if called_s is not None and time.monotonic() - called_s > 2 * SILENCE_S:
            raise RadioError("its driver does not answer")

    def close(self, timeout_s: float) -> bool:
        """Discards what waits. Returns False if the thread is still inside the driver."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _wait_while(self, condition: Callable[[], bool]) -> None:
        self.check()
        while condition():
            self._changed.wait(POLL_S)
            self.check()

    def _run(self) -> None:
        try:
            while (bursts := self._take()) is not None:
                if bursts:
                    self._send(self._convert(bursts))
                    self._quiet_s = self._empty_s
                else:
                    self._push_out()
            time.sleep(min(max(self._quiet_s - time.monotonic(), 0), _LINGER_S))
        except Exception as error:
            self._error = error

    def _take(self) -> list[Array] | None:
        """Returns the next batch's bursts, no bursts for a flush, or None at closing."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._wants_flush or self._is_closing)
            self._pause_until(self._empty_s - _REFILL_S)
            if self._is_closing:
                return None
            bursts = self._waiting
            self._waiting = []
            self._waiting_samples = 0
            self._changed.notify_all()
            return bursts

    def _pause_until(self, until_s: float) -> None:
        self._changed.wait_for(lambda: self._is_closing, until_s - time.monotonic())

    def _convert(self, bursts: list[Array]) -> Array:
        """Returns the batch of these bursts."""
        ratio = self._device_rate_hz / self._rate_hz
        suffix = np.zeros(math.ceil(BURST_SUFFIX_S * self._rate_hz), np.complex64)
        samples = as_complex64(np.concatenate([*bursts, suffix]))
        parts = [self._resample(samples)]
        self._owed += len(samples) * ratio - len(parts[0])
        missing = self._owed
        while missing >= 1:
            parts.append(self._resample(np.zeros(_FLUSH_SAMPLES, np.complex64)))
            missing -= len(parts[-1])
            self._owed += _FLUSH_SAMPLES * ratio - len(parts[-1])
        count = sum(map(len, parts))
        parts.append(self._zeros[: -count % len(self._zeros)])
        batch = self._mix(np.concatenate(parts), -self._signal_hz / self._device_rate_hz)
        values = batch.view(np.float32)
        np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE, out=values)
        batch[-1] = 0
        return batch

    def _send(self, batch: Array) -> None:
        piece = len(self._zeros)
        was_late = False
        for first in range(0, len(batch), piece):
            if self._is_closing:
                # A LimeSDR can hold the last sample of a cut burst as a carrier.
                self._write_piece(self._zeros, True)
                return
            if first and time.monotonic() > self._empty_s:
                was_late = True
            self._write_piece(batch[first : first + piece], first + piece == len(batch))
        if was_late:
            self.underflows += 1

    def _push_out(self) -> None:
        """Writes enough zeros to displace all that the device holds, and lets the time pass too."""
        settled_s = self._quiet_s + _SETTLE_S
        pieces = math.ceil(self._queue_samples / len(self._zeros))
        for left in reversed(range(pieces)):
            if self._is_closing:
                return
            self._write_piece(self._zeros, left == 0)
        with self._changed:
            self._pause_until(settled_s)
            self._wants_flush = False
            self._changed.notify_all()

    def _write_piece(self, piece: Array, ends_batch: bool) -> None:
        duration_s = len(piece) / self._device_rate_hz * (1 + _CLOCK_MARGIN)
        # Counting the timeouts, and not the wall time, allows for a process that was suspended.
        timeouts = 0
        while len(piece):
            self._called_s = time.monotonic()
            count = self._write(piece, ends_batch)
            self._called_s = None
            piece = piece[count:]
            timeouts = 0 if count else timeouts + 1
            if timeouts * POLL_S >= SILENCE_S:
                raise RadioError(f"it took no samples for {SILENCE_S:g} s, as when it is unplugged")
            if not count and self._is_closing and timeouts > 1:
                return
        self._empty_s = max(self._empty_s, time.monotonic()) + duration_s
