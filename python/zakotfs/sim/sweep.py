"""Runs many searches side by side. Their results do not depend on the workers or their order."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Protocol

from .fingerprint import Inputs
from .journal import Journal
from .search import Row, Steps
from .trial import Errors, Trial
from .workers import run_trial

# Several trials are queued for each worker, so that none waits while a result is handled.
_TRIALS_PER_WORKER = 3


class Search(Protocol):
    """Anything that finds one row of results by asking for trials."""

    def run(self) -> Steps[Row]: ...


class _Task:
    """A search, and the trials that it is waiting for."""

    def __init__(self, search: Search) -> None:
        self.steps = search.run()
        self.trials = next(self.steps)
        self.missing = 0
        self.row: Row = {}


def sweep(
    searches: Sequence[Search],
    executor: Executor,
    workers: int,
    journal: Journal,
    on_progress: Callable[[int, int], None] = lambda rows, slots: None,
) -> list[Row]:
    """Returns a row for each search. `on_progress` is told of new rows and simulated slots."""
    tasks = [_Task(search) for search in searches]
    unstarted = deque(tasks)
    queued: deque[tuple[_Task, Trial]] = deque()
    running: dict[Future[tuple[Errors, Inputs]], tuple[_Task, Trial]] = {}

    def advance(task: _Task) -> None:
        """Feeds a task from the journal until it ends or needs trials that are not there."""
        while True:
            known = [journal.get(trial) for trial in task.trials]
            wanted = [
                trial for trial, errors in zip(task.trials, known, strict=True) if errors is None
            ]
            if wanted:
                task.missing = len(wanted)
                queued.extend((task, trial) for trial in wanted)
                return
            try:
                task.trials = task.steps.send([errors for errors in known if errors is not None])
            except StopIteration as end:
                task.row = end.value
                on_progress(1, 0)
                return

    while unstarted or queued or running:
        while len(running) < _TRIALS_PER_WORKER * workers and (queued or unstarted):
            if queued:
                task, trial = queued.popleft()
                running[executor.submit(run_trial, trial)] = task, trial
            else:
                advance(unstarted.popleft())
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            task, trial = running.pop(future)
            journal.add(trial, *future.result())
            on_progress(0, trial.count)
            task.missing -= 1
            if not task.missing:
                advance(task)
    return [task.row for task in tasks]
