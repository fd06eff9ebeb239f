"""The messages on `monitor` ports, which feed displays."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...arrays import Array
from ...errors import InputError
from ...gui.feed import Feed
from ...receive.estimate.interface import Estimate
from ...receive.schedule import Run
from ...receive.slot_receiver import SlotReceiver
from ...receive.snapshot import Snapshot, SnapshotTaker
from .base import Block
from .pdus import number_dict

OnSnapshot = Callable[[Snapshot], None]

MONITOR = pmt.intern("monitor")
SYMBOLS = pmt.intern("symbols")
DELAY_DOPPLER = pmt.intern("delay_doppler")
_PROFILE = pmt.intern("profile")
# These fields of a snapshot have the same names in its message.
_AXES = ("delays_s", "dopplers_hz")
_NUMBERS = ("offset_hz", "max_delay_s", "max_doppler_hz")

# The stock Qt displays redraw ten times a second by default.
_DISPLAY_INTERVAL_S = 0.1
# A warning about a lasting condition is repeated no more often than this.
WARNING_INTERVAL_S = 5.0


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


class ReadingsPublisher:
    """Sends a decoder's readings to a block's `monitor` port, at most ten times a second.

    Readings that come too soon are sent a little later, unless newer ones replace them. A display
    therefore also learns of the last burst before a pause.
    """

    def __init__(self) -> None:
        self._limit = RateLimit()
        self._lock = threading.Lock()
        self._unsent: dict[str, float] | None = None
        self._timer: threading.Timer | None = None

    def offer(self, block: Block, readings: dict[str, float]) -> None:
        with self._lock:
            self._unsent = readings
            if self._timer:
                return
            if self._limit.is_due():
                self._send(block)
            else:
                self._timer = threading.Timer(_DISPLAY_INTERVAL_S, self.flush, [block])
                self._timer.start()

    def flush(self, block: Block) -> None:
        """Sends any readings that are waiting now."""
        with self._lock:
            if self._timer:
                self._timer.cancel()
                self._timer = None
            self._limit.is_due()
            self._send(block)

    def _send(self, block: Block) -> None:
        if self._unsent is not None:
            block.message_port_pub(MONITOR, number_dict(self._unsent))
            self._unsent = None


class SnapshotPublisher:
    """Sends snapshots to a block's `monitor` port and to `on_snapshot`.

    A snapshot holds one slot's equalized symbols and its delay-Doppler map.
    """

    def __init__(
        self, block: Block, receiver: SlotReceiver, on_snapshot: OnSnapshot | None
    ) -> None:
        self._block = block
        self._on_snapshot = on_snapshot
        self._taker = SnapshotTaker(receiver, _DISPLAY_INTERVAL_S)

    def offer(self, run: Run, frames: Array, estimate: Estimate) -> None:
        """Publishes a snapshot of the last of these slots, if one is due."""
        if not self._taker.is_due(run):
            return
        is_subscribed = self._block.is_subscribed(MONITOR)
        if not (is_subscribed or self._on_snapshot):
            return
        snapshot = self._taker.take(run, frames, estimate)
        if self._on_snapshot:
            self._on_snapshot(snapshot)
        if is_subscribed:
            self._block.message_port_pub(MONITOR, _snapshot_message(snapshot))


def _snapshot_message(snapshot: Snapshot) -> Any:
    symbols = snapshot.symbols.tolist()
    powers = snapshot.delay_doppler.ravel().tolist()
    message = number_dict({key: float(getattr(snapshot, key)) for key in _NUMBERS})
    message = pmt.dict_add(message, _PROFILE, pmt.intern(snapshot.profile_name))
    for key in _AXES:
        axis = getattr(snapshot, key).tolist()
        message = pmt.dict_add(message, pmt.intern(key), pmt.init_f64vector(len(axis), axis))
    message = pmt.dict_add(message, SYMBOLS, pmt.init_c32vector(len(symbols), symbols))
    return pmt.dict_add(message, DELAY_DOPPLER, pmt.init_f32vector(len(powers), powers))


def _read_snapshot(message: Any) -> Snapshot:
    def field(key: Any) -> Any:
        return pmt.dict_ref(message, key, pmt.PMT_NIL)

    delays_s, dopplers_hz = (
        np.array(pmt.f64vector_elements(field(pmt.intern(key)))) for key in _AXES
    )
    if min(len(delays_s), len(dopplers_hz)) < 3:
        raise ValueError("the map is too small")
    powers = np.array(pmt.f32vector_elements(field(DELAY_DOPPLER)), np.float32)
    return Snapshot(
        np.array(pmt.c32vector_elements(field(SYMBOLS)), np.complex64),
        powers.reshape(len(dopplers_hz), len(delays_s)),
        delays_s,
        dopplers_hz,
        profile_name=pmt.symbol_to_string(field(_PROFILE)),
        **{key: pmt.to_double(field(pmt.intern(key))) for key in _NUMBERS},
    )


def feed_message(feed: Feed, message: Any) -> None:
    """Gives a dashboard's feed a `monitor` message. Any other message raises InputError."""
    try:
        if pmt.dict_has_key(message, SYMBOLS):
            feed.add_snapshot(_read_snapshot(message))
        else:
            feed.add_readings(pmt.to_python(message))
    except (KeyError, TypeError, ValueError, RuntimeError):
        raise InputError("it is not from a receiver's monitor port") from None
