"""The receiver of a link: a `Demodulator` that takes a radio's samples as they come.

    samples -> gathering -> synchroniser, FFT, estimator, equalizer -> decoder -> results
               └──────────────────── first stage ─────────────────┘  second stage

Once a burst's header has told its length, samples are gathered until the burst ends. Its code words
cannot be decoded sooner, and one call for many slots costs much less than a call for each. Each
stage may run in a thread of its own. The two take about equal time, mostly in kernels that release
the GIL, so they can use two cores.

The *backlog* is the duration of the samples that have been put in but are not through both stages.
As it grows, a receiver that must keep real time sheds work in this order:

1. Turbo passes that the profile and the MCS can do without.
2. All turbo passes.
3. The equalizer's iterations.
4. Whole bursts.
"""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..coding.mcs import MAX_MCS
from ..waveform.head import framed_samples
from ..waveform.profile import Profile
from .burst_result import BurstCollector, BurstResult
from .choice import usual_receiver
from .decode.packet_decoder import PacketDecoder
from .demodulator import Demodulator
from .pacing import Shedding
from .slot_receiver import SlotReceiver, SoftSlots

# Samples are gathered for no longer than this, which is a link's usual full burst.
MAX_GATHER_S = 0.010
# Optional turbo passes may delay a burst's result by this much, which is one more burst.
_MAX_SPARE_S = 0.010
# Only this much work beyond the allowed load is remembered, so that passes resume within about half
# a second after heavy traffic has ended.
_MAX_DEBT_S = 0.1
# A pass cannot be interrupted, so an optional one is made only on bursts of up to this many grid
# points. That is 20 slots of 48 subcarriers, on which a pass takes about `_MAX_SPARE_S`.
_MAX_OPTIONAL_POINTS = 20 * 14 * 48
# A thread that is asked to stop has at most one burst to finish.
_STOP_S = 1.0


class Pace(NamedTuple):
    """How a `ReceivePipeline` uses the processor. The default is exactly repeatable."""

    # Whether each stage has a thread of its own. Otherwise `put` does all the work.
    has_threads: bool = False
    # Whether work is shed as the backlog grows. That suits samples that cannot be made to wait.
    sheds: bool = False
    # Optional turbo passes are made while the whole receiver takes under this share of the time.
    turbo_load: float = 0.0


class _Equalized(NamedTuple):
    """What the first stage hands to the second."""

    runs: list[SoftSlots]
    # This is the index of the first sample that the first stage has not seen yet.
    end: int
    spent_s: float


