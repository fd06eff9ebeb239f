"""The stream tags that our blocks exchange. docs/blocks.md lists them."""

from typing import Any

import numpy as np
import pmt

from ...receive.conditions import Conditions
from ...receive.schedule import Marks
from ...waveform.burst import Burst
from ...waveform.header import unpack_header
from ...waveform.profile import Profile
from .pdus import make_vector, vector_bytes

SLOT_LENGTH_KEY = "slot_len"
SLOT_LENGTH = pmt.intern(SLOT_LENGTH_KEY)
BURST = pmt.intern("burst")
_NUMBERS = len(Conditions._fields) - 1  # those of a conditions tag before its arrays
_GRID = pmt.intern("grid")
CONDITIONS = pmt.intern("conditions")
START_OF_BURST = pmt.intern("tx_sob")
END_OF_BURST = pmt.intern("tx_eob")
PACKET_LENGTH = pmt.intern("packet_len")
TRANSMIT_TIME = pmt.intern("tx_time")
BURST_SAMPLES = pmt.intern("burst_samples")
SIGNAL_POWER = pmt.intern("signal_power")


def add_burst(block: Any, offset: int, burst: Burst) -> None:
    """Tags output 0 with (mcs, length, slots, cfo_hz, sample), and format 2's header after that."""
    values = [
        pmt.from_long(burst.mcs),
        pmt.from_long(burst.length),
        pmt.from_long(burst.slots),
        pmt.from_double(burst.cfo_hz),
        pmt.from_long(burst.sample),
    ]
    if burst.header:
        packed = burst.header.pack()
        values.append(pmt.init_u8vector(len(packed), list(packed)))
    block.gateway.add_item_tag(0, offset, BURST, pmt.make_tuple(*values))


def find_bursts(block: Any, profile: Profile, slots: int, slot_items: int) -> dict[int, Burst]:
    """The bursts that start in the next `slots` slots of input 0, by slot."""
    first = block.gateway.nitems_read(0)
    found = block.gateway.get_tags_in_range(0, first, first + slots * slot_items, BURST)
    return {(tag.offset - first) // slot_items: _burst(tag.value, profile) for tag in found}


def add_conditions(block: Any, offset: int, conditions: Conditions) -> None:
    """Tags output 0 with the numbers, the length of the first array, and both arrays."""
    *numbers, noise, blanked = conditions
    values = np.concatenate([[*numbers, len(noise)], noise, blanked.ravel()], dtype=np.float32)
    block.gateway.add_item_tag(0, offset, CONDITIONS, make_vector(values.tobytes()))


def find_conditions(
    block: Any, profile: Profile, slots: int, slot_items: int
) -> dict[int, Conditions]:
    first, found = block.gateway.nitems_read(0), {}
    for tag in block.gateway.get_tags_in_range(0, first, first + slots * slot_items, CONDITIONS):
        values = np.frombuffer(vector_bytes(tag.value), np.float32)
        (*numbers, count), arrays = values[:_NUMBERS].tolist(), values[_NUMBERS:]
        noise, blanked = arrays[: int(count)], arrays[int(count) :]
        found[(tag.offset - first) // slot_items] = Conditions._make(
            [*numbers, noise, blanked.reshape(profile.frames_per_slot, -1)]
        )
    return found


def find_marks(
    block: Any, profile: Profile, slots: int, slot_items: int, antennas: int = 1
) -> Marks:
    """What the tags say of the next `slots` slots of input 0."""
    conditions = find_conditions(block, profile, slots * antennas, slot_items // antennas)
    return Marks(find_bursts(block, profile, slots, slot_items), conditions)


def _burst(value: Any, profile: Profile) -> Burst:
    mcs, length, slots, cfo_hz, sample = (pmt.tuple_ref(value, i) for i in range(5))
    whole = pmt.to_long
    found = pmt.to_double(cfo_hz), whole(sample)
    if pmt.length(value) == 5:
        return Burst(whole(mcs), whole(length), whole(slots), *found)
    packed = bytes(pmt.u8vector_elements(pmt.tuple_ref(value, 5)))
    return Burst.stated_by(unpack_header(packed, profile.carriers, profile.frames_per_slot), *found)


def add_slot_lengths(block: Any, slots: int, slot_items: int, first: int | None = None) -> None:
    """Marks each of the next slots of output 0, or of those from item `first`, as a stock packet.

    The stock blocks remember a length across a restart, so all packets must be equally long.
    """
    add, length = block.gateway.add_item_tag, pmt.from_long(slot_items)
    first = block.gateway.nitems_written(0) if first is None else first
    for offset in range(first, first + slots * slot_items, slot_items):
        add(0, offset, SLOT_LENGTH, length)


def state_grid(block: Any, grid: tuple[int, int]) -> None:
    """Tags the first item of output 0 with M and N."""
    if not block.gateway.nitems_written(0):
        block.gateway.add_item_tag(0, 0, _GRID, pmt.to_pmt(grid))


def check_grid(block: Any, grid: tuple[int, int]) -> None:
    """Warns if the first item of input 0 is of another grid."""
    if block.gateway.nitems_read(0):
        return
    for tag in block.gateway.get_tags_in_range(0, 0, 1, _GRID)[-1:]:
        if (other := pmt.to_python(tag.value)) != grid:
            block.logger.warn(
                f"its grid is {grid[0]} x {grid[1]}, but the frames that it gets are "
                f"{other[0]} x {other[1]}; give both blocks the same delay_bins and doppler_bins"
            )
