"""Feeds a file's bursts into a flowgraph that starts with a `transmitter` block."""

import math
from collections.abc import Callable
from typing import Any

from ..blocks.transmitter import transmitter
from ..transfer.sender import FileBursts
from ..waveform.shaper import BurstShaper
from .running import Flowgraph

# This is called with the number of packets sent so far.
OnProgress = Callable[[int], None]


class Transfer(FileBursts):
    """A file's bursts, with the block that modulates them."""

    def transmitter(self, gap_s: float | None = None, lead_s: float = 0.0) -> transmitter:
        """Returns a block that puts `lead_s` of silence before each burst and `gap_s` after it."""
        burst_format = self._encoder.burst_format
        return transmitter(
            self.profile, self.mcs, gap_s, lead_s, burst_format, low_papr=self.low_papr
        )

    def send(
        self, graph: Flowgraph, sender: Any, on_progress: OnProgress | None = None
    ) -> dict[str, Any]:
        """Runs `graph` until its block `sender` has sent every burst, and returns what was sent."""

        def tick() -> None:
            if on_progress:
                on_progress(sender.stats()["packets_sent"])

        graph.drive(self.payloads(), sender.send_burst, sender.finish, tick)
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
