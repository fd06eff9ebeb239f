"""Code block segmentation for burst format 2.

A *span* is a group of up to 16 slots whose code blocks are interleaved across all of them, for
time diversity. With Q_m bits in a QAM symbol and code rate R, C code blocks that each carry a
bytes of the stream, a 2-byte pointer and a 3-byte CRC need

    G = ceil(8 C (a + 5) / (Q_m R))

data symbols. The transmitter and the receiver both derive the spans from the header alone.
docs/burst-format.md is the specification.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from ..coding.mcs import mcs_parameters
from ..errors import InputError
from .layout import slot_layout
from .pilots import SlotFormat

# At a Doppler shift of 100 Hz the coherence time is 0.423 / 100 Hz, or about 4 slots of 1 ms. A
# span of 16 slots gives even such a slow channel some diversity, and still takes only a few
# megabytes with the widest profile.
MAX_SPAN_SLOTS = 16
MAX_SLOTS = 1 << 16
# A shortened last slot keeps at least this many frames.
LEAST_FRAMES = 4
POINTER_BYTES = 2
_CRC_BYTES = 3
_OVERHEAD = POINTER_BYTES + _CRC_BYTES
# The largest code block of each LDPC base graph in bytes: 8448 and 3840 bits (TS 38.212 5.2.2).
_LONGEST_BLOCK = {1: 1056, 2: 480}
_SCRAMBLING_BASE = 0x5A4C0000


class Span(NamedTuple):
    """The dimensions of one span.

    Attributes:
        slots: The number of slots, including a shortened last one.
        frames: The number of frames in all those slots.
        symbols: G, the number of data symbols.
        base_graph: The LDPC base graph, 1 or 2.
        blocks: C, the number of code blocks.
        block_bytes: a, the number of bytes of the stream in each code block.
    """

    slots: int
    frames: int
    symbols: int
    base_graph: int
    blocks: int
    block_bytes: int

    @property
    def size(self) -> int:
        """The number of bytes of the stream that the span carries."""
        return self.blocks * self.block_bytes


class Plan(NamedTuple):
    """The spans of a burst and their totals. `size` may exceed the stream by a few bytes."""

    spans: tuple[Span, ...]
    slots: int
    frames: int
    size: int


@functools.lru_cache(maxsize=256)
def plan_spans(slot_format: SlotFormat, mcs: int, length: int) -> Plan:
    """Divide a stream of `length` bytes into spans. Raises InputError if it does not fit."""
    spans: list[Span] = []
    while length > 0:
        spans.append(_next_span(slot_format, mcs, length))
        if len(spans) > 1 and spans[-1] == spans[-2]:
            # A burst can have thousands of equal spans, so they share one object.
            spans[-1] = spans[-2]
        length -= spans[-1].size
    totals = (sum(getattr(span, key) for span in spans) for key in ("slots", "frames", "size"))
    return Plan(tuple(spans), *totals)


def least_frames(slot_format: SlotFormat) -> int:
    """Return the fewest frames that a shortened last slot may have.

    The slot must keep two frames with pilots, so that the receiver can measure the Doppler shift.
    """
    return max(LEAST_FRAMES, int(slot_layout(slot_format).pilot_frames[:2][-1]) + 1)


def _next_span(slot_format: SlotFormat, mcs: int, remaining: int) -> Span:
    """Plan the next span, when `remaining` bytes of the stream are left."""
    layout = slot_layout(slot_format)
    qm, code_rate = mcs_parameters(mcs)
    # NR's code rates are multiples of 1/1024, so 1024 symbols carry a whole number of bits.
    bits_in_1024 = round(qm * code_rate * 1024)
    graph = _base_graph(code_rate, remaining + _OVERHEAD)
    blocks = _ceil_div(remaining, _LONGEST_BLOCK[graph] - _OVERHEAD)
    block_bytes = _ceil_div(remaining, blocks)
    needed = _ceil_div(8 * 1024 * blocks * (block_bytes + _OVERHEAD), bits_in_1024)
    slots = _ceil_div(needed, layout.symbols)

    if slots <= MAX_SPAN_SLOTS:
        # This is the last span. Its last slot ends with the frame that completes the data.
        in_full_slots = (slots - 1) * layout.symbols
        last_frames = int(np.searchsorted(layout.symbols_before, needed - in_full_slots))
        last_frames = max(last_frames, least_frames(slot_format))
        frames = (slots - 1) * slot_format.frames + last_frames
        symbols = in_full_slots + int(layout.symbols_before[last_frames])
        return Span(slots, frames, symbols, graph, blocks, block_bytes)

    # Several spans are left. They share the slots evenly, and this one is filled completely.
    too_long = slots > MAX_SLOTS
    spans_left = _ceil_div(slots, MAX_SPAN_SLOTS)
    slots = _ceil_div(slots, spans_left)
    room = slots * layout.symbols * bits_in_1024 // (8 * 1024)
    if too_long or room < 2 * _OVERHEAD:
        raise InputError(
            f"slots of {layout.symbols} symbols at MCS {mcs} cannot carry {remaining:,} bytes in "
            f"one burst, which has at most {MAX_SLOTS:,} slots; raise the MCS"
        )
    graph = _base_graph(code_rate, room)
    blocks = _ceil_div(room, _LONGEST_BLOCK[graph])
    frames = slots * slot_format.frames
    symbols = slots * layout.symbols
    return Span(slots, frames, symbols, graph, blocks, room // blocks - _OVERHEAD)


def span_capacity(slot_format: SlotFormat, mcs: int, slots: int) -> int:
    """Return a number of bytes of the stream that is certain to fit in `slots` slots."""
    qm, code_rate = mcs_parameters(mcs)
    room = int(slots * slot_layout(slot_format).symbols * qm * code_rate / 8)
    blocks = _ceil_div(room, _LONGEST_BLOCK[_base_graph(code_rate, room)])
    return room - (blocks + _ceil_div(slots, MAX_SPAN_SLOTS)) * (_OVERHEAD + 1)


def _base_graph(code_rate: float, size: int) -> int:
    """Select the LDPC base graph for `size` bytes.

    This follows TS 38.212 7.2.2, except that even the shortest blocks use graph 1 at high rates.
    """
    return 2 if code_rate <= 0.25 or (code_rate <= 0.67 and size <= _LONGEST_BLOCK[2]) else 1


def _ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def span_codec(span: Span, mcs: int, redundancy_version: int) -> Any:
    """Create the C++ encoder and decoder for a span. It is not thread-safe."""
    message_bytes = POINTER_BYTES + span.block_bytes
    qm, _ = mcs_parameters(mcs)
    return _kernels.SpanCodec(
        span.base_graph, span.blocks, message_bytes, qm, span.symbols, redundancy_version
    )


def scrambling_seed(span_number: int, redundancy_version: int) -> int:
    """Return the Gold sequence's `c_init`, which differs for each span and redundancy version."""
    return _SCRAMBLING_BASE + 4 * span_number + redundancy_version
