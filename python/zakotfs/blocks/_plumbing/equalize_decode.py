"""The last four blocks of the receive chain as one, which saves their buffers and copies."""

import os

import numpy as np

from ...arrays import Array
from ...receive.chain import ReceiveChain
from ...receive.schedule import Marks
from ...receive.slot_receiver import Receiver, SoftSlots
from ...waveform.profile import Profile
from ...waveform.timing import learns_delay_profile
from .base import Port, batch_slots
from .monitoring import OnSnapshot, SnapshotPublisher
from .packet_sink import OnPacket, PacketSink, block_pacer
from .tags import find_marks

# The decoder and the synchroniser have one thread each, and cannot keep more equalizers busy.
_MAX_EQUALIZER_THREADS = 4


def _equalizer_threads(profile: Profile, antennas: int) -> int:
    """Returns how many extra threads should equalize ahead of the decoder.

    They cost about a sixth more CPU time. On two cores, of which the blocks upstream use part of
    one, that pays only where a second antenna or a doubly spread channel multiplies that work.
    """
    cores = len(os.sched_getaffinity(0))
    is_costly = antennas > 1 or learns_delay_profile(profile)
    if cores > 2 or (cores == 2 and is_costly):
        return min(cores, _MAX_EQUALIZER_THREADS)
    return 0


class equalize_decode(PacketSink):
    """Does the work of the blocks from `dfzt_postprocessor` to `packet_decoder`."""

    def __init__(
        self,
        profile: Profile,
        receiver: Receiver,
        live: bool,
        on_packet: OnPacket | None,
        on_snapshot: OnSnapshot | None,
        antennas: int,
    ) -> None:
        threads = _equalizer_threads(profile, antennas)
        self._chain = ReceiveChain(
            profile, receiver, antennas, helpers=threads, pacer=block_pacer(profile, live)
        )
        slot = Port(np.complex64, antennas * profile.frames_per_slot * profile.carriers)
        super().__init__(profile, [slot], self._chain.packets, on_packet)
        self._snapshots = SnapshotPublisher(self, self._chain.slots, on_snapshot)
        self._antennas = antennas
        self._batch = batch_slots(profile)
        self._shape = (-1, antennas, profile.frames_per_slot, profile.carriers)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (waiting,) = self.whole_units(inputs, outputs)
        # Taking one batch at a time frees buffer space for the blocks upstream sooner.
        carriers = waiting[: self._batch]
        slots, slot_items = carriers.shape
        marks = find_marks(self, self._profile, slots, slot_items, self._antennas)
        self._keep_pace(len(waiting), slots, marks)
        is_more = len(waiting) > slots
        self._chain.feed(
            carriers.reshape(self._shape), marks, self._deliver, self._observe, is_more
        )
        return self.advance(slots)

    def stop(self) -> bool:
        try:
            # An empty batch decodes the slots that the equalizer threads still hold.
            self._chain.feed(np.empty(0), Marks({}), self._deliver, self._observe)
        except Exception as error:
            self.fail(error)
        return super().stop()

    def _observe(self, soft: SoftSlots) -> None:
        self._advance_clock(soft.run)
        if soft.frames is not None and soft.estimate:
            self._snapshots.offer(soft.run, soft.frames, soft.estimate)
