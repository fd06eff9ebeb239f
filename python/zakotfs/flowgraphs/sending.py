"""Feeds a file's bursts into a flowgraph that starts with a `transmitter` block."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..blocks.transmitter import transmitter
from ..transfer.sender import FileBursts
from ..waveform.shaper import BurstShaper
from .running import Flowgraph

# This is called with the number of packets sent so far.
OnProgress = Callable[[int], None]
# A transfer that is slowed down pauses no longer than this between bursts.
_MAX_PAUSE_S = 0.25


class Transfer(FileBursts):
    """A file's bursts, with the block that modulates them."""

    def transmitter(self, gap_s: float | None = None, lead_s: float = 0.0) -> transmitter:
        """Returns a block that puts `lead_s` of silence before each burst and `gap_s` after it."""
        burst_format = self._encoder.burst_format
        return transmitter(
            self.profile, self.mcs, gap_s, lead_s, burst_format, low_papr=self.low_papr
        )

    def send(
        self,
        graph: Flowgraph,
        sender: Any,
        on_progress: OnProgress | None = None,
        least_s: float = 0.0,
    ) -> dict[str, Any]:
        """Runs `graph` until its block `sender` has sent every burst, and returns what was sent.

        `least_s` spreads the bursts over about that much real time, so that they can be watched.
        """

        def tick() -> None:
            if on_progress:
                on_progress(sender.stats()["packets_sent"])

        graph.drive(self._paced(least_s), sender.send_burst, sender.finish, tick)
        sent = sender.stats()["packets_sent"]
        result: dict[str, Any] = {
            "packets_sent": sent,
            "mcs": self.mcs,
            "burst_format": self.burst_format,
        }
        if self.low_papr:
            level = BurstShaper(self.profile, low_papr=True).level(next(self.bursts()))
            result["mean_power_dbfs"] = 10 * math.log10(level.signal_power)
        return result

    def _paced(self, least_s: float) -> Iterator[list[bytes]]:
        started_s = time.monotonic()
        done = 0
        for packets in self.payloads():
            wait_s = started_s + least_s * done / len(self.packets) - time.monotonic()
            if wait_s > 0:
                time.sleep(min(wait_s, _MAX_PAUSE_S))
            yield packets
            done += len(packets)
