"""The receive chain after the FFT: from carriers to packets.

`Demodulator`, the `receiver` block, the simulator and the benchmarks all go through it.
"""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from ..arrays import Array
from ..waiting import shows_progress
from ..waveform.profile import Profile
from .decode.packet_decoder import Packet, PacketDecoder
from .estimate.interface import Estimator
from .pacing import Pacer, Shedding
from .schedule import Marks, Run, Schedule
from .slot_receiver import Receiver, SlotReceiver, SoftSlots, frames_of

# A run of this many grid points takes about 3 MB with its channel estimate, so it stays in the
# CPU's cache from one stage to the next.
_RUN_POINTS = 70_000
# Any solution meets this target for the error variance, so the equalizer keeps its first one.
_ANY_VARIANCE = 1e6
Observer = Callable[[SoftSlots], None]


class ReceiveChain:
    """A `SlotReceiver` and the `PacketDecoder` after it.

    `helpers` is the number of worker threads. They estimate and equalize ahead, while the caller's
    thread decodes the slots in order. `estimator` replaces the receiver's own channel estimator.
    """

    @shows_progress()
    def __init__(
        self,
        profile: Profile,
        receiver: Receiver,
        antennas: int = 1,
        estimator: Estimator | None = None,
        helpers: int = 0,
        pacer: Pacer | None = None,
    ) -> None:
        self._pacer = pacer or Pacer(profile)

        def stages() -> SlotReceiver:
            return SlotReceiver(profile, receiver, antennas, estimator).prepare(self._pacer.live)

        self.slots = stages()
        self.packets = PacketDecoder(self.slots, receiver == "turbo", self._pacer)
        points = antennas * profile.frames_per_slot * profile.carriers
        self._schedule = Schedule(profile, max(_RUN_POINTS // points, 1), antennas)
        # A custom receiver's functions must see the slots in order, so it gets no workers.
        self._helpers = helpers if isinstance(receiver, str) else 0
        self._pool = ThreadPoolExecutor(self._helpers) if self._helpers else None
        self._idle: queue.SimpleQueue[SlotReceiver] = queue.SimpleQueue()
        for _ in range(self._helpers):
            self._idle.put(stages())
        self._pending: deque[Future[SoftSlots]] = deque()
        # This is set once the channel of the run that was submitted last has been estimated.
        self._estimated = threading.Event()
        self._estimated.set()

    def __call__(
        self,
        carriers: Array,
        marks: Marks,
        observe: Observer = lambda soft: None,
    ) -> list[Packet]:
        """Takes carriers `(slots, antennas, F, K)`, and returns the packets that they complete.

        `observe` is shown each run of equalized slots before that is decoded.
        """
        packets: list[Packet] = []
        self.feed(carriers, marks, packets.extend, observe)
        return packets

    def feed(
        self,
        carriers: Array,
        marks: Marks,
        deliver: Callable[[list[Packet]], None],
        observe: Observer = lambda soft: None,
        is_more: bool = False,
    ) -> None:
        """Like the plain call, but passes each run's packets to `deliver` as soon as they decode.

        `is_more` promises another call. The last runs then stay with the workers until that call.
        """
        runs = self._runs(marks, len(carriers))
        deferred = min(self._helpers, len(runs)) if is_more else 0
        for index, run in enumerate(runs):
            run_carriers = carriers[run.rows]
            if index >= len(runs) - deferred:
                run_carriers = run_carriers.copy()  # The caller may reuse its buffer meanwhile.
            if self._pool and (self._pending or len(runs) > 1):
                self._pending.append(self._submit(self._pool, run, run_carriers))
            else:
                soft = self.slots(run, run_carriers)
                observe(soft)
                deliver(self.packets(soft))
        while len(self._pending) > deferred:
            soft = self._pending.popleft().result()
            observe(soft)
            deliver(self.packets(soft))

    def equalize(self, carriers: Array, marks: Marks) -> Iterator[SoftSlots]:
        """Runs the first half alone, in this thread. The caller passes each run to `packets`."""
        for run in self._runs(marks, len(carriers)):
            yield self.slots(run, carriers[run.rows])

    def _runs(self, marks: Marks, slots: int) -> list[Run]:
        """Schedules a batch of slots, and leaves out the work that the pacer sheds."""
        shedding = self._pacer.shedding
        counts = self._pacer.counts
        runs = self._schedule(marks, slots, skip=shedding == Shedding.BURSTS)
        if shedding == Shedding.BURSTS:
            counts["bursts_shed"] += len(marks.starts)
        if shedding >= Shedding.ITERATIONS:
            for run in runs:
                run.target = _ANY_VARIANCE
                counts["slots_hurried"] += run.stop - run.start
        return runs

    def _submit(self, pool: ThreadPoolExecutor, run: Run, carriers: Array) -> Future[SoftSlots]:
        previous = self._estimated
        self._estimated = threading.Event()
        try:
            return pool.submit(self._in_helper, run, carriers, previous, self._estimated)
        except RuntimeError:  # A pool takes no work once the interpreter is shutting down.
            done: Future[SoftSlots] = Future()
            done.set_result(self._in_helper(run, carriers, previous, self._estimated))
            return done

    def _in_helper(
        self, run: Run, carriers: Array, previous: threading.Event, estimated: threading.Event
    ) -> SoftSlots:
        receiver = self._idle.get()
        try:
            frames = frames_of(run, carriers)
            # A run that continues a burst reuses the priors of the run before it. Waiting for
            # those makes the result independent of how the threads are scheduled.
            if run.choices and run.segments[0].first:
                previous.wait()
            analysis = receiver.analyse(run, frames)
            estimated.set()
            return receiver.first_try(run, frames, *analysis)
        finally:
            estimated.set()
            self._idle.put(receiver)
