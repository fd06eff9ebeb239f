"""Findings: what users are told about interference, and about a channel beyond the profile."""

import math
from collections.abc import Sequence

from ..waveform.profile import Profile
from .conditions import Conditions

FINDINGS = (
    "interference_db",
    "interference_hz",
    "interference_width_hz",
    "pulse_db",
    "pulse_duty",
    "nulled_db",
    "needs_max_delay_s",
    "needs_max_doppler_hz",
)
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
