"""Joins the flowgraph that receives a file to a dashboard's feed."""

import functools
from typing import Any

from ..blocks._plumbing.monitoring import feed_message
from ..blocks._plumbing.taps import MessageSink
from ..gui.feed import Feed
from .running import Flowgraph


class ReceptionDisplay:
    """Call `connect` before the flowgraph starts, and `finish` with the result of the reception."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._sink = MessageSink(functools.partial(feed_message, feed))
        self._graph: Flowgraph | None = None

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM ended the flowgraph."""
        return self._graph is not None and self._graph.interrupted

    def connect(self, graph: Flowgraph, receiver: Any) -> None:
        self._graph = graph
        graph.msg_connect(receiver, "monitor", self._sink, "in")

    def finish(self, result: dict[str, Any]) -> None:
        self._sink.flush()
        if result["complete"]:
            outcome = "all {file_bytes:,} bytes arrived intact"
        elif result["file_bytes"] is None:
            outcome = "nothing arrived"
        else:
            outcome = "{bytes_received:,} of {file_bytes:,} bytes arrived"
        counts = "Packets: {packets_ok:,} good, {packets_failed:,} failed."
        if result["headers_failed"]:
            counts += " Headers: {headers_failed:,} failed."
        self.feed.finish(result, f"Finished: {outcome}. {counts}".format(**result))
