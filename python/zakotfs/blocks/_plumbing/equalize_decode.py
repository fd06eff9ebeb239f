"""The last four blocks of the chain as one, which spares `receiver` their buffers and copies."""

import os

import numpy as np

from ...arrays import Array
from ...receive.chain import ReceiveChain
from ...receive.schedule import Marks
from ...receive.slot_receiver import Receiver, SoftSlots
from ...waveform.profile import Profile
from .base import Port, batch_slots
from .monitoring import OnSnapshot, Pictures
from .packet_sink import OnPacket, PacketSink, block_pacer
from .tags import find_marks

_MAX_HELPERS = 4  # the decoder and the synchroniser, one thread each, keep up with no more
_ONE_THREAD_HZ = 20e6  # the sample rate that this block alone can take in fast fading


def _helpers(rate_hz: float, live: bool) -> int:
    """They take a tenth more CPU time. With no core to spare, only real time is worth that."""
    cores = len(os.sched_getaffinity(0))
    is_worth = cores > 2 or (cores == 2 and (live or rate_hz > _ONE_THREAD_HZ))
    return min(cores, _MAX_HELPERS) * is_worth


class equalize_decode(PacketSink):
    """`dfzt_postprocessor`, `dd_pilot_estimator`, `dd_equalizer` and `packet_decoder`."""

    def __init__(
        self,
        profile: Profile,
        receiver: Receiver,
        live: bool,
        on_packet: OnPacket | None,
        on_snapshot: OnSnapshot | None,
        antennas: int,
    ) -> None:
        helpers = _helpers(antennas * profile.sample_rate_hz, live)
        self._chain = chain = ReceiveChain(
            profile, receiver, antennas, helpers=helpers, pacer=block_pacer(profile, live)
        )
        slot = Port(np.complex64, antennas * profile.frames_per_slot * profile.carriers)
        super().__init__([slot], chain.packets, on_packet)
        self._pictures = Pictures(self, chain.slots, on_snapshot)
        self._profile = profile
        self._batch = batch_slots(profile)
        self._shape = (-1, antennas, profile.frames_per_slot, profile.carriers)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (waiting,) = self.whole_units(inputs, outputs)
        carriers = waiting[: self._batch]  # not all, so that the blocks before have room meanwhile
        marks = find_marks(self, self._profile, len(carriers), carriers.shape[1], self._shape[1])
        self._keep_pace(len(waiting), len(carriers), marks)
        is_more = len(waiting) > len(carriers)
        self._chain.feed(carriers.reshape(self._shape), marks, self._deliver, self._show, is_more)
        return self.advance(len(carriers))

    def stop(self) -> bool:
        try:
            self._chain.feed(np.empty(0), Marks({}), self._deliver)  # what the helpers still have
        except Exception as error:
            self.fail(error)
        return super().stop()

    def _show(self, soft: SoftSlots) -> None:
        if soft.frames is not None and soft.estimate:
            self._pictures.offer(soft.run, soft.frames, soft.estimate)
