"""Assigns each slot of a stream to its burst, and groups the slots into runs of one format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..arrays import Array
from ..waveform.burst import Burst
from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile
from .conditions import Conditions
from .estimate.slot_estimator import new_choices, reuses_priors


class Marks(NamedTuple):
    """What the synchroniser reports about a batch of slots.

    Attributes:
        starts: The bursts that begin in the batch, by the index of their first slot.
        conditions: The conditions of the slots that were not clean, by row. A row is one slot at
            one antenna, and has the index `slot * antennas + antenna`.
    """

    starts: Mapping[int, Burst]
    conditions: Mapping[int, Conditions] = {}


class Segment(NamedTuple):
    """Consecutive slots of one burst.

    Attributes:
        burst: The burst, or None for slots that belong to no burst.
        first: The index of the segment's first slot within the burst.
        slots: The number of slots in the segment.
    """

    burst: Burst | None
    first: int
    slots: int


@dataclass
class Run:
    """Consecutive slots of one format, which the kernels process in one call.

    Attributes:
        slot_format: The grid and the pilots of every slot in the run.
        start: The index of the run's first slot within its batch.
        stop: The index after its last slot.
        segments: The parts of the run that belong to each burst, in order.
        is_long: Whether the channel has an echo beyond the profile's `max_delay_s`.
        conditions: As in `Marks`, but with rows counted from the start of the run.
        is_again: Whether these slots have been equalized before.
        antennas: The number of receive antennas.
        target: The error variance at which the equalizer stops, if not that of the burst's MCS.
        choices: For each segment, its rows and the priors that its burst's earlier slots chose. It
            is empty if the profile's slots are estimated independently.
    """

    slot_format: SlotFormat
    start: int
    stop: int
    segments: list[Segment]
    is_long: bool = False
    conditions: dict[int, Conditions] = field(default_factory=dict)
    is_again: bool = False
    antennas: int = 1
    target: float | None = None
    choices: list[tuple[slice, Array]] = field(default_factory=list)

    @property
    def rows(self) -> slice:
        """The run's place in its batch."""
        return slice(self.start, self.stop)

    def only(self, slot: int) -> "Run":
        """Returns a run for equalizing one of these slots again. It belongs to no burst."""
        return Run(
            self.slot_format,
            start=0,
            stop=1,
            segments=[Segment(None, 0, 1)],
            is_long=self.is_long,
            conditions=self.pick(self.conditions, slot, slot + 1),
            is_again=True,
            antennas=self.antennas,
        )

    def pick(
        self, by_row: Mapping[int, Conditions], start: int, stop: int
    ) -> dict[int, Conditions]:
        """Returns the conditions of slots `start` to `stop`, with rows counted from `start`."""
        if not by_row:
            return {}
        rows = range(start * self.antennas, stop * self.antennas)
        return {row - rows.start: by_row[row] for row in rows if row in by_row}


class Schedule:
    """Follows a stream of slots from batch to batch. A run has at most `longest` slots."""

    def __init__(self, profile: Profile, longest: int = 1 << 30, antennas: int = 1) -> None:
        self._profile = profile
        self._longest = longest
        self._antennas = antennas
        self._burst: Burst | None = None
        self._slot = 0  # This is the index of the next slot within the current burst.
        self._is_skipped = False
        self._reuses_priors = reuses_priors(profile)
        self._choices = new_choices(antennas)

    def __call__(self, marks: Marks, slots: int, skip: bool = False) -> list[Run]:
        """Returns the runs of the next `slots` slots.

        With `skip`, every burst that starts in this batch is left out, up to its last slot.
        """
        runs: list[Run] = []
        position = 0
        for edge in [*sorted(marks.starts), slots]:
            while position < edge and not self._is_skipped:
                position = self._add_segment(runs, position, edge, marks.conditions)
            position = edge
            if edge < slots:
                self._burst = marks.starts[edge]
                self._slot = 0
                self._is_skipped = skip
                self._choices = new_choices(self._antennas)
        if marks.conditions:
            for run in runs:
                run.conditions = run.pick(marks.conditions, run.start, run.stop)
        return runs

    def _add_segment(
        self, runs: list[Run], start: int, limit: int, conditions: Mapping[int, Conditions]
    ) -> int:
        """Adds slots from `start` to the last run or to a new one. Returns where they stop."""
        slot_format, count = self._next_format()
        found = conditions.get(start * self._antennas)
        is_long = found is not None and found.long_echo_s > 0
        run = runs[-1] if runs else None
        if not (
            run
            and run.slot_format == slot_format
            and run.is_long == is_long
            and run.stop == start < run.start + self._longest
        ):
            run = Run(slot_format, start, start, [], is_long, antennas=self._antennas)
            runs.append(run)
        run.stop = min(limit, start + count, run.start + self._longest)
        run.segments.append(Segment(self._burst, self._slot, run.stop - start))
        if self._reuses_priors:
            rows = slice(
                (start - run.start) * self._antennas, (run.stop - run.start) * self._antennas
            )
            # Slots outside any burst may each have another channel, so they share nothing.
            run.choices.append((rows, self._choices if self._burst else self._choices[:0]))
        self._slot += run.stop - start
        return run.stop

    def _next_format(self) -> tuple[SlotFormat, int]:
        """Returns the next slot's format, and how many slots share that format and its burst."""
        burst = self._burst
        if burst is None or self._slot >= burst.slots:
            self._burst = None
            return self._profile.slot_format, self._longest
        whole = burst.slot_format(self._profile.slot_format)
        remaining = burst.slots - self._slot
        cut = whole.frames - burst.last_frames(whole.frames)
        if not cut:
            return whole, remaining
        if remaining == 1:
            return whole._replace(cut=cut), 1
        return whole, remaining - 1
