"""The `monitor` messages that feed displays."""

import math
import time
from collections.abc import Callable

import pmt

from ...arrays import Array
from ...receive.estimate.interface import Estimate
from ...receive.schedule import Run
from ...receive.slot_receiver import SlotReceiver
from ...receive.snapshot import DelayDopplerMap, Snapshot
from .base import Block

OnSnapshot = Callable[[Snapshot], None]

MONITOR = pmt.intern("monitor")
SYMBOLS, DELAY_DOPPLER = pmt.intern("symbols"), pmt.intern("delay_doppler")
_INTERVAL_S = 0.1


class Pace:
    """Holds monitor messages to a rate that a display can use."""

    def __init__(self) -> None:
        self._last_s = -math.inf

    def is_due(self) -> bool:
        now_s = time.monotonic()
        if now_s - self._last_s < _INTERVAL_S:
            return False
        self._last_s = now_s
        return True


class Pictures:
    """A few snapshots a second, for a block's `monitor` port and for `on_snapshot`."""

    def __init__(
        self, block: Block, receiver: SlotReceiver, on_snapshot: OnSnapshot | None
    ) -> None:
        self._block, self._receiver, self._on_snapshot = block, receiver, on_snapshot
        self._pace, self._map = Pace(), DelayDopplerMap(receiver.profile)
        self._whole_s = -math.inf

    def offer(self, run: Run, frames: Array, estimate: Estimate) -> None:
        """Shows the last of these slots, if a picture is due."""
        # A burst's short last slot blurs Doppler, so it is shown only if no whole ones come.
        if not run.slot_format.cut:
            self._whole_s = time.monotonic()
        elif time.monotonic() - self._whole_s < 10 * _INTERVAL_S:
            return
        if not self._pace.is_due():
            return
        subscribed = self._block.is_subscribed(MONITOR)
        if not (subscribed or self._on_snapshot):
            return
        last = run.only(len(frames) - 1)  # which is then equalized in full
        shot = self._map.snapshot(self._receiver, last, frames[-1:], estimate[-1:])
        if self._on_snapshot:
            self._on_snapshot(shot)
        if subscribed:
            points, spread = shot.symbols.tolist(), shot.delay_doppler.ravel().tolist()
            message = pmt.dict_add(
                pmt.make_dict(), SYMBOLS, pmt.init_c32vector(len(points), points)
            )
            message = pmt.dict_add(message, DELAY_DOPPLER, pmt.init_f32vector(len(spread), spread))
            self._block.message_port_pub(MONITOR, message)
