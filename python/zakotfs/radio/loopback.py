"""Sends samples through a radio, and receives over the same stretch of its clock."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .interface import Radio
from .reader import SampleReader
from .timing import BurstSender

# This lead lets both streams get ready, and a new gain settle.
_LEAD_S = 0.1
# Reception goes on for this long after the burst, to cover the delay of the radio's filters.
_TAIL_S = 1e-3


class Heard(NamedTuple):
    """What the radio received: `(n,)`, or `(n, antennas)`. Lost samples are zero."""

    samples: Array
    # This counts late starts as well.
    underflows: int = 0
    overflows: int = 0


class RadioLoop:
    """A radio that receives its own signal, as on a cable. One without a receiver only sends."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._sender = BurstSender(radio, _LEAD_S)

    def __call__(self, samples: Array, tx_gain_db: float, rx_gain_db: float = 0.0) -> Heard:
        """Sends `samples` as one burst at these gains. Raises RadioError if the radio fails."""
        radio = self._radio
        antennas = radio.capabilities.rx_channels
        radio.set_gain("tx", tx_gain_db)
        if antennas:
            radio.set_gain("rx", rx_gain_db)
        faults = self._faults()
        overflows = radio.overflows
        heard = np.zeros((max(antennas, 1), len(samples) + radio.to_samples(_TAIL_S)), np.complex64)
        start = self._sender.send(samples)
        if antennas:
            self._receive(heard, start)
        self._sender.drain()
        columns = heard.T if antennas > 1 else heard[0]
        return Heard(columns, self._faults() - faults, radio.overflows - overflows)

    def close(self) -> None:
        """Returns the transmitter to its lowest gain. The radio itself stays open."""
        self._radio.set_gain("tx", self._radio.capabilities.tx_gain_range_db[0])

    def _faults(self) -> int:
        stats = self._sender.stats()
        return int(stats["late_bursts"] + stats["underflows"] + stats["sequence_errors"])

    def _receive(self, heard: Array, start: int) -> None:
        """Puts each piece where its timestamp says, so that an overflow shifts nothing."""
        with SampleReader(self._radio, start, heard.shape[1]) as reader:
            for samples, time, _ in reader:
                room = heard[:, max(time - start, 0) :][:, : samples.shape[1]]
                room[:] = samples[:, : room.shape[1]]
