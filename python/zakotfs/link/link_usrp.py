"""A link's samples through a USRP, which receives all the time and sends timed bursts."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from ..radio.interface import BURST_PREFIX_S
from ..radio.opening import open_radio
from ..radio.timing import BurstSender
from ..radio.usrp_settings import RadioSettings
from .modem_adapter import Transceiver

_STEP_S = 0.002


class UsrpAir(contextlib.ExitStack):
    """`step` raises RuntimeError if the radio fails. `actual` has each direction's settings."""

    def __init__(self, transceiver: Transceiver, tx: RadioSettings, rx: RadioSettings) -> None:
        super().__init__()
        self._transceiver = transceiver
        rx = dataclasses.replace(rx, channels=transceiver.antennas)
        self._radio = open_radio(transceiver.profile, tx=tx, rx=rx)
        self._sender = BurstSender(self._radio, 0.008, 0.128)
        self.actual = self._radio.actual
        self._radio.start_receiving(max_backlog_s=0.05)

    def step(self) -> None:
        samples, time, _ = self._radio.receive(self._radio.to_samples(_STEP_S))
        self._transceiver.hear(samples)
        self._sender.poll()
        while self._sender.has_room(time + samples.shape[1], 2 * _STEP_S):
            if not len(burst := self._transceiver.next_burst()):
                break
            self._sender.send(np.pad(burst, (self._radio.to_samples(BURST_PREFIX_S), 0)))

    def status(self) -> dict[str, Any]:
        return {"overflows": self._radio.overflows, **self._sender.stats()}

    def stop(self) -> None:
        self._radio.stop_receiving()
