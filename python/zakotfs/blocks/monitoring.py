"""The `monitor` messages that feed displays."""

import math
import time

import pmt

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
