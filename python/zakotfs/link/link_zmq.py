"""A link's samples over ZeroMQ."""

import contextlib
from collections.abc import Sequence
from typing import Any

from ..radio.zmq_samples import SampleSockets
from .modem_adapter import Transceiver


class ZmqAir(contextlib.ExitStack):
    """A lead, and then one sample sent for each that comes, so the far side sets the pace."""

    def __init__(self, transceiver: Transceiver, tx_url: str, rx_urls: Sequence[str]) -> None:
        super().__init__()
        self._transceiver, self._unsent = transceiver, transceiver.lead()
        self._most = len(self._unsent) // 2  # at a time, so that the far side never has to wait
        self._sockets = self.enter_context(SampleSockets([tx_url], rx_urls))

    def step(self) -> None:
        """Moves a few samples, and waits briefly at most."""
        if not len(self._unsent):
            received = self._sockets.receive(self._most)
            self._unsent = self._transceiver.exchange(received)
        if len(self._unsent) and self._sockets.send([self._unsent]):
            self._unsent = self._unsent[:0]

    def status(self) -> dict[str, Any]:
        return {}

    def stop(self) -> None:
        """There is nothing to turn off."""
