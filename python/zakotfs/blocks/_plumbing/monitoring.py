"""The messages on `monitor` ports, which feed displays."""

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
SYMBOLS = pmt.intern("symbols")
DELAY_DOPPLER = pmt.intern("delay_doppler")

# The stock Qt displays redraw ten times a second by default.
_DISPLAY_INTERVAL_S = 0.1
# A warning about a lasting condition is repeated no more often than this.
WARNING_INTERVAL_S = 5.0
# A short slot is shown only if no whole slot has arrived for this long.
_WHOLE_SLOT_WAIT_S = 1.0


class RateLimit:
    """Allows an action, such as a display update, at most once in `interval_s` of real time."""

    def __init__(self, interval_s: float = _DISPLAY_INTERVAL_S) -> None:
        self._interval_s = interval_s
        self._last_s = -math.inf

    def is_due(self) -> bool:
        """Returns whether the action is allowed now, and if so starts the next interval."""
        now_s = time.monotonic()
        if now_s - self._last_s < self._interval_s:
            return False
        self._last_s = now_s
        return True


class SnapshotPublisher:
    """Sends snapshots to a block's `monitor` port and to `on_snapshot`.

    A snapshot holds one slot's equalized symbols and its delay-Doppler map.
    """

    def __init__(
        self, block: Block, receiver: SlotReceiver, on_snapshot: OnSnapshot | None
    ) -> None:
        self._block = block
        self._receiver = receiver
        self._on_snapshot = on_snapshot
        self._limit = RateLimit()
        self._map = DelayDopplerMap(receiver.profile)
        self._last_whole_slot_s = -math.inf

    def offer(self, run: Run, frames: Array, estimate: Estimate) -> None:
        """Publishes a snapshot of the last of these slots, if one is due."""
        # The short last slot of a burst resolves Doppler poorly, so whole slots are preferred.
        if not run.slot_format.cut:
            self._last_whole_slot_s = time.monotonic()
        elif time.monotonic() - self._last_whole_slot_s < _WHOLE_SLOT_WAIT_S:
            return
        if not self._limit.is_due():
            return
        is_subscribed = self._block.is_subscribed(MONITOR)
        if not (is_subscribed or self._on_snapshot):
            return
        # A slot taken out of its burst has no MCS, so the equalizer does not stop early on it.
        last = run.only(len(frames) - 1)
        snapshot = self._map.snapshot(self._receiver, last, frames[-1:], estimate[-1:])
        if self._on_snapshot:
            self._on_snapshot(snapshot)
        if is_subscribed:
            self._publish(snapshot)

    def _publish(self, snapshot: Snapshot) -> None:
        symbols = snapshot.symbols.tolist()
        powers = snapshot.delay_doppler.ravel().tolist()
        message = pmt.dict_add(pmt.make_dict(), SYMBOLS, pmt.init_c32vector(len(symbols), symbols))
        message = pmt.dict_add(message, DELAY_DOPPLER, pmt.init_f32vector(len(powers), powers))
        self._block.message_port_pub(MONITOR, message)
