"""The receiving end of a file transfer, for `rx` and `loopback`: its file and its summary."""

import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from ..blocks.receiver import receiver
from ..receive.conditions import FINDINGS, describe
from ..receive.pacing import describe_shedding
from ..receive.snapshot import Snapshot
from ..receive.statistics import ANTENNA_SNRS
from ..recordings.meter import SignalMeter
from ..transfer.file_collector import FileCollector, ReceivedFile
from ..waveform.profile import Profile
from .options import print_result

_MEASURES = ("snr_db", "cfo_hz", "doppler_spread_hz")
_RANGES_SHOWN = 12
_HEAVY_CLIPPING = 0.01
_OFTEN = 0.1


class Outcome(NamedTuple):
    """What a source of samples adds to a reception's result."""

    details: dict[str, Any]
    notes: list[str]
    cause: str | None = None  # of missing data, if the source knows it


class Reception(FileCollector):
    def __init__(
        self,
        profile: Profile,
        kind: str,
        out: Path | None,
        live: bool = False,
        antennas: int = 1,
        wants_snapshot: bool = False,
    ) -> None:
        super().__init__(out)
        self.profile, self.antennas = profile, antennas
        on_snapshot = self._on_snapshot if wants_snapshot else None
        self.block = receiver(profile, kind, live, self._on_packet, on_snapshot, antennas)
        self.meter = SignalMeter()
        self.snapshot: Snapshot | None = None
        self.earlier_failures = 0  # headers in samples that the block is not given
        self._latest: dict[str, float] = {}
        self._counts: Counter[str] = Counter()
        self._totals = dict.fromkeys(_MEASURES + ANTENNA_SNRS * (antennas > 1), 0.0)

    def _on_packet(self, data: bytes, metadata: dict[str, Any]) -> None:
        self.add(data)
        if (file := self.best) and file.complete:
            self.save()
        for key in self._totals:
            self._totals[key] += metadata[key]
        if found := {key: metadata[key] for key in FINDINGS if key in metadata}:
            self._latest |= found
            self._counts.update(found.keys())

    @property
    def findings(self) -> dict[str, float]:
        """The last of each kind that a tenth of the packets had, or else the last burst's."""
        least = _OFTEN * self.block.stats()["packets_ok"]
        often = {key: value for key, value in self._latest.items() if self._counts[key] > least}
        return often if least else self.block.findings()

    def _on_snapshot(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def conclude(self, cause: str | None = None) -> dict[str, Any]:
        """Saves what came, and gives the result. A `cause` is the diagnosis if data is missing."""
        stats, file = self.block.stats(), self.best
        for key in ("bursts_detected", "headers_failed"):
            stats[key] += self.earlier_failures
        means = {k: v / (stats["packets_ok"] or math.nan) for k, v in self._totals.items()}
        return {
            **stats,
            "complete": bool(file and file.complete),
            "profile": self.profile.name,
            "file": self.save(),
            "file_bytes": file.size if file else None,
            "bytes_received": file.bytes_received if file else 0,
            "bytes_repaired": file.bytes_repaired if file else 0,
            "missing": file.missing() if file else None,
            "other_files": max(len(self.files) - 1, 0),
            "other_packets": self.foreign_packets,
            **means,
            "findings": self.findings,
            "level_dbfs": self.meter.level_dbfs,
            "clipped_samples": self.meter.clipped,
            "diagnosis": None if file and file.complete else cause or self._diagnose(stats, file),
        }

    def _diagnose(self, stats: dict[str, int], file: ReceivedFile | None) -> str:
        meter, name = self.meter, self.profile.name
        if file and not file.missing():
            return "checksum failure: every byte came, but the file changed while it was sent"
        if stats["packets_ok"] and not file:
            return "packets came, but not those of a file from `zakotfs tx` of this version"
        if meter.clipped > _HEAVY_CLIPPING * meter.samples:
            share = meter.clipped / meter.samples
            return f"clipping: {share:.0%} of the samples are at full scale; lower the gain"
        if stats.get("bursts_shed"):
            return "this computer fell behind the radio; use a narrower profile, or a longer --gap"
        if stats["packets_failed"]:
            return (
                f"CRC failures in {stats['packets_failed']:,} packets whose headers were read: the "
                "signal is too weak, distorted or cut off for its MCS; lower that, or use --repair"
            )
        if stats["headers_failed"]:
            return (
                f"header failures in {stats['headers_failed']:,} bursts: "
                f"were they sent with another profile than {name}?"
            )
        if file:
            return "some bursts were not heard: the signal starts late, ends early or has gaps"
        if not meter.samples:
            return "no signal: there are no samples"
        return (
            f"no signal: no preamble of profile {name} in samples at {meter.level_dbfs:.0f} dBFS. "
            "If a transmitter was on, check the profile, sample rate, frequency and gain"
        )


def finish_with(result: dict[str, Any], notes: list[str], as_json: bool) -> None:
    """Prints the result after `notes`, and exits with 1 if data is missing."""
    print_result(result, "\n".join([*notes, *summary_lines(result)]), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def summary_lines(result: dict[str, Any]) -> list[str]:
    lines = [
        "Bursts:   {bursts_detected:,} detected, {headers_failed:,} headers failed, "
        "{packets_ok:,} packets good, {packets_failed:,} failed".format(**result)
    ]
    if result["packets_ok"]:
        lines.append(
            "Signal:   SNR {snr_db:.1f} dB, offset {cfo_hz:.0f} Hz, "
            "Doppler spread {doppler_spread_hz:.0f} Hz".format(**result)
        )
        if ANTENNA_SNRS[0] in result:
            lines.append(
                "Antennas: SNR {:.1f} and {:.1f} dB".format(*map(result.get, ANTENNA_SNRS))
            )
    lines += [f"Found:    {line}" for line in describe(result["findings"])]
    if shed := describe_shedding(result):
        lines.append(f"Behind:   {shed}")
    if result["bytes_repaired"]:
        lines.append(f"Repaired: {result['bytes_repaired']:,} bytes")
    if result["clipped_samples"]:
        lines.append(f"Clipped:  {result['clipped_samples']:,} samples")
    if result["other_files"] or result["other_packets"]:
        lines.append(
            "Ignored:  {other_files} other files, {other_packets:,} other packets".format(**result)
        )
    saved = f", in {result['file']}" if result["file"] else ""
    if result["complete"]:
        return [*lines, f"Received: all {result['file_bytes']:,} bytes intact{saved}"]
    if result["file_bytes"] is None:
        return [*lines, "Received: nothing", f"Cause:    {result['diagnosis']}"]
    lines.append("Received: {bytes_received:,} of {file_bytes:,} bytes".format(**result) + saved)
    if gaps := result["missing"]:
        shown = ", ".join(f"{start}-{end - 1}" for start, end in gaps[:_RANGES_SHOWN])
        more = len(gaps) - _RANGES_SHOWN
        rest = f" and {more:,} more ranges, which --json lists" if more > 0 else ""
        lines.append(f"Missing:  bytes {shown}{rest}")
    return [*lines, f"Cause:    {result['diagnosis']}"]
