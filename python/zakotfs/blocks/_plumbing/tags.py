"""Writes and reads the stream tags that our blocks exchange. docs/blocks.md lists them."""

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
CONDITIONS = pmt.intern("conditions")
START_OF_BURST = pmt.intern("tx_sob")
END_OF_BURST = pmt.intern("tx_eob")
PACKET_LENGTH = pmt.intern("packet_len")
TRANSMIT_TIME = pmt.intern("tx_time")
BURST_SAMPLES = pmt.intern("burst_samples")
SIGNAL_POWER = pmt.intern("signal_power")
_GRID = pmt.intern("grid")

# A `burst` tag has five numbers. From burst format 2 on, the packed header follows them.
_HEADER_INDEX = 5
# `Conditions` ends with two arrays. Its tag holds the other fields and the first array's length.
_CONDITIONS_NUMBERS = len(Conditions._fields) - 2 + 1


def add_burst(block: Any, offset: int, burst: Burst) -> None:
    """Adds a `burst` tag to output 0: (mcs, length, slots, cfo_hz, sample), and any header."""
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
    """Returns the bursts that start in the next `slots` slots of input 0, by slot number."""
    found = _find(block, BURST, slots, slot_items)
    return {slot: _unpack_burst(value, profile) for slot, value in found.items()}


def add_conditions(block: Any, offset: int, conditions: Conditions) -> None:
    """Adds a `conditions` tag to output 0. Its value is a vector of bytes that holds float32s."""
    *numbers, noise, blanked = conditions
    values = np.concatenate([[*numbers, len(noise)], noise, blanked.ravel()], dtype=np.float32)
    block.gateway.add_item_tag(0, offset, CONDITIONS, make_vector(values.tobytes()))


def find_marks(
    block: Any, profile: Profile, slots: int, slot_items: int, antennas: int = 1
) -> Marks:
    """Returns the `burst` and `conditions` tags of the next `slots` slots of input 0.

    `slot_items` counts the items of all the antennas in one slot.
    """
    found = _find(block, CONDITIONS, slots * antennas, slot_items // antennas)
    conditions = {row: _unpack_conditions(value, profile) for row, value in found.items()}
    return Marks(find_bursts(block, profile, slots, slot_items), conditions)


def add_slot_lengths(block: Any, slots: int, slot_items: int, first: int | None = None) -> None:
    """Adds the stock blocks' length tag to each of the next slots of output 0.

    `first` is the offset of the first slot, if that is not the next item. The stock blocks remember
    a length across a restart, so every slot must have the same length.
    """
    add_tag = block.gateway.add_item_tag
    length = pmt.from_long(slot_items)
    if first is None:
        first = block.gateway.nitems_written(0)
    for offset in range(first, first + slots * slot_items, slot_items):
        add_tag(0, offset, SLOT_LENGTH, length)


def state_grid(block: Any, grid: tuple[int, int]) -> None:
    """Adds a `grid` tag, with M and N, to the very first item of output 0."""
    if not block.gateway.nitems_written(0):
        block.gateway.add_item_tag(0, 0, _GRID, pmt.to_pmt(grid))


def check_grid(block: Any, grid: tuple[int, int]) -> None:
    """Logs a warning if the `grid` tag on the very first item of input 0 differs from `grid`."""
    if block.gateway.nitems_read(0):
        return
    tags = block.gateway.get_tags_in_range(0, 0, 1, _GRID)
    if not tags:
        return
    other = pmt.to_python(tags[-1].value)
    if other != grid:
        block.logger.warn(
            f"this block's grid is {grid[0]} x {grid[1]}, but the frames that it receives are "
            f"{other[0]} x {other[1]}; give both blocks the same delay_bins and doppler_bins"
        )


def _find(block: Any, key: Any, units: int, unit_items: int) -> dict[int, Any]:
    """Returns the values of the tags with `key` in the next units of input 0, by unit number."""
    first = block.gateway.nitems_read(0)
    tags = block.gateway.get_tags_in_range(0, first, first + units * unit_items, key)
    return {(tag.offset - first) // unit_items: tag.value for tag in tags}


def _unpack_conditions(value: Any, profile: Profile) -> Conditions:
    values = np.frombuffer(vector_bytes(value), np.float32)
    *numbers, noise_length = values[:_CONDITIONS_NUMBERS].tolist()
    noise, blanked = np.split(values[_CONDITIONS_NUMBERS:], [int(noise_length)])
    return Conditions._make([*numbers, noise, blanked.reshape(profile.frames_per_slot, -1)])


def _unpack_burst(value: Any, profile: Profile) -> Burst:
    cfo_hz = pmt.to_double(pmt.tuple_ref(value, 3))
    sample = pmt.to_long(pmt.tuple_ref(value, 4))
    if pmt.length(value) <= _HEADER_INDEX:
        mcs, length, slots = (pmt.to_long(pmt.tuple_ref(value, index)) for index in range(3))
        return Burst(mcs, length, slots, cfo_hz, sample)
    packed = bytes(pmt.u8vector_elements(pmt.tuple_ref(value, _HEADER_INDEX)))
    header = unpack_header(packed, profile.carriers, profile.frames_per_slot)
    return Burst.stated_by(header, cfo_hz, sample)
