"""A study: every combination of scenarios, systems and swept values that one command asks for."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..channels.custom_scenario import custom_scenario
from ..channels.files import OwnChannel
from ..errors import InputError
from ..receive.own_receiver import load_receiver
from . import sweep
from .burst_link import Traffic
from .fingerprint import input_tracker
from .journal import Journal
from .paper import paper_systems
from .search import Point, Row, Search
from .systems import System
from .workers import cluster_workers, local_workers

JOURNAL_NAME = "journal.txt"
_MAX_POINTS = 10_000  # More than this for one system is almost surely a mistyped range.


@dataclass(frozen=True)
class Study:
    """None among the channel's values keeps the scenario's own.

    If `systems` is None, each scenario gets the systems of the paper's figure. With `traffic`,
    `slots` counts whole bursts.
    """

    scenarios: Sequence[str]
    systems: Sequence[System] | None
    model: str | None
    delay_spreads_s: Sequence[float | None]
    dopplers_hz: Sequence[float | None]
    tsnrs_db: Sequence[float]
    fading: str
    impairments: tuple[tuple[str, Any], ...]
    mcs: int | None
    slots: int
    seed: int
    traffic: Traffic | None
    paths: OwnChannel | None = None

    def points(self) -> list[Point]:
        """Returns one point for each row. Values that give the same channel share a point."""
        count = len(self.delay_spreads_s) * len(self.dopplers_hz) * len(self.tsnrs_db)
        if count > _MAX_POINTS:
            raise InputError(
                f"{count:,} points for each system are over the limit of {_MAX_POINTS:,}"
            )
        points = []
        for name in self.scenarios:
            channels = dict.fromkeys(
                custom_scenario(
                    name, self.model, *values, self.fading, self.impairments, self.paths
                )
                for values in itertools.product(self.delay_spreads_s, self.dopplers_hz)
            )
            systems = self.systems or paper_systems(name)
            points += [
                Point(name, channel, system, tsnr_db, self.mcs, self.slots, self.seed, self.traffic)
                for system, channel, tsnr_db in itertools.product(systems, channels, self.tsnrs_db)
            ]
        return points


class Outcome(NamedTuple):
    rows: list[Row]
    reused_slots: int
    computed_slots: int


def load_own_receiver(name: str) -> None:
    """Loads and checks FILE.py:NAME, and records the files that it depends on."""
    with input_tracker().watching():
        load_receiver(name)


def run_points(
    points: Sequence[Point],
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> Outcome:
    """Simulates the points. With a `folder`, it resumes from there and writes the results there.

    `on_progress` gets the number of rows finished and of slots simulated since its last call.
    """
    searches = [Search(point) for point in points]
    outcome = run_searches(searches, folder, workers, scheduler, on_progress)
    rows = outcome.rows
    # A sweep may pass through the named scenario's values, and must still form one curve.
    if any(row["scenario"] == "custom" for row in rows):
        rows = [row | {"scenario": "custom"} for row in rows]
    if folder:
        from .results import write_results  # This imports matplotlib, which is slow.

        write_results(rows, folder)
    return outcome._replace(rows=rows)


def run_searches(
    searches: Sequence[sweep.Search],
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> Outcome:
    """Runs searches on local workers or on a cluster, with the journal in `folder` if given."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    journal = Journal(folder / JOURNAL_NAME if folder else None)
    pool = cluster_workers(scheduler) if scheduler else local_workers(workers)
    with pool as (executor, count):
        rows = sweep.sweep(searches, executor, count, journal, on_progress)
    return Outcome(rows, journal.reused_slots, journal.computed_slots)
