"""Fills a dashboard's feed from a running IP link, which has no flowgraph and no messages."""

import math
from collections.abc import Mapping
from typing import Any

from ..receive.demodulator import Demodulator
from ..receive.slot_receiver import SlotReceiver, SoftSlots
from ..receive.snapshot import SnapshotTaker
from .feed import Feed

# A snapshot is made in the link's own thread, which has deadlines, so it is made seldom.
_SNAPSHOT_INTERVAL_S = 0.5


class LinkFeed:
    """Takes snapshots from the link's `demodulator`. Call the object with each status of the link.

    The error rate is that of the transport blocks on the air, before HARQ and ARQ repair them. The
    goodput counts the bytes of the packets that the link delivered. A hub shows the SNR of its
    weakest station, and the snapshots of whichever station is sending.
    """

    def __init__(self, feed: Feed, demodulator: Demodulator) -> None:
        self._feed = feed
        self._demodulator = demodulator
        self._taker: SnapshotTaker | None = None
        demodulator.observer = self._observe

    def __call__(self, status: Mapping[str, Any]) -> None:
        readings = {
            "snr_db": _snr_db(status),
            "time_s": status["time_s"],
            "bytes": status["bytes_delivered"],
            **self._demodulator.stats(),
        }
        if status["state"] == "up":
            readings |= self._demodulator.findings()
        self._feed.add_readings(readings, _describe(status))

    def _observe(self, receiver: SlotReceiver, soft: SoftSlots) -> None:
        if self._taker is None:
            self._taker = SnapshotTaker(receiver, _SNAPSHOT_INTERVAL_S)
        if soft.frames is not None and soft.estimate and self._taker.is_due(soft.run):
            self._feed.add_snapshot(self._taker.take(soft.run, soft.frames, soft.estimate))


def _snr_db(status: Mapping[str, Any]) -> float:
    snrs_db = [float(peer["snr_db"]) for peer in status.get("stations", [status])]
    return min(filter(math.isfinite, snrs_db), default=math.nan)


def _describe(status: Mapping[str, Any]) -> str:
    text = f"The link is {status['state']}"
    if status["state"] == "up" and "stations" in status:
        count = sum(peer["state"] == "up" for peer in status["stations"])
        text += f" with {count} station" + ("" if count == 1 else "s")
    elif status["state"] == "up":
        peer = f" with {status['far_callsign']}" if status.get("far_callsign") else ""
        text += f"{peer}, and sends at MCS {status['mcs']}"
    return f"{text}: {status['problem']}." if status["problem"] else f"{text}."