class ReceivePipeline(Demodulator):
    """Call `put` with the samples and `take` for the results, both from the same thread."""

    def __init__(self, profile: Profile, antennas: int, pace: Pace) -> None:
        self._needs_turbo = usual_receiver(profile) == "turbo"
        receiver = "turbo" if pace.turbo_load else usual_receiver(profile)
        super().__init__(profile, receiver, antennas)
        self._pace = pace
        self._pacer = self._chain.packets.pacer
        # Each multiple of this in the backlog raises the level of shedding by one.
        self.backlog_limit_s = self._pacer.backlog_limit_s
        self._rate_hz = profile.sample_rate_hz
        # These count the samples that have been put in, and those that have left each stage.
        self.samples_put = 0
        self._samples_equalized = 0
        self.samples_decoded = 0
        self._gathered: list[Array] = []
        self._gathered_samples = 0
        self._wanted_samples = 0
        # Optional turbo passes may take this long now. It is wall time, so a busy host has less.
        self._spare_s = 0.0
        self._results: list[BurstResult] = []
        self._progress = threading.Condition()
        self._error: Exception | None = None
        self._is_closed = False
        self._queues: list[queue.SimpleQueue[Any]] = []
        self._threads: list[threading.Thread] = []
        self._to_equalizer: Callable[[Array], None] = self._equalize
        self._to_decoder: Callable[[_Equalized], None] = self._decode
        if pace.has_threads:
            # A `SlotReceiver` serves one thread, so the decoder gets its own for its retries.
            own = SlotReceiver(profile, receiver, antennas)
            self._chain.packets = PacketDecoder(own, receiver == "turbo", self._pacer)
            self._collector = BurstCollector(self._chain.packets, keep_symbols=False)
            self._to_equalizer = self._start("equalizer", self._equalize)
            self._to_decoder = self._start("decoder", self._decode)
        # Each burst of a link is one PDU.
        self._chain.packets.is_all_or_nothing = True

    @property
    def backlog_s(self) -> float:
        return (self.samples_put - self.samples_decoded) / self._rate_hz

    def put(self, samples: Array) -> None:
        """Takes `(antennas, n)` samples, which the caller must not change afterwards."""
        self.samples_put += samples.shape[1]
        self._to_equalizer(samples)

    def take(self, max_backlog_s: float = math.inf) -> list[BurstResult]:
        """Returns the new results, once the backlog is within a limit of `MAX_GATHER_S` or more."""
        with self._progress:
            while self.backlog_s > max_backlog_s and self._threads and not self._error:
                self._progress.wait()
            if self._error:
                raise self._error
            results = self._results
            self._results = []
        return results

    def shed_counts(self) -> dict[str, int]:
        """Returns `passes_shed`, `slots_hurried` and `bursts_shed`."""
        return dict(self._pacer.counts)

    def close(self) -> None:
        """Ends the threads. The samples that still wait are dropped."""
        self._is_closed = True
        for each in self._queues:
            each.put(None)
        while self._threads:
            self._threads.pop().join(_STOP_S)

    def _start(self, name: str, stage: Callable[[Any], None]) -> Callable[[Any], None]:
        """Starts a stage's thread, and returns the function that queues work for it."""
        waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def work() -> None:
            with self._reporting():
                while (item := waiting.get()) is not None and not self._is_closed:
                    stage(item)

        self._queues.append(waiting)
        self._threads.append(threading.Thread(target=work, name=name, daemon=True))
        self._threads[-1].start()
        return waiting.put

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Keeps a thread's exception, which `take` raises."""
        try:
            yield
        except Exception as error:
            with self._progress:
                self._error = error
                self._progress.notify()

    def _equalize(self, samples: Array) -> None:
        self._gathered.append(samples)
        self._gathered_samples += samples.shape[1]
        if self._gathered_samples < self._wanted_samples:
            return
        began_s = time.perf_counter()
        if len(self._gathered) > 1:
            samples = np.concatenate(self._gathered, axis=1)
        self._gathered = []
        self._gathered_samples = 0
        if self._pace.sheds:
            level = int(self.backlog_s / self.backlog_limit_s)
            self._pacer.shedding = Shedding(min(level, Shedding.BURSTS))
        runs = list(self._equalized(samples))
        self._samples_equalized += samples.shape[1]
        self._wanted_samples = self._rest_of_burst(runs[-1]) if runs else 0
        self._to_decoder(_Equalized(runs, self._samples_equalized, time.perf_counter() - began_s))

    def _rest_of_burst(self, soft: SoftSlots) -> int:
        """Returns how many samples to gather, given the last run that was equalized."""
        burst, first, slots = soft.run.segments[-1]
        if burst is None or first + slots == burst.slots:
            return 0
        rest = burst.sample + framed_samples(self._profile, burst) - self._samples_equalized
        return min(rest, int(MAX_GATHER_S * self._rate_hz))

    def _decode(self, batch: _Equalized) -> None:
        earned_s = self._pace.turbo_load * (batch.end - self.samples_decoded) / self._rate_hz
        self._spare_s = min(self._spare_s + earned_s - batch.spent_s, _MAX_SPARE_S)
        began_s = time.perf_counter()
        results = []
        for soft in batch.runs:
            self._pacer.allow_passes(self._time_for_passes_s(soft))
            results += self._collector(soft)
        self._spare_s = max(self._spare_s - (time.perf_counter() - began_s), -_MAX_DEBT_S)
        with self._progress:
            self._results += results
            self.samples_decoded = batch.end
            self._progress.notify()

    def _time_for_passes_s(self, soft: SoftSlots) -> float:
        """Returns how long turbo passes may take on the bursts of this run."""
        limit_s = self.backlog_limit_s
        left_s = limit_s - self.backlog_s if self._pace.sheds else math.inf
        bursts = [segment.burst for segment in soft.run.segments if segment.burst]
        if self._needs_turbo or any(burst.mcs > MAX_MCS for burst in bursts):
            return left_s
        slots = max((burst.slots for burst in bursts), default=0)
        if slots * self._profile.frames_per_slot * self._profile.carriers > _MAX_OPTIONAL_POINTS:
            return 0.0
        return min(self._spare_s, left_s - limit_s / 2)
