"""The streams between the blocks of the chain, each in whole slots."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...receive.schedule import Marks
from ...receive.statistics import row_size
from ...waveform.layout import slot_layout
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing
from .base import Port
from .tags import find_marks


class SlotPorts:
    """Ports of symbols are sized for a slot with no pilots, as a header may state any format."""

    def __init__(self, profile: Profile) -> None:
        points = profile.frames_per_slot * profile.carriers
        self.frames = self.symbols = Port(np.complex64, points)
        self.channel = Port(np.complex64, slot_timing(profile).terms * points)
        self.stats = Port(np.float32, row_size(profile))
        self.variance = Port(np.float32, points)


class SymbolInput:
    """Finds the slots in a block's input 0, where each has as many symbols as its burst states."""

    def __init__(self, block: Any, profile: Profile) -> None:
        self._block, self._profile = block, profile
        self.slot_symbols = slot_layout(profile.slot_format).symbols  # of the next slot

    def __call__(self, items: int, most: int) -> tuple[Marks, int]:
        """What the tags say of the next whole slots, and how many slots those are."""
        tagged = find_marks(self._block, self._profile, items, 1)
        starts, conditions, slots, at = {}, {}, 0, 0
        while slots < most:
            if burst := tagged.starts.get(at):
                slot_format = burst.slot_format(self._profile.slot_format)
                self.slot_symbols = slot_layout(slot_format).symbols
            if at + self.slot_symbols > items:
                break
            if burst:
                starts[slots] = burst
            if at in tagged.conditions:
                conditions[slots] = tagged.conditions[at]
            slots, at = slots + 1, at + self.slot_symbols
        return Marks(starts, conditions), slots


def fill_rows(rows: Array, values: Array) -> None:
    """Zeros stand for what a short slot lacks."""
    rows[:, : values.shape[1]], rows[:, values.shape[1] :] = values, 0
