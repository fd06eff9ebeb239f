"""The one place that wires the receive chain, from carriers to packets.

`Demodulator`, the `receiver` block, the simulator and the benchmarks all go through it.
"""

import queue
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from ..arrays import Array
from ..waveform.profile import Profile
from .decode.packet_decoder import Packet, PacketDecoder
from .estimate.interface import Estimator
from .pacing import Pacer, Shedding
from .schedule import Marks, Run, Schedule
from .slot_receiver import Receiver, SlotReceiver, SoftSlots

_RUN_POINTS = 70_000  # with their channel about 3 MB, which stays in cache from stage to stage
_ANY_VARIANCE = 1e6  # at which the equalizer keeps its first solution
Observer = Callable[[SoftSlots], None]


class ReceiveChain:
    """A `SlotReceiver` and the `PacketDecoder` after it.

    With `helpers`, so many threads equalize ahead while the caller's thread decodes, in order.
    """

    def __init__(
        self,
        profile: Profile,
        receiver: Receiver,
        antennas: int = 1,
        estimator: Estimator | None = None,
        helpers: int = 0,
        pacer: Pacer | None = None,
    ) -> None:
        self._pacer = pacer = pacer or Pacer(profile)

        def stages() -> SlotReceiver:
            return SlotReceiver(profile, receiver, antennas, estimator).prepare(pacer.live)

        self.slots = stages()
        self.packets = PacketDecoder(self.slots, receiver == "turbo", pacer)
        points = antennas * profile.frames_per_slot * profile.carriers
        self._schedule = Schedule(profile, max(_RUN_POINTS // points, 1), antennas)
        self._helpers = helpers * isinstance(receiver, str)  # a user's functions see slots in order
        self._pool = ThreadPoolExecutor(self._helpers) if self._helpers else None
        self._idle: queue.SimpleQueue[SlotReceiver] = queue.SimpleQueue()
        for _ in range(self._helpers):
            self._idle.put(stages())
        self._pending: deque[Future[SoftSlots]] = deque()

    def __call__(
        self,
        carriers: Array,
        marks: Marks,
        observe: Observer = lambda soft: None,
    ) -> list[Packet]:
        """The packets that the next slots complete, from `(slots, antennas, F, K)`."""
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
        """The same, with each run's packets delivered as soon as they are known.

        If another call is sure to follow, `is_more` leaves the helpers the last runs until then.
        """
        runs = self._runs(marks, len(carriers))
        left = min(self._helpers * is_more, len(runs))
        for index, run in enumerate(runs):
            own = carriers[run.rows].copy() if index >= len(runs) - left else carriers[run.rows]
            if self._pool and (self._pending or len(runs) > 1):
                self._pending.append(self._submit(self._pool, run, own))
            else:
                observe(soft := self.slots(run, own))
                deliver(self.packets(soft))
        while len(self._pending) > left:
            observe(soft := self._pending.popleft().result())
            deliver(self.packets(soft))

    def equalize(self, carriers: Array, marks: Marks) -> Iterator[SoftSlots]:
        """Runs the first half alone, in this thread. The caller passes each run to `packets`."""
        for run in self._runs(marks, len(carriers)):
            yield self.slots(run, carriers[run.rows])

    def _runs(self, marks: Marks, slots: int) -> list[Run]:
        shedding, counts = self._pacer.shedding, self._pacer.counts
        runs = self._schedule(marks, slots, skip=shedding == Shedding.BURSTS)
        if shedding == Shedding.BURSTS:
            counts["bursts_shed"] += len(marks.starts)
        for run in runs if shedding >= Shedding.ITERATIONS else ():
            run.target = _ANY_VARIANCE
            counts["slots_hurried"] += run.stop - run.start
        return runs

    def _submit(self, pool: ThreadPoolExecutor, run: Run, carriers: Array) -> Future[SoftSlots]:
        try:
            return pool.submit(self._in_helper, run, carriers)
        except RuntimeError:  # a pool takes no work once Python is ending
            done: Future[SoftSlots] = Future()
            done.set_result(self.slots(run, carriers))
            return done

    def _in_helper(self, run: Run, carriers: Array) -> SoftSlots:
        receiver = self._idle.get()
        try:
            return receiver(run, carriers)
        finally:
            self._idle.put(receiver)
