"""The receiving side of a file transfer: the file, the link's statistics, and a diagnosis."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from ..receive.findings import FindingsHistory
from ..receive.statistics import ANTENNA_SNRS
from ..waveform.design.designer import design_command
from ..waveform.profile import Profile
from .file_collector import FileCollector

_MEASUREMENTS = ("snr_db", "cfo_hz", "doppler_spread_hz")
# A Gaussian signal with 1% of its samples on a rail is clipped 2.8 standard deviations out. The
# distortion is then about 30 dB down, and grows quickly with the gain.
_HEAVY_CLIPPING = 0.01


class InputLevel(NamedTuple):
    """What a meter at the receiver's input has measured."""

    samples: int
    clipped_samples: int
    level_dbfs: float


class FileReceiver(FileCollector):
    """Takes decoded packets with their metadata, and saves the file as soon as it is complete."""

    def __init__(self, profile: Profile, out: Path | None, antennas: int = 1) -> None:
        super().__init__(out)
        self.profile = profile
        self.antennas = antennas
        self._packets = 0
        self._findings = FindingsHistory()
        keys = _MEASUREMENTS + ANTENNA_SNRS if antennas > 1 else _MEASUREMENTS
        self._totals = dict.fromkeys(keys, 0.0)

    def on_packet(self, data: bytes, metadata: dict[str, Any]) -> None:
        """Adds a packet to its file, and its measurements to the statistics."""
        self.add_and_save(data)
        self._packets += 1
        for key in self._totals:
            self._totals[key] += metadata[key]
        self._findings.add(metadata)

    def add_and_save(self, data: bytes) -> None:
        self.add(data)
        if self.is_complete:
            self.save()

    def report(
        self,
        stats: dict[str, int],
        last_findings: dict[str, float],
        level: InputLevel,
        cause: str | None = None,
    ) -> dict[str, Any]:
        """Saves what has arrived, and returns the result that `rx --json` prints.

        `stats` are the demodulator's counts. `last_findings` are those of its last burst, which
        are reported if no packet was decoded. A `cause` replaces the diagnosis of missing data.
        """
        file = self.best
        means = {key: total / (self._packets or math.nan) for key, total in self._totals.items()}
        findings = self._findings.typical() if self._packets else last_findings
        return {
            **stats,
            "complete": self.is_complete,
            "profile": self.profile.name,
            "file": self.save(),
            "file_bytes": file.size if file else None,
            "bytes_received": file.bytes_received if file else 0,
            "bytes_repaired": file.bytes_repaired if file else 0,
            "missing": file.missing() if file else None,
            "other_files": max(len(self.files) - 1, 0),
            "other_packets": self.foreign_packets,
            **means,
            "findings": findings,
            "advice": design_command(self.profile, findings),
            "level_dbfs": level.level_dbfs,
            "clipped_samples": level.clipped_samples,
            "diagnosis": None if self.is_complete else cause or self._diagnose(stats, level),
        }

    def _diagnose(self, stats: dict[str, int], level: InputLevel) -> str:
        """Names the most likely cause of missing data."""
        file = self.best
        name = self.profile.name
        if file and not file.missing():
            return "checksum failure: every byte arrived, but the file changed while it was sent"
        if file and file.repair_obstacle:
            return f"repair packets arrived that can fill gaps, but {file.repair_obstacle}"
        if stats["packets_ok"] and not file:
            return "packets came, but not those of a file from `zakotfs tx` of this version"
        if level.clipped_samples > _HEAVY_CLIPPING * level.samples:
            share = level.clipped_samples / level.samples
            return f"clipping: {share:.0%} of the samples are at full scale; lower the gain"
        if stats.get("bursts_shed"):
            return "this computer fell behind the radio; use a narrower profile, or a longer --gap"
        if stats["packets_failed"]:
            return (
                f"CRC failures in {stats['packets_failed']:,} packets whose headers were read: the "
                "signal is too weak, distorted or cut off for its MCS; send again with a lower "
                "--mcs, or with --repair"
            )
        if stats["headers_failed"]:
            return (
                f"header failures in {stats['headers_failed']:,} bursts: "
                f"were they sent with another profile than {name}?"
            )
        if file:
            return "some bursts were not received: the signal starts late, ends early or has gaps"
        if not level.samples:
            return "no signal: there are no samples"
        return (
            f"no signal: no preamble of profile {name} in samples at {level.level_dbfs:.0f} dBFS. "
            "If a transmitter was on, check the profile, sample rate, frequency and gain"
        )
