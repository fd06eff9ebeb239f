"""The flowgraphs that join the transmitter and the receiver to a `Radio`."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .. import _kernels
from ..arrays import Array, as_complex64
from ..blocks._plumbing.taps import ArraySink, ArraySource
from ..radio.interface import Radio, RadioError, radio_failure
from ..radio.reader import SampleReader
from ..radio.timing import BurstSender
from ..recordings.meter import SignalMeter
from .running import Flowgraph, Prepare

# Bursts are made this far beyond the lead, so that a short stall leaves no pause between them.
_AHEAD_S = 0.1
# The receiver sheds work long before this many samples are waiting for it.
_BACKLOG_S = 0.5
# A thread that serves the radio gets the GIL within this time. Python's default of 5 ms is longer
# than an X310's transmit buffer lasts at 30.72 MS/s.
_SWITCH_INTERVAL_S = 0.001


def _prepare_process() -> None:
    """Makes the two process-wide changes that a command needs while it runs a radio."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # The constructor of a top block has just installed a handler that would abort the command if
    # an unplugged radio made UHD throw in one of its own threads.
    _kernels.park_failed_threads()


class RadioTransmission(Flowgraph):
    """Sends the bursts of a `transmitter` block through a radio, each one whole and timed.

    `failure` is the diagnosis if the radio has failed, which also ends the flowgraph.
    """

    def __init__(self, transmitter: Any, radio: Radio) -> None:
        sink = ArraySink(self._gather, "packet_len", self._note_length)
        super().__init__(transmitter, sink)
        self.connect(transmitter, sink)
        _prepare_process()
        self.sender = BurstSender(radio)
        self.failure: str | None = None
        self._lengths: deque[int] = deque()
        self._pieces: list[Array] = []
        self._gathered = 0

    def drain(self) -> None:
        """Waits until the radio has sent all that the finished flowgraph gave it."""
        if self.failure or self.interrupted:
            return
        try:
            self.sender.drain()
        except RadioError as error:
            self.failure = radio_failure(error)
        except KeyboardInterrupt:
            self.interrupted = True

    def _note_length(self, offset: int, length: int) -> None:
        self._lengths.append(length)

    def _gather(self, samples: Array) -> None:
        while len(samples) and self._lengths and not self.stopping.is_set():
            piece = samples[: self._lengths[0] - self._gathered]
            samples = samples[len(piece) :]
            self._pieces.append(piece.copy())
            self._gathered += len(piece)
            if self._gathered == self._lengths[0]:
                self._send(np.concatenate(self._pieces))
                self._lengths.popleft()
                self._pieces.clear()
                self._gathered = 0

    def _send(self, burst: Array) -> None:
        try:
            if self.sender.wait_for_room(_AHEAD_S, self.stopping):
                self.sender.send(burst)
        except RadioError as error:
            self.failure = radio_failure(error)
            self.stopping.set()


def receive_from_radio(
    radio: Radio,
    receiver: Any,
    meter: SignalMeter,
    is_done: Callable[[], bool],
    prepare: Prepare = lambda graph: None,
) -> str | None:
    """Feeds a `receiver` block and a meter until `is_done()`, Ctrl-C or a failure of the radio.

    Returns the diagnosis if the radio failed. All that came before the failure is decoded.
    """
    antennas = radio.capabilities.rx_channels
    source = ArraySource(antennas)
    graph = Flowgraph(source, receiver)
    graph.join(source, antennas, receiver)
    prepare(graph)
    _prepare_process()
    failure = None

    def pieces() -> Generator[Array, None, None]:
        nonlocal failure
        try:
            with SampleReader(radio, backlog_s=_BACKLOG_S) as reader:
                for received in reader:
                    piece = as_complex64(received.samples.T)
                    meter.add(piece)
                    yield piece
        except RadioError as error:
            failure = radio_failure(error)

    with contextlib.closing(pieces()) as stream:
        graph.drive(stream, source.push, source.finish, is_done)
    return failure
