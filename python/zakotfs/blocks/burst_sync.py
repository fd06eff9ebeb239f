from collections import Counter

import numpy as np
from gnuradio import gr

from ..arrays import Array
from ..receive.slot_receiver import check_antennas
from ..receive.sync.synchronizer import Synchronizer
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port, batch_slots
from ._plumbing.stall_watch import note_output
from ._plumbing.tags import add_burst, add_conditions, add_slot_lengths


class burst_sync(Block):
    """Samples to the frames of each burst's slots, as vectors for the stock FFT.

    It reads the header, removes DC, carrier offset, interference and prefixes, and follows the
    sample clock. With two `antennas` each slot comes out twice in a row, once from each input.
    """

    def __init__(self, profile: ProfileLike = DEFAULT_PROFILE, antennas: int = 1) -> None:
        self._profile = profile = load_profile(profile)
        self._antennas = antennas = check_antennas(antennas)
        slot = Port(np.complex64, antennas * profile.frames_per_slot, profile.fft_size)
        super().__init__([Port(np.complex64)] * antennas, [slot], batch_slots(profile))
        self.set_relative_rate(slot.items, 2 * profile.slot_samples)  # asks for a long input buffer
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._synchronize = Synchronizer(profile, antennas)
        self._earlier: Counter[str] = Counter()

    def stats(self) -> dict[str, int]:
        """`samples`, `bursts_detected`, and `headers_failed` among those."""
        return {key: count + self._earlier[key] for key, count in self._synchronize.stats().items()}

    def start(self) -> bool:
        if self._synchronize.stats()["samples"]:
            self._earlier = Counter(self.stats())
            self._synchronize = Synchronizer(self._profile, self._antennas)
        return super().start()

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, antennas = self._profile.frames_per_slot, self._antennas
        count = min(map(len, inputs))
        consumed, slots, marks = self._synchronize([each[:count] for each in inputs], outputs[0])
        add_slot_lengths(self, slots * antennas, frames)
        if slots and not self.stock_neighbours:
            note_output(self, "receive", self._profile.carriers)
        first = self.gateway.nitems_written(0)
        for slot, burst in marks.starts.items():
            add_burst(self, first + slot * antennas * frames, burst)
        for row, conditions in marks.conditions.items():
            add_conditions(self, first + row * frames, conditions)
        return self.advance_items([consumed] * antennas, [slots * antennas * frames])
