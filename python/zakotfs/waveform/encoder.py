"""The transmitter's bit-level chain, from packets to the QAM symbols of a burst's slots.

Format 1 splits one packet into a 5G NR transport block for each slot (packet.py). Format 2 joins
several packets into one byte stream (framing.py), and encodes that span by span (spans.py).
Format 3 encodes its payload as format 2 does, and is also what every burst of 256-QAM is sent in.
In all of them, the result has the shape `(slots, S)`, where S is the number of data symbols in a
slot.
"""

import functools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..coding.mcs import MAX_MCS, check_mcs
from ..errors import InputError, check_integer
from .burst import Burst, plan_of
from .framing import MAX_BURST_BYTES, Framer, framed_size, stream_length
from .header import BLOCK_NUMBERS, LENGTH_UNIT, Header, sent_attempt, stated_format
from .layout import slot_layout
from .packet import CHECK_BYTES, MAX_PACKET_BYTES, Codecs, slot_bytes, slot_count, split_packet
from .pilots import SlotFormat
from .profile import Profile
from .spans import MAX_SPAN_SLOTS, scrambling_seed, span_capacity, span_codec

BURST_FORMATS = (1, 2, 3)
_Sized = TypeVar("_Sized", bytes, range)


def sent_format(profile: Profile, burst_format: int) -> int:
    """Return the burst format that a transmitter sends when it is asked for `burst_format`.

    A profile that asks for format 3 always sends that. Other profiles send it only for 256-QAM.
    """
    burst_format = check_integer("burst_format", burst_format, 1, BURST_FORMATS[-1])
    if profile.burst_format == 3:
        return 3
    if burst_format == 3:
        raise InputError(
            f"burst format 3 is sent only with a profile that has `burst_format: 3`, "
            f"and {profile.name} does not. `zakotfs design` writes such profiles"
        )
    return burst_format


class BurstEncoder:
    """Encodes packets in one burst format. An instance is not thread-safe.

    From format 2 on, `slot_format` overrides the grid and the pilots of the profile.
    """

    def __init__(
        self, profile: Profile, burst_format: int, slot_format: SlotFormat | None = None
    ) -> None:
        self._profile = profile
        self.burst_format = sent_format(profile, burst_format)
        self.slot_format = slot_format or (
            stated_format(profile) if self.burst_format > 1 else profile.slot_format
        )
        self.layout = slot_layout(self.slot_format)
        self.max_packet_bytes = MAX_BURST_BYTES if self.burst_format > 1 else MAX_PACKET_BYTES
        self._slot_codecs = Codecs(profile)
        self._span_codec = functools.lru_cache(maxsize=4)(span_codec)

    def format_at(self, mcs: int) -> int:
        """Return the burst format that is sent at an MCS. Only format 3 can state 256-QAM."""
        if mcs <= MAX_MCS:
            return self.burst_format
        if self.burst_format == 1 and stated_format(self._profile) != self.slot_format:
            raise InputError(
                f"MCS {mcs} is sent in burst format 3, whose header states the pilot energy in "
                f"steps of 0.01. Round pilot_energy, or ask for burst format 2"
            )
        return 3

    def describe(self, lengths: Sequence[int], mcs: int) -> Burst:
        """Describe a burst for packets of these lengths, without encoding any data.

        Raises InputError if no burst can carry them at this MCS.
        """
        if self.format_at(mcs) > 1:
            return Burst.stated_by(self._header(mcs, stream_length(lengths), 0, 0, 0))
        # Looking up the codec raises InputError if a slot is too short for this MCS.
        self._slot_codecs[mcs]
        return Burst(mcs, lengths[0], slot_count(self._profile, mcs, lengths[0]))

    def room(self, mcs: int, slots: int = MAX_SPAN_SLOTS) -> int:
        """Return how many bytes of framed packets are certain to fit in `slots` slots.

        The result is 0 in format 1, which never combines packets in a burst.
        """
        if self.burst_format == 1:
            return 0
        return min(span_capacity(self.slot_format, mcs, slots) - LENGTH_UNIT, MAX_BURST_BYTES)

    def __call__(
        self, packets: Sequence[bytes], mcs: int, block: int = 0, attempt: int = 0
    ) -> tuple[Burst, Iterator[Array]]:
        """Return the burst's description, and an iterator over its symbols in `(slots, S)` chunks.

        `block` is the HARQ block number and `attempt` counts its transmissions from 0.
        A shortened last slot is padded with zeros.
        """
        mcs = check_mcs(mcs)
        if self.format_at(mcs) == 1:
            (packet,) = packets
            blocks = split_packet(packet, self._slot_codecs[mcs].payload_bytes)
            return Burst(mcs, len(packet), len(blocks)), self._slots(blocks, mcs)
        block, attempt = check_numbering(block, attempt)
        framer = Framer(packets)
        tag = zlib.crc32(framer.stream) & 0xFF
        header = self._header(mcs, len(framer.stream), block, attempt, tag)
        return Burst.stated_by(header), self._spans(framer, header)

    def _header(self, mcs: int, length: int, block: int, attempt: int, tag: int) -> Header:
        return Header(self.slot_format, mcs, length, block, attempt, tag, self.format_at(mcs))

    def _slots(self, blocks: Array, mcs: int) -> Iterator[Array]:
        for first in range(0, len(blocks), MAX_SPAN_SLOTS):
            yield self._slot_codecs[mcs].encode(blocks[first : first + MAX_SPAN_SLOTS], first)

    def _spans(self, framer: Framer, header: Header) -> Iterator[Array]:
        offset = 0
        version = header.redundancy_version
        for number, span in enumerate(plan_of(header).spans):
            symbols = np.empty(span.slots * self.layout.symbols, np.complex64)
            symbols[span.symbols :] = 0
            self._span_codec(span, header.mcs, version).encode(
                framer.messages(span, offset),
                scrambling_seed(number, version),
                symbols[: span.symbols],
            )
            offset += span.size
            yield symbols.reshape(span.slots, -1)


