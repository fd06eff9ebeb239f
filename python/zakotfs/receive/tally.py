"""Accumulates the measurements and channel conditions of consecutive slots of one burst."""

from ..waveform.burst import Burst
from ..waveform.profile import Profile
from .conditions import Conditions
from .findings import findings
from .slot_receiver import SoftSlots
from .statistics import slot_measures, summarise


class Tally:
    """The slots that one report covers: a whole burst, or the part that completed some packets."""

    def __init__(self, profile: Profile, antennas: int) -> None:
        self._profile = profile
        self._antennas = antennas
        self._measures: list[list[float]] = []
        self._conditions: list[Conditions] = []

    @property
    def slots(self) -> int:
        return len(self._measures)

    def add(self, soft: SoftSlots, rows: range) -> None:
        """Adds the slots `rows` of `soft`."""
        self._measures += slot_measures(soft.statistics[rows.start : rows.stop])
        if soft.run.conditions:
            self._conditions += soft.run.pick(soft.run.conditions, rows.start, rows.stop).values()

    def means(self) -> list[float]:
        """Returns the mean of `slot_measures` over the slots."""
        return [sum(column) / self.slots for column in zip(*self._measures, strict=True)]

    def summarise(self, burst: Burst) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the measurements and the findings. There must be at least one slot."""
        rows = self.slots * self._antennas
        drift_hz = sum(found.drift_hz for found in self._conditions) / rows
        measured = summarise(self._profile, self._measures, burst.cfo_hz + drift_hz)
        found = findings(self._profile, self._conditions, rows, measured["doppler_spread_hz"])
        return measured, found
