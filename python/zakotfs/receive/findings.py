"""Findings: what users are told about interference, and about a channel beyond the profile."""

import math
import operator
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any

from ..waveform.profile import Profile
from .conditions import Conditions

# The keys of each kind of finding. The first of each gives its size.
_KINDS = (
    ("interference_db", "interference_hz", "interference_width_hz"),
    ("pulse_db", "pulse_duty"),
    ("nulled_db",),
    ("needs_max_delay_s",),
    ("needs_max_doppler_hz",),
)
FINDINGS = tuple(key for keys in _KINDS for key in keys)
# A summary leaves out a finding that at most this share of the packets had.
_LEAST_SHARE = 0.1
# A summary's values come from this many of the latest packets with a finding, which bounds memory.
_RECENT_PACKETS = 256
# The Doppler spread measured over a few slots can read a fifth high, so a smaller excess is not
# reported.
_DOPPLER_ALARM = 1.25


def findings(
    profile: Profile, conditions: Sequence[Conditions], rows: int, doppler_spread_hz: float
) -> dict[str, float]:
    """Returns the findings for some slots. The result is empty on a clean channel.

    `rows` is the number of slots times the number of antennas. `conditions` has an entry for each
    of those that was not clean.
    """
    report = {}
    strongest = max(conditions, key=lambda found: found.level, default=None)
    if strongest and strongest.level:
        report["interference_db"] = 10 * math.log10(strongest.level)
        report["interference_hz"] = strongest.frequency_hz
        report["interference_width_hz"] = strongest.width_hz
    if pulsed := [found for found in conditions if found.blanked.size]:
        report["pulse_db"] = 10 * math.log10(max(found.pulse_level for found in pulsed))
        report["pulse_duty"] = sum(float(found.blanked.mean()) for found in pulsed) / rows
    if depth := max((found.nulled for found in conditions), default=0):
        report["nulled_db"] = 10 * math.log10(depth)
    if echo_s := max((found.long_echo_s for found in conditions), default=0):
        report["needs_max_delay_s"] = _round_up(echo_s)
    largest_hz = math.sqrt(2) * doppler_spread_hz  # This is the ratio in Jakes' spectrum.
    if largest_hz > _DOPPLER_ALARM * max(profile.max_doppler_hz, profile.spacing_hz / 20):
        report["needs_max_doppler_hz"] = _round_up(largest_hz)
    return report


def describe(report: dict[str, float]) -> list[str]:
    """Returns a line of text for each finding in `report`."""
    lines = []
    if "interference_db" in report:
        width_hz = report["interference_width_hz"]
        kind = f"a signal {width_hz / 1e3:,.0f} kHz wide" if width_hz else "a tone"
        place_khz = report["interference_hz"] / 1e3
        level_db = report["interference_db"]
        lines.append(
            f"{kind} at {place_khz:+,.1f} kHz, {level_db:+.0f} dB against the wanted signal"
        )
    if "pulse_duty" in report:
        duty = report["pulse_duty"]
        level_db = report["pulse_db"]
        lines.append(f"pulses {duty:.1%} of the time, {level_db:+.0f} dB against the wanted signal")
    if depth_db := report.get("nulled_db"):
        lines.append(f"a wide interferer from one direction, nulled by {depth_db:.0f} dB")
    if delay_s := report.get("needs_max_delay_s"):
        lines.append(
            f"an echo beyond the profile's delay; max_delay_s: {delay_s * 1e6:g}u suits it"
        )
    if doppler_hz := report.get("needs_max_doppler_hz"):
        lines.append(f"Doppler beyond the profile's; max_doppler_hz: {doppler_hz:g} suits it")
    return lines


def _round_up(value: float) -> float:
    """Rounds up to two significant digits."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10**digits) / 10**digits, digits)


class FindingsHistory:
    """Summarises the findings of many packets, as a command does at the end of a reception.

    A single packet's levels follow the fading of the wanted signal, so the summary takes medians.
    """

    def __init__(self) -> None:
        self._packets = 0
        self._counts: Counter[str] = Counter()
        self._recent: dict[str, deque[dict[str, float]]] = {}

    def add(self, metadata: Mapping[str, Any]) -> None:
        """Takes one packet's metadata, whether or not it has findings."""
        self._packets += 1
        for keys in _KINDS:
            if keys[0] in metadata:
                self._counts[keys[0]] += 1
                recent = self._recent.setdefault(keys[0], deque(maxlen=_RECENT_PACKETS))
                recent.append({key: metadata[key] for key in keys})

    def typical(self) -> dict[str, float]:
        """Returns each kind of finding that over a tenth of the packets had.

        Its values are those of the recent packet with the median level, so they belong together.
        """
        report: dict[str, float] = {}
        for key, recent in list(self._recent.items()):
            if self._counts[key] > _LEAST_SHARE * self._packets:
                report |= sorted(recent.copy(), key=operator.itemgetter(key))[len(recent) // 2]
        return report
