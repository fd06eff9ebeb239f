"""Searches for the effective spectral efficiency, over a system's settings and the MCS.

    SE = max (1 - BLER) * payload bits / (duration * bandwidth),  subject to BLER < 0.1

A search is a generator. It yields lists of trials and is sent their error counts, so it does not
know where they ran, or whether they came from a journal. The search uses one stream of seeds, and
its winner is measured on another, so that picking the luckiest does not bias the result.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import scipy.special

from ..channels.channel import Scenario
from ..channels.custom_scenario import scenario_name
from ..coding.mcs import MAX_MCS, mcs_parameters
from ..errors import InputError
from ..waveform.encoder import BurstEncoder
from ..waveform.profile import Profile
from .burst_link import Traffic
from .slot_link import Numerology, slot_rate
from .systems import System, describe, in_format3, numerologies
from .trial import Errors, Trial

FORMAT_VERSION = 1
BLER_LIMIT = 0.1  # This is the paper's limit on the block error rate.
# A trial of this size takes a fraction of a second, which is all that an interruption loses.
_TRIAL_SLOTS = 100
_TRIAL_BURSTS = 20
# The search spends at most this many slots on one setting and MCS. Near the limit, the BLER's
# standard deviation is then sqrt(0.1 * 0.9 / 1280) = 0.008.
_SEARCH_SLOTS = 1280
# A candidate is tried only if it would beat the best so far at a BLER of 3%.
_WORTH_TRYING = 0.97

_T = TypeVar("_T")
Steps = Generator[list[Trial], list[Errors], _T]
Row = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """What one row measures. An `mcs` of None is searched for. `traffic` makes `slots` bursts."""

    name: str
    scenario: Scenario
    system: System
    tsnr_db: float
    mcs: int | None
    slots: int
    seed: int
    traffic: Traffic | None = None


class _Choice(NamedTuple):
    numerology: Numerology
    mcs: int


def bler_interval(errors: int, slots: int) -> tuple[float, float]:
    """Returns the 95% Clopper-Pearson interval."""
    low = scipy.special.betaincinv(errors, slots - errors + 1, 0.025) if errors else 0
    high = scipy.special.betaincinv(errors + 1, slots - errors, 0.975) if errors < slots else 1
    return float(low), float(high)


class Search:
    """Finds and measures the best setting and MCS for one point."""

    def __init__(self, point: Point) -> None:
        self._point = point
        if point.traffic:
            point.system.check_real()
        self._options = numerologies(point.system, point.name, point.scenario, point.mcs is None)
        if point.traffic and point.traffic.burst_format == 3:
            # Only a profile that asks for format 3 sends it.
            self._options = in_format3(self._options)
        self._passed: dict[_Choice, float] = {}  # Each value is the measured efficiency.

    def run(self) -> Steps[Row]:
        """Yields trials until it can return the point's row."""
        point = self._point
        if point.mcs is not None:
            choice = yield from self._best_setting(point.mcs)
            errors = yield from self._measure(choice, 1, 0, point.slots)
            return self._row(choice, errors, self._rate(choice))
        for numerology in self._options:
            yield from self._climb(numerology)
        tried: set[_Choice] = set()
        while True:
            lowest = _Choice(self._options[0], 0)
            choice = max(self._passed or [lowest], key=lambda c: self._passed.get(c, 0))
            tried.add(choice)
            errors = yield from self._measure(choice, len(tried), 0, point.slots)
            if errors.failed < BLER_LIMIT * point.slots:
                return self._row(choice, errors, self._rate(choice))
            self._passed.pop(choice, None)
            lower = _Choice(choice.numerology, choice.mcs - 1)
            if lower.mcs >= 0 and lower not in tried:
                self._passed.setdefault(lower, self._rate(lower) * (1 - BLER_LIMIT / 2))
            if not self._passed:
                return self._row(choice, errors, 0.0)

    def _rate(self, choice: _Choice) -> float:
        """Returns the b/s/Hz without errors, or 0 if the slot is too short for this MCS."""
        numerology = choice.numerology
        traffic = self._point.traffic
        try:
            if traffic and isinstance(numerology, Profile):
                return traffic.rate(numerology, choice.mcs)
            return slot_rate(*choice)
        except InputError:
            return 0.0

    def _best_setting(self, mcs: int) -> Steps[_Choice]:
        """Returns the setting that does best at one MCS, preferring those under the BLER limit."""
        choices = [_Choice(numerology, mcs) for numerology in self._options]
        if len(choices) == 1:
            return choices[0]
        scores = {}
        for choice in choices:
            bler = yield from self._judge(choice)
            scores[choice] = (bler < BLER_LIMIT, (1 - bler) * self._rate(choice))
        return max(scores, key=scores.__getitem__)

    def _climb(self, numerology: Numerology) -> Steps[None]:
        """Finds one setting's highest MCS under the limit, among those that could win."""
        best = max(self._passed.values(), default=0.0)
        ladder = [_Choice(numerology, mcs) for mcs in range(MAX_MCS + 1)]
        ladder = [choice for choice in ladder if self._rate(choice) * _WORTH_TRYING > best]
        # The step at `low` is known to pass, and the step at `high` to fail.
        low = -1
        high = len(ladder)
        while high - low > 1:
            # The first setting is bisected. A later one rarely wins by much, so it climbs by steps.
            step = low + 1 if best else (low + high) // 2
            if (yield from self._passes(ladder[step])):
                low = step
            else:
                high = step
        # The next modulation starts at the same rate with a stronger code, and may do better.
        if (
            high + 1 < len(ladder)
            and len({mcs_parameters(c.mcs)[0] for c in ladder[high : high + 2]}) > 1
        ):
            for choice in ladder[high + 1 :]:
                if not (yield from self._passes(choice)):
                    break

    def _passes(self, choice: _Choice) -> Steps[bool]:
        bler = yield from self._judge(choice)
        if bler < BLER_LIMIT:
            self._passed[choice] = (1 - bler) * self._rate(choice)
        return bler < BLER_LIMIT

    def _judge(self, choice: _Choice) -> Steps[float]:
        """Returns the BLER. The slots double until it is two deviations away from the limit."""
        most = min(max(self._point.slots, 40), _SEARCH_SLOTS)
        errors = 0
        slots = 0
        while slots < most:
            more = min(slots or 20, most - slots)
            errors += (yield from self._measure(choice, 0, slots, more)).failed
            slots += more
            spread = math.sqrt(slots * BLER_LIMIT * (1 - BLER_LIMIT))
            if abs(errors - BLER_LIMIT * slots) > 2 * spread + 0.5:
                break
        return errors / slots

    def _measure(self, choice: _Choice, stream: int, first: int, count: int) -> Steps[Errors]:
        point = self._point
        most = _TRIAL_BURSTS if point.traffic else _TRIAL_SLOTS
        common = (
            point.scenario,
            choice.numerology,
            point.system.receiver,
            point.traffic,
            point.tsnr_db,
            choice.mcs,
        )
        errors = yield [
            Trial(
                *common,
                point.seed,
                stream,
                start,
                min(most, first + count - start),
                point.mcs is not None and stream > 0,
            )
            for start in range(first, first + count, most)
        ]
        return Errors.total(errors)

    def _row(self, choice: _Choice, errors: Errors, rate: float) -> Row:
        point = self._point
        scenario = point.scenario
        bler = errors.failed / point.slots
        low, high = bler_interval(errors.failed, point.slots)
        return {
            "scenario": scenario_name(point.name, scenario),
            "waveform": point.system.waveform,
            "receiver": point.system.receiver,
            "tsnr_db": point.tsnr_db,
            "mcs": choice.mcs,
            "slots": point.slots,
            "bler": bler,
            "se": (1 - bler) * rate,
            "bler_low": low,
            "bler_high": high,
            "se_low": (1 - high) * rate,
            "se_high": (1 - low) * rate,
            "ber": errors.bit_errors / errors.bits if errors.bits else None,
            "system": point.system.label,
            "settings": describe(choice.numerology),
            **scenario.labels,
            "antennas": scenario.antennas,
            "seed": point.seed,
            "format_version": FORMAT_VERSION,
            "sync": "real" if point.traffic else "ideal",
            **self._burst_keys(choice, errors),
        }

    def _burst_keys(self, choice: _Choice, errors: Errors) -> Row:
        traffic = self._point.traffic
        if not (traffic and isinstance(choice.numerology, Profile)):
            return {}
        encoder = BurstEncoder(choice.numerology, traffic.burst_format)
        return {
            "packet_bytes": traffic.packet_bytes,
            "burst_format": encoder.format_at(choice.mcs),
            "low_papr": traffic.low_papr,
            "heads_missed": errors.missed,
        }
