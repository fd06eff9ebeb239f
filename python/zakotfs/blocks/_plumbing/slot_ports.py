"""The streams between the separate blocks. Each of them moves in whole slots."""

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
    """The ports for one profile. Frames, channel and statistics carry each antenna in turn.

    The ports for symbols and variances are sized for a slot without pilots, because a burst's
    header may state any slot format.
    """

    def __init__(self, profile: Profile, antennas: int = 1) -> None:
        points = profile.frames_per_slot * profile.carriers
        self.frames = Port(np.complex64, antennas * points)
        self.channel = Port(np.complex64, antennas * slot_timing(profile).terms * points)
        self.stats = Port(np.float32, antennas * row_size(profile))
        self.symbols = Port(np.complex64, points)
        self.variance = Port(np.float32, points)


class SymbolInput:
    """Finds the slots in a block's input 0, where the symbols in a slot depend on its burst.

    The `conditions` tag of a slot's antenna number a is on the slot's symbol number a.
    """

    def __init__(self, block: Any, profile: Profile, antennas: int) -> None:
        self._block = block
        self._profile = profile
        self._antennas = antennas
        self.next_slot_symbols = slot_layout(profile.slot_format).symbols

    def __call__(self, items: int, max_slots: int) -> tuple[Marks, int]:
        """Returns the tags of the whole slots among the next `items`, and the number of slots."""
        by_symbol = find_marks(self._block, self._profile, items, 1)
        starts = {}
        conditions = {}
        slots = 0
        offset = 0
        while slots < max_slots:
            burst = by_symbol.starts.get(offset)
            if burst:
                slot_format = burst.slot_format(self._profile.slot_format)
                self.next_slot_symbols = slot_layout(slot_format).symbols
            if offset + self.next_slot_symbols > items:
                break
            if burst:
                starts[slots] = burst
            for antenna in range(self._antennas):
                found = by_symbol.conditions.get(offset + antenna)
                if found is not None:
                    conditions[slots * self._antennas + antenna] = found
            slots += 1
            offset += self.next_slot_symbols
        return Marks(starts, conditions), slots


def fill_rows(rows: Array, values: Array) -> None:
    """Copies `values` to the start of each row. Zeros stand for what a short slot lacks."""
    rows[:, : values.shape[1]] = values
    rows[:, values.shape[1] :] = 0
