"""Receives from a radio in a thread of its own.

The radio is then read in time whatever the program does with the samples, and a driver that never
returns cannot hold up Ctrl-C or the saving of what has come.
"""

import contextlib
import math
import queue
import threading
from collections.abc import Iterator

import numpy as np

from .interface import SILENCE_S, Radio, RadioError, Received

# Samples are read in pieces of this length. Shorter ones cost more calls, and longer ones delay
# the packets.
_PIECE_S = 0.002
_MIN_PIECE_SAMPLES = 1024
# A radio without timestamps must also be resampled, and its drivers' buffers are long anyway.
# A piece of this length holds four of an RTL-SDR's buffers. Receiving in such pieces takes about
# half the processor time of receiving each buffer by itself. A piece must stay well under the
# backlog of 40 ms at which the live receiver sheds work.
UNTIMED_PIECE_S = 0.028
# The backlog is bounded at 256 MB, which is a second of one channel at 30.72 MS/s.
_MAX_BACKLOG_SAMPLES = 1 << 25
_POLL_S = 0.1
_STOP_S = 1.0


class SampleReader:
    """Starts the radio's receiver on entering a `with` statement, and stops it on leaving.

    Iterating gives the samples piece by piece, and an empty piece for each 0.1 s without any. It
    ends after `count` samples. If the radio fails, it gives all that came before and then raises
    RadioError. The stream starts at the time `at`, or at once. When `backlog_s` of samples are
    waiting, the reader pauses and the radio overflows.
    """

    def __init__(
        self,
        radio: Radio,
        at: int | None = None,
        count: float = math.inf,
        backlog_s: float = math.inf,
    ) -> None:
        self._radio = radio
        self._at = at
        self._count = count
        piece_s = _PIECE_S if radio.capabilities.has_timestamps else UNTIMED_PIECE_S
        self._piece = max(radio.to_samples(piece_s), _MIN_PIECE_SAMPLES)
        most = min(backlog_s * radio.rate_hz, _MAX_BACKLOG_SAMPLES / radio.capabilities.rx_channels)
        # The last item is the exception that ended the stream, or None.
        self._backlog: queue.Queue[Received | Exception | None] = queue.Queue(
            math.ceil(most / self._piece)
        )
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "SampleReader":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(_STOP_S)

    def __iter__(self) -> Iterator[Received]:
        nothing = np.zeros((self._radio.capabilities.rx_channels, 0), np.complex64)
        # Counting the waits, and not the wall time, allows for a process that was suspended.
        waits = 0
        while waits * _POLL_S < SILENCE_S:
            try:
                item = self._backlog.get(timeout=_POLL_S)
            except queue.Empty:
                waits += 1
                yield Received(nothing, 0)
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            waits = 0
            yield item
        raise RadioError(f"it sent no samples for {SILENCE_S:g} s")

    def _run(self) -> None:
        left = self._count
        try:
            self._radio.start_receiving(self._at)
            while left > 0 and not self._stopping.is_set():
                received = self._radio.receive(int(min(self._piece, left)), _POLL_S)
                if received.samples.size:
                    left -= received.samples.shape[1]
                    self._put(received)
            self._radio.stop_receiving()
        except Exception as error:
            self._put(error)
        else:
            self._put(None)

    def _put(self, item: Received | Exception | None) -> None:
        while not self._stopping.is_set():
            with contextlib.suppress(queue.Full):
                self._backlog.put(item, timeout=_POLL_S)
                return