@functools.lru_cache(maxsize=16)
def uncoded_burst(profile: Profile) -> Burst:
    """Describe the one-slot burst that carries a user's own symbols.

    Its header states the highest usable MCS, because an equalizer stops iterating sooner at a
    lower one.
    """
    usable = [mcs for mcs, size in enumerate(slot_bytes(profile)) if size > CHECK_BYTES]
    if not usable:
        raise InputError(f"a slot of {profile.name} has too few data symbols for a burst")
    if profile.burst_format < 3:
        return Burst(usable[-1], 1, 1)
    # Format 3 states a length instead of a number of slots, so find one that fills the slot.
    slot_format = stated_format(profile)
    for mcs in reversed(usable):
        for length in range(slot_bytes(profile)[mcs] // LENGTH_UNIT, 0, -1):
            header = Header(slot_format, mcs, length * LENGTH_UNIT, 0, 0, 0, version=3)
            if plan_of(header).frames == slot_format.frames:
                return Burst.stated_by(header)
    raise InputError(f"a slot of {profile.name} has too few data symbols for a burst")


def check_numbering(block: int, attempt: int) -> tuple[int, int]:
    """Validate a HARQ block number and transmission count, and wrap them to fit the header."""
    for name, value in (("block", block), ("attempt", attempt)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer):
            raise InputError(f"{name} must be an integer, not {value!r}")
    if attempt < 0:
        raise InputError(f"attempt must be 0 or more, not {attempt}")
    return int(block) % BLOCK_NUMBERS, sent_attempt(int(attempt))


def gathered(packets: Iterable[_Sized], room: int) -> Iterator[list[_Sized]]:
    """Group packets into bursts of up to `room` framed bytes. A larger packet is sent alone."""
    burst: list[_Sized] = []
    used = 0
    for packet in packets:
        if burst and used + framed_size(len(packet)) > room:
            yield burst
            burst, used = [], 0
        burst.append(packet)
        used += framed_size(len(packet))
    if burst:
        yield burst
