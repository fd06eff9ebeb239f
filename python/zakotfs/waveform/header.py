"""The fields of a header in burst formats 2 and 3, and their packing into 9 bytes.

docs/burst-format.md is the specification. lib/sync/burst_header.cc adds the CRC and the
convolutional code.
"""

import functools
from typing import NamedTuple

from ..coding.mcs import MAX_MCS, check_mcs
from ..errors import InputError
from .pilots import PATTERNS, SlotFormat, check_slot_format
from .profile import Profile

# The length field counts units of this many bytes.
LENGTH_UNIT = 8
# The HARQ block number and the size of the pilot pattern are 8-bit fields.
BLOCK_NUMBERS = 256
MAX_SIZE = 255
_HEADER_BYTES = 9
# The width of each field in bits, from the most significant end. The version comes first.
_COMMON_WIDTHS = {
    "grid": 6,
    "pattern": 2,
    "size": 8,
    "energy": 7,
    "length": 18,
    "block": 8,
    "attempt": 3,
    "tag": 8,
}
_WIDTHS = {
    2: {"version": 4, "mcs": 5, **_COMMON_WIDTHS, "spare": 3},
    3: {"version": 4, "mcs": 6, **_COMMON_WIDTHS, "second_stream": 1, "spare": 1},
}
# HARQ transmissions cycle through the redundancy versions as in TS 38.214 table 5.1.2.1-2.
_REDUNDANCY_VERSIONS = (0, 2, 3, 1)


class Header(NamedTuple):
    """The contents of a header.

    Attributes:
        slot_format: The grid and the pilots of the burst's slots.
        mcs: The index of the modulation and coding scheme.
        length: The size of the framed packets in bytes, a multiple of LENGTH_UNIT.
        block: The HARQ block number, which a retransmission shares with the first transmission.
        attempt: The HARQ transmission count, from 0 to 7. It selects the redundancy version.
        tag: The low byte of the payload's CRC-32. It keeps a receiver from combining different
            payloads whose headers are otherwise equal.
        version: The burst format, 2 or 3.
    """

    slot_format: SlotFormat
    mcs: int
    length: int
    block: int
    attempt: int
    tag: int
    version: int = 2

    @property
    def redundancy_version(self) -> int:
        return _REDUNDANCY_VERSIONS[self.attempt % 4]

    def pack(self) -> bytes:
        slot = self.slot_format
        fields = self._asdict() | {
            "grid": _divisors(slot.delay_bins * slot.doppler_bins).index(slot.doppler_bins),
            "pattern": PATTERNS[slot.pattern].number,
            "size": slot.size,
            "energy": round(100 * slot.energy),
            "length": self.length // LENGTH_UNIT,
            "second_stream": 0,
            "spare": 0,
        }
        word = 0
        for name, width in _WIDTHS[self.version].items():
            word = word << width | fields[name]
        return word.to_bytes(_HEADER_BYTES, "big")


def sent_attempt(attempt: int) -> int:
    """Map a HARQ transmission count to the header's 3-bit field.

    Counts above 7 cycle through 4 to 7, because 0 tells the receiver to clear its soft buffer.
    """
    return attempt if attempt < 4 else 4 + attempt % 4


def stated_format(profile: Profile) -> SlotFormat:
    """Return a profile's slot format, with the pilot energy rounded to the header's steps of 1%."""
    slot = profile.slot_format
    if slot.size > MAX_SIZE:
        raise InputError(
            f"a burst's header states a pilot region or a pilot spacing of up to {MAX_SIZE}, "
            f"not {slot.size}"
        )
    return slot._replace(energy=round(100 * slot.energy) / 100)


def unpack_header(packed: bytes, carriers: int, frames_per_slot: int) -> Header:
    """Parse a header for the given numerology. Raises InputError if a field is invalid."""
    version = packed[0] >> 4
    if version not in _WIDTHS:
        raise InputError(f"the header has the unknown version {version}")
    word = int.from_bytes(packed, "big")
    fields = {}
    for name, width in reversed(_WIDTHS[version].items()):
        word, fields[name] = divmod(word, 1 << width)
    if fields.get("second_stream") or not fields["length"]:
        raise InputError("the header states two spatial streams, or no length")
    if version == 2 and fields["mcs"] > MAX_MCS:
        raise InputError("a format-2 header cannot state 256-QAM")
    pilots = (fields[name] for name in ("grid", "pattern", "size", "energy"))
    return Header(
        _slot_format(carriers, frames_per_slot, *pilots),
        check_mcs(fields["mcs"]),
        fields["length"] * LENGTH_UNIT,
        fields["block"],
        fields["attempt"],
        fields["tag"],
        version,
    )


@functools.lru_cache(maxsize=64)
def _slot_format(
    carriers: int, frames: int, grid: int, number: int, size: int, energy: int
) -> SlotFormat:
    """Look up the slot format that the header's grid and pilot fields select."""
    doppler_sizes = _divisors(carriers)
    if grid < len(doppler_sizes):
        n = doppler_sizes[grid]
        is_ofdm = n == carriers
        for name, pattern in PATTERNS.items():
            if pattern.is_ofdm == is_ofdm and pattern.number == number:
                slot = SlotFormat(frames, carriers // n, n, name, size, energy / 100)
                return check_slot_format(slot)
    raise InputError("the header names no grid or no pilot pattern")


@functools.lru_cache(maxsize=16)
def _divisors(carriers: int) -> list[int]:
    return [n for n in range(1, carriers + 1) if carriers % n == 0]
