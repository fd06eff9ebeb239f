"""A `receiver` block that delivers into a file, and the flowgraph that plays a recording to it."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

from ..blocks._plumbing.taps import ArraySource
from ..blocks.receiver import receiver
from ..receive.snapshot import Snapshot
from ..recordings.meter import SignalMeter
from ..recordings.playback import Playback
from ..transfer.receiver import FileReceiver, InputLevel
from ..waveform.profile import Profile
from .display import ReceptionDisplay
from .running import Flowgraph, Prepare


class Outcome(NamedTuple):
    """What the source of the samples adds to the result: JSON keys, lines of text, and a cause."""

    details: dict[str, Any]
    notes: list[str]
    # This is the cause of missing data, if the source knows it.
    cause: str | None = None


class Reception(FileReceiver):
    """Connect the samples to `block` and to `meter`, run the flowgraph, and call `conclude`.

    `kind` and `live` are the block's arguments `receiver` and `live`. With a `display`, also call
    `connect_display` before the flowgraph starts.
    """

    def __init__(
        self,
        profile: Profile,
        kind: str,
        out: Path | None,
        live: bool = False,
        antennas: int = 1,
        wants_snapshot: bool = False,
        display: ReceptionDisplay | None = None,
    ) -> None:
        super().__init__(profile, out, antennas)
        self.kind = kind
        self.display = display
        on_snapshot = self._on_snapshot if wants_snapshot else None
        self.block = receiver(profile, kind, live, self.on_packet, on_snapshot, antennas)
        self.meter = SignalMeter()
        self.snapshot: Snapshot | None = None
        # These headers failed in samples that the block was never given.
        self.earlier_failures = 0

    def connect_display(self, graph: Flowgraph) -> None:
        if self.display:
            self.display.connect(graph, self.block)

    def on_packet(self, data: bytes, metadata: dict[str, Any]) -> None:
        super().on_packet(data, metadata)
        if self.display:
            self.display.feed.add_packet(data)

    def conclude(self, cause: str | None = None) -> dict[str, Any]:
        """Saves what has arrived, and returns the result. `cause` explains any missing data."""
        stats = self.block.stats()
        for key in ("bursts_detected", "headers_failed"):
            stats[key] += self.earlier_failures
        level = InputLevel(self.meter.samples, self.meter.clipped, self.meter.level_dbfs)
        result = self.report(stats, self.block.findings(), level, cause)
        if self.display:
            self.display.finish(result)
        return result

    def _on_snapshot(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot


def receive_recording(playback: Playback, reception: Reception) -> Outcome:
    """Plays a recording whose signal has been found, and retries while the file is incomplete."""
    reception.meter = playback.meter
    reception.earlier_failures = playback.earlier_failures
    has_finished = _play(playback, reception.block, reception.connect_display)
    notes = playback.notes()
    if has_finished and not reception.is_complete:
        with contextlib.suppress(KeyboardInterrupt):
            _retry(playback, reception, notes)
    cause = None if reception.is_complete else playback.wrong_format()
    return Outcome(playback.details(), notes, cause)


def _retry(playback: Playback, reception: Reception, notes: list[str]) -> None:
    """Adds the packets of further passes to the file. The statistics stay those of the first."""

    def on_packet(data: bytes, metadata: dict[str, Any]) -> None:
        reception.add_and_save(data)

    foreign_packets = reception.foreign_packets
    for description, retry in playback.retries():
        before = _progress(reception)
        profile = retry.find(reception.kind)
        block = receiver(profile, reception.kind, on_packet=on_packet, antennas=retry.antennas)
        has_finished = _play(retry, block)
        reception.foreign_packets = foreign_packets
        if _progress(reception) > before:
            notes.append(f"Retried:  {description}, which gave more of the file")
        if reception.is_complete or not has_finished:
            return


def _progress(reception: Reception) -> tuple[bool, int]:
    return reception.is_complete, reception.best.bytes_received if reception.best else 0


def _play(playback: Playback, block: receiver, prepare: Prepare = lambda graph: None) -> bool:
    """Returns whether the recording was played to its end, without Ctrl-C."""
    source = ArraySource(playback.antennas)
    graph = Flowgraph(source, block)
    graph.join(source, playback.antennas, block)
    prepare(graph)
    graph.drive(playback.samples(), source.push, source.finish)
    return not (graph.interrupted or playback.is_interrupted)
