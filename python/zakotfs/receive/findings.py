"""Findings: what users are told about interference, and about a channel beyond the profile."""

import functools
import math
import operator
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..waveform.profile import Profile
from ..waveform.timing import is_doubly_spread
from .conditions import Conditions
from .estimate.priors import doppler_bank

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
# A survey's delay, which includes a margin, is the synchroniser's echo again up to this multiple.
_SAME_ECHO = 1.25
# In Jakes' spectrum the largest Doppler shift is this many times the rms spread.
_JAKES_PEAK = math.sqrt(2)
# The Doppler spread measured over a few slots can read a fifth high, so a smaller excess is not
# reported.
_DOPPLER_MARGIN = 1.25
# The channel estimator has spectra up to 1.3 times the design Doppler for channels within the
# design, and from 1.4 times for those beyond it. This lies between them.
_WIDE_SPECTRUM = 1.37
# Over n frames, the beat between two paths moves the measured coherence by the order of 1 / n.
# The margin for that is this number over n, which was chosen by trial.
_COHERENCE_MARGIN = 4


class Evidence(NamedTuple):
    """What the findings for some slots rest on. A row is one slot at one antenna.

    Attributes:
        rows: The number of rows.
        frames: The number of frames in the slots.
        conditions: The conditions of each row that was not clean, with its received power.
        signal_power: The mean power of the wanted signal in a row.
        doppler_spread_hz: The rms Doppler spread that statistics.py measured.
        priors: The priors that the channel estimator chose. It is empty if they are unknown.
    """

    rows: int
    frames: int
    conditions: Sequence[tuple[Conditions, float]]
    signal_power: float
    doppler_spread_hz: float
    priors: Sequence[Array]


def findings(profile: Profile, evidence: Evidence) -> dict[str, float]:
    """Returns the findings for some slots. The result is empty on a clean channel."""
    report = {}
    if evidence.conditions:
        report = _narrowband(evidence) | _pulses(evidence)
        if depth := max(found.nulled for found, _ in evidence.conditions):
            report["nulled_db"] = 10 * math.log10(depth)
    found = [each for each, _ in evidence.conditions]
    # The synchroniser and the slots show a small excess best, but only a survey shows a large one.
    delay_s = max((each.long_echo_s for each in found), default=0)
    surveyed_s = max((each.needs_delay_s for each in found), default=0)
    if surveyed_s > _SAME_ECHO * delay_s:
        delay_s = surveyed_s
    doppler_hz = max((each.needs_doppler_hz for each in found), default=0)
    if _exceeds_doppler(profile, evidence):
        doppler_hz = max(doppler_hz, _JAKES_PEAK * evidence.doppler_spread_hz)
    if delay_s:
        report["needs_max_delay_s"] = _round_up(delay_s)
    if doppler_hz:
        report["needs_max_doppler_hz"] = _round_up(doppler_hz)
    return report


def _narrowband(evidence: Evidence) -> dict[str, float]:
    """Reports the narrowband interferer with the median power among the slots that had one.

    Each slot states the level over its own received power, which fades. So the level is first
    made absolute, and then compared with the signal's mean power over all of the slots.
    """
    powers = [(found.level * received, found) for found, received in evidence.conditions]
    powers = sorted((pair for pair in powers if pair[0] > 0), key=operator.itemgetter(0))
    if not powers:
        return {}
    power, found = powers[len(powers) // 2]
    return {
        "interference_db": 10 * math.log10(power / evidence.signal_power),
        "interference_hz": found.frequency_hz,
        "interference_width_hz": found.width_hz,
    }


def _pulses(evidence: Evidence) -> dict[str, float]:
    """Reports the mean power of the blanked samples, and the share of the time that they took."""
    duty = 0.0
    energy = 0.0
    for found, received in evidence.conditions:
        if found.blanked.size:
            share = float(found.blanked.mean())
            duty += share
            # The received power was measured after blanking, so it lacks that share.
            energy += share * found.pulse_level * received / max(1 - share, 0.1)
    if not energy > 0:
        return {}
    return {
        "pulse_db": 10 * math.log10(energy / duty / evidence.signal_power),
        "pulse_duty": duty / evidence.rows,
    }


def _exceeds_doppler(profile: Profile, evidence: Evidence) -> bool:
    """Returns whether the channel has Doppler shifts beyond the profile's limit, nu.

    The rms spread alone cannot tell. Two paths at +nu and -nu are within the limit, yet have the
    same spread as Jakes' spectrum at 1.4 nu. So a high spread needs one of two confirmations:

    - The channel estimator chose a spectrum wider than the limit in at least half of the slots.
    - The coherence between frames T apart is below cos(2 pi nu T). Those two paths give exactly
      that, and no spectrum within the limit gives less.
    """
    # The estimator allows for a twentieth of the spacing even if the profile states less.
    limit_hz = max(profile.max_doppler_hz, profile.spacing_hz / 20)
    if _JAKES_PEAK * evidence.doppler_spread_hz <= _DOPPLER_MARGIN * limit_hz:
        return False
    if is_doubly_spread(profile):
        # No spectrum within the limit has an rms spread beyond it.
        return evidence.doppler_spread_hz > limit_hz
    if evidence.priors:
        chosen = np.concatenate([priors["doppler_prior"].ravel() for priors in evidence.priors])
        if np.mean(_half_widths_hz(profile)[chosen] > _WIDE_SPECTRUM * limit_hz) >= 0.5:
            return True
    frame_s = profile.slot_samples / profile.frames_per_slot / profile.sample_rate_hz
    coherence = math.exp(-((2 * math.pi * evidence.doppler_spread_hz * frame_s) ** 2) / 2)
    least = math.cos(min(2 * math.pi * limit_hz * frame_s, math.pi))
    return coherence < least - _COHERENCE_MARGIN / evidence.frames


@functools.lru_cache(maxsize=16)
def _half_widths_hz(profile: Profile) -> Array:
    """Returns half the width of each Doppler spectrum among which the estimator chooses."""
    bank = doppler_bank(profile)
    return np.array([np.ptp(bank.dopplers_hz[spectrum > 0]) / 2 for spectrum in bank.spectra])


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
        lines.append(f"an echo beyond the profile's delay; it needs {delay_s * 1e6:g} us")
    if doppler_hz := report.get("needs_max_doppler_hz"):
        lines.append(f"Doppler beyond the profile's; it needs {doppler_hz:g} Hz")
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
