"""Sends samples through a radio, and receives over the same stretch of its clock."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..arrays import Array, power
from .interface import Radio
from .reader import SampleReader
from .timing import BurstSender

# This lead lets both streams get ready, and a new gain settle.
_LEAD_S = 0.1
# Reception goes on for this long after the burst, to cover the delay of the radio's filters.
_TAIL_S = 1e-3
# Without timestamps, reception goes on for this long after the transmitter has been flushed. That
# covers the receiver's buffers, and the two windows of 0.1 s that finding the carrier can take.
_UNTIMED_TAIL_S = 0.25


class Heard(NamedTuple):
    """What the radio received: `(n,)`, or `(n, antennas)`. Lost samples are zero."""

    samples: Array
    # This counts late starts as well.
    underflows: int = 0
    overflows: int = 0


class RadioLoop:
    """A radio that receives its own signal, as on a cable. One without a receiver only sends.

    A radio without timestamps receives for some time before and after the burst. `cut_to_burst`
    removes that.
    """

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
        if antennas and not radio.capabilities.has_timestamps:
            heard = self._exchange_untimed(samples)
        else:
            length = len(samples) + radio.to_samples(_TAIL_S)
            heard = np.zeros((max(antennas, 1), length), np.complex64)
            start = self._sender.send(samples)
            if antennas:
                self._receive(heard, start)
            self._sender.drain()
        columns = heard.T if antennas > 1 else heard[0]
        return Heard(columns, self._faults() - faults, radio.overflows - overflows)

    def cut_to_burst(self, sent: Array, heard: Array) -> Array:
        """Returns what one antenna received from the start of `sent` to just after its end.

        Without timestamps, the start is where the two signals' powers correlate best. Unlike the
        samples themselves, their powers do not depend on the carrier offset.
        """
        if self._radio.capabilities.has_timestamps:
            return heard
        length = len(sent) + self._radio.to_samples(_TAIL_S)
        size = scipy.fft.next_fast_len(len(heard), real=True)
        spectrum = scipy.fft.rfft(power(heard), size) * scipy.fft.rfft(power(sent), size).conj()
        start = int(scipy.fft.irfft(spectrum, size)[: len(heard) - length + 1].argmax())
        return heard[start : start + length]

    def close(self) -> None:
        """Returns the transmitter to its lowest gain. The radio itself stays open."""
        self._radio.set_gain("tx", self._radio.capabilities.tx_gain_range_db[0])

    def _faults(self) -> int:
        stats = self._sender.stats()
        return int(stats["late_bursts"] + stats["underflows"] + stats["sequence_errors"])

    def _exchange_untimed(self, samples: Array) -> Array:
        """Sends once the receiver runs, and returns all that it received meanwhile."""
        radio = self._radio
        with SampleReader(radio) as reader:
            stream = (received.samples for received in reader if received.samples.size)
            pieces = [next(stream)]
            began = radio.now()
            self._sender.send(samples)
            self._sender.drain()
            missing = radio.now() - began + radio.to_samples(_UNTIMED_TAIL_S)
            while missing > 0:
                pieces.append(next(stream))
                missing -= pieces[-1].shape[1]
        return np.concatenate(pieces, axis=1)

    def _receive(self, heard: Array, start: int) -> None:
        """Puts each piece where its timestamp says, so that an overflow shifts nothing."""
        with SampleReader(self._radio, start, heard.shape[1]) as reader:
            for samples, time, _ in reader:
                room = heard[:, max(time - start, 0) :][:, : samples.shape[1]]
                room[:] = samples[:, : room.shape[1]]
