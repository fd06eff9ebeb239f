"""Feeds a file's bursts into a flowgraph that starts with a `transmitter` block."""

from collections.abc import Callable
from typing import Any

from ..blocks.transmitter import transmitter
from ..transfer.sender import FileBursts
from .running import Flowgraph

# This is called with the number of packets sent so far.
OnProgress = Callable[[int], None]


class Transfer(FileBursts):
    """A file's bursts, with the block that modulates them."""

    def transmitter(self, gap_s: float | None = None, lead_s: float = 0.0) -> transmitter:
        """Returns a block that puts `lead_s` of silence before each burst and `gap_s` after it."""
        return transmitter(self.profile, self.mcs, gap_s, lead_s, self.burst_format)

    def send(
        self, graph: Flowgraph, sender: Any, on_progress: OnProgress | None = None
    ) -> dict[str, Any]:
        """Runs `graph` until its block `sender` has sent every burst, and returns what was sent."""

        def tick() -> None:
            if on_progress:
                on_progress(sender.stats()["packets_sent"])

        graph.drive(self.payloads(), sender.send_burst, sender.finish, tick)
        sent = sender.stats()["packets_sent"]
        return {"packets_sent": sent, "mcs": self.mcs, "burst_format": self.burst_format}
