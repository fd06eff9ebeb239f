"""Reads a SoapySDR stream in a thread of its own, and notices lost samples and a dead radio.

Some drivers buffer only a few milliseconds, and the Pluto's ignores the timeout of a read. So the
driver is read here at once, and the samples wait in a bounded queue.
"""

import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
import SoapySDR

from ..arrays import Array
from .interface import RadioError
from .soapy_device import DRIVER_ERRORS
from .soapy_port import Port

# Older samples than this are discarded, unless the program asks for a shorter backlog.
_MAX_BACKLOG_S = 1.0
# No driver reports an unplugged radio; its reads just time out. This is shorter than SILENCE_S, so
# that this diagnosis comes before the general one.
_UNPLUGGED_S = 3.0
_POLL_S = 0.1
# Drivers round their times to nanoseconds, which can move them by a sample.
_TIME_TOLERANCE_SAMPLES = 2


class Piece(NamedTuple):
    """Samples of shape `(channels, n)`, and whether some were lost just before them."""

    samples: Array
    follows_gap: bool


class SoapyReader:
    """Reads an active stream until `stop`. If over `max_backlog_s` wait, they are discarded."""

    def __init__(self, port: Port, max_backlog_s: float) -> None:
        self._port = port
        self._most = max(min(max_backlog_s, _MAX_BACKLOG_S) * port.rate_hz, 2 * port.piece)
        self._nominal_hz = port.soapy.getSampleRate(SoapySDR.SOAPY_SDR_RX, 0)
        self._changed = threading.Condition()
        self._pieces: deque[Piece] = deque()
        self._held = 0
        self._has_gap = False
        self._expected_ns: float | None = None
        self._is_stopping = False
        self._error: RadioError | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def take(self, most: int, timeout_s: float) -> Piece | None:
        """Returns as many whole reads as fit in `most` samples, but at least one, or else None.

        A failure is raised once all that came before it has been taken.
        """
        enough = max(most - self._port.piece + 1, 1)
        with self._changed:
            self._changed.wait_for(lambda: self._held >= enough or self._error, timeout_s)
            if self._pieces:
                first = self._pieces.popleft()
                parts = [first.samples]
                count = first.samples.shape[1]
                while count < enough and self._pieces and not self._pieces[0].follows_gap:
                    parts.append(self._pieces.popleft().samples)
                    count += parts[-1].shape[1]
                self._held -= count
                return Piece(np.concatenate(parts, axis=1), first.follows_gap)
        if self._error:
            raise self._error
        return None

    def stop(self, timeout_s: float) -> bool:
        """Returns False if the thread is still inside the driver."""
        self._is_stopping = True
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        name = self._port.model.name
        # Counting the timeouts, and not the wall time, allows for a process that was suspended.
        timeouts = 0
        try:
            while not self._is_stopping:
                timeouts = 0 if self._read() else timeouts + 1
                if timeouts * _POLL_S >= _UNPLUGGED_S:
                    raise RadioError(
                        f"the {name} sent no samples for {_UNPLUGGED_S:g} s, as when it is "
                        "unplugged"
                    )
        except DRIVER_ERRORS as error:
            with self._changed:
                self._error = RadioError(str(error))
                self._changed.notify_all()

    def _read(self) -> bool:
        """Reads once, and returns False if that timed out."""
        port = self._port
        samples = np.empty((len(port.channels), port.piece), np.complex64)
        called_s = time.monotonic()
        result = port.soapy.readStream(
            port.stream, list(samples), port.piece, timeoutUs=round(_POLL_S * 1e6)
        )
        if result.ret in (0, SoapySDR.SOAPY_SDR_TIMEOUT):
            # The Pluto's driver reports every error as a timeout, and does so at once.
            time.sleep(max(called_s + _POLL_S - time.monotonic(), 0))
            return False
        if result.ret in (SoapySDR.SOAPY_SDR_OVERFLOW, SoapySDR.SOAPY_SDR_CORRUPTION):
            self._has_gap = True
        elif result.ret < 0:
            raise RadioError(
                f"the {port.model.name}'s driver reports {SoapySDR.errToStr(result.ret)}, as when "
                "the radio is unplugged"
            )
        else:
            if port.model.has_sample_times and result.flags & SoapySDR.SOAPY_SDR_HAS_TIME:
                self._check_time(result.timeNs, result.ret)
            self._put(samples[:, : result.ret])
        return True

    def _check_time(self, time_ns: int, count: int) -> None:
        """A LimeSDR's driver shows an overflow only as a jump in the samples' times."""
        sample_ns = 1e9 / self._nominal_hz
        expected_ns = time_ns if self._expected_ns is None else self._expected_ns
        if abs(time_ns - expected_ns) > _TIME_TOLERANCE_SAMPLES * sample_ns:
            self._has_gap = True
        self._expected_ns = time_ns + count * sample_ns

    def _put(self, samples: Array) -> None:
        with self._changed:
            if self._held > self._most:
                self._pieces.clear()
                self._held = 0
                self._has_gap = True
            self._pieces.append(Piece(samples, self._has_gap))
            self._held += samples.shape[1]
            self._has_gap = False
            self._changed.notify_all()
