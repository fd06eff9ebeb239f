"""The preamble and header that open a burst, and the burst's transmit level.

Together the preamble and the header (`head` in identifiers) are H plain OFDM symbols of K
subcarriers, held in arrays of shape `(H, K)`:

- Symbol 0 is the chirp exp(-j pi i^2 / K) on subcarrier i, by which a receiver detects the burst.
- Symbol 1 is a known QPSK sequence.
- Symbols 2 to H - 1 have a pilot on every third subcarrier. The other subcarriers carry the
  header's convolutionally coded bits, repeated, scrambled and mapped to QPSK.

With a 5G NR numerology these symbols are as long as the frames of the slots. With a free one they
may be longer, so that the preamble has enough energy and resolves the whole channel.
docs/burst-format.md is the specification.
"""

import functools
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..arrays import Array, phasor
from ..coding.scrambler import gold_sequence
from .burst import Burst
from .layout import slot_layout
from .numerology import FFT_STEP
from .ofdm import modulate
from .pilots import PATTERNS, SlotFormat, gold_qpsk
from .profile import Profile
from .timing import unchecked_copy
from .transforms import idfzt

FIRST_VERSION = 1
# The mean power of a burst is 12 dB below full scale, which leaves headroom for its PAPR.
NOMINAL_POWER = 1 / 16
PREAMBLE_SYMBOLS = 2
# A header occupies at least this many resource elements, of which a third are pilots.
_HEADER_POINTS = 240
# With a free numerology the channel estimate of the header is poorer, so it has 2 dB more energy.
_FREE_HEADER_POINTS = 384
# With a free numerology the chirp has at least this many subcarriers. At an SNR of 0 dB its
# correlation peak is then 23 dB above the noise, or 11 dB if the channel spreads it over 16 bins.
_LEAST_FREE_CARRIERS = 192
# Its symbols also last at least this many prefixes. The header's pilots then tell apart delays of
# a third of that, which covers echoes of a whole prefix on either side of the strongest path.
_LEAST_FREE_PREFIXES = 10
# Format 2 lengthens its header at low MCS, so that the header decodes at an SNR about 4 dB below
# the data's. Each key is the lowest MCS of a range, and its value multiplies _HEADER_POINTS.
_HEADER_REPEATS = {10: 1, 4: 2, 0: 4}
# A format-2 header has at least two symbols, so that one interference pulse cannot erase it all.
_LEAST_HEADER_SYMBOLS = 2
# These initialise the Gold sequences. They are arbitrary: 0x5A4B is "ZK" in ASCII.
_PILOT_SEED = 0x5A4B01
_SCRAMBLING_SEEDS = {1: 0x5A4B02, 2: 0x5A4B03, 3: 0x5A4B03}
# These are the I or Q values of a QPSK symbol for the bits 0 and 1.
_QPSK_LEVELS = np.array([1, -1], np.float32) / np.float32(math.sqrt(2))
# The headroom left for the data on top of a point pilot's peak, in standard deviations.
_DATA_CREST = 3.0


def layout_digest(slot: SlotFormat) -> int:
    """Return a 7-bit hash of the slot format, by which format 1 detects mismatched profiles."""
    pilots = slot.size, PATTERNS[slot.pattern].number, round(1000 * slot.energy)
    return zlib.crc32(struct.pack(">5H", slot.delay_bins, slot.doppler_bins, *pilots)) & 0x7F


@functools.lru_cache(maxsize=32)
def head_numerology(profile: Profile) -> Profile:
    """Return a CP-OFDM profile whose symbols are those of this profile's preamble and header."""
    prefix = min(profile.prefix_lengths)
    size = profile.fft_size
    if not profile.has_nr_prefix:
        for_energy = math.ceil(_LEAST_FREE_CARRIERS * size / profile.carriers)
        least = max(size, for_energy, _LEAST_FREE_PREFIXES * prefix)
        size = FFT_STEP * math.ceil(least / FFT_STEP)
    carriers = size * profile.carriers // (2 * profile.fft_size) * 2
    return unchecked_copy(
        profile,
        carriers=carriers,
        spacing_hz=profile.sample_rate_hz / size,
        fft_size=size,
        delay_bins=1,
        doppler_bins=carriers,
        prefix_samples=prefix,
        pilot="dmrs",
    )


def head_symbols(profile: Profile, version: int, mcs: int) -> int:
    """Return H, the number of OFDM symbols in the preamble and header."""
    carriers = head_numerology(profile).carriers
    points = _HEADER_POINTS if profile.has_nr_prefix else _FREE_HEADER_POINTS
    if version == FIRST_VERSION:
        return PREAMBLE_SYMBOLS + math.ceil(points / carriers)
    repeats = next(count for least, count in _HEADER_REPEATS.items() if mcs >= least)
    symbols = math.ceil(repeats * points / carriers)
    return PREAMBLE_SYMBOLS + max(symbols, _LEAST_HEADER_SYMBOLS)


class HeadGrid:
    """The resource grid of the preamble and header, H symbols by K subcarriers.

    Attributes:
        pilots: `(H, K)`. The preamble and the header's pilots, with zeros at the header's data.
        is_data: `(H, K)`. True at the header's data.
        signs: `(H, K)`. The scrambling signs of the header's I and Q bits, as +-1 +-1j.
    """

    def __init__(self, carriers: int, symbols: int, version: int) -> None:
        self.version = version
        rows, columns = np.indices((symbols, carriers))
        self.is_data = (rows >= PREAMBLE_SYMBOLS) & (columns % 3 != rows % 3)
        self.pilots = np.zeros((symbols, carriers), np.complex64)
        self.pilots[0] = phasor(-(np.arange(carriers) ** 2) / (2 * carriers))
        self.pilots[1:] = gold_qpsk(_PILOT_SEED, (symbols - 1) * carriers).reshape(-1, carriers)
        self.pilots[self.is_data] = 0
        count = 2 * int(self.is_data.sum())
        scrambling = gold_sequence(_SCRAMBLING_SEEDS[version], count)
        self.signs = np.zeros((symbols, carriers), np.complex64)
        self.signs[self.is_data] = (1 - 2 * scrambling.astype(np.float32)).view(np.complex64)
        # Each I and Q value of the grid carries the bit at this position in the repeated code word.
        self._positions = np.cumsum(np.repeat(self.is_data, 2, axis=1)).reshape(symbols, -1) - 1

    def fill(self, coded: Array) -> Array:
        """Return the `(H, K)` grid of unit power that carries a header's coded bits."""
        levels = _QPSK_LEVELS.take(coded).take(self._positions % len(coded))
        return self.pilots + (levels * self.signs.view(np.float32)).view(np.complex64)


@functools.lru_cache(maxsize=32)
def head_grid(profile: Profile, version: int, mcs: int = 0) -> HeadGrid:
    return HeadGrid(head_numerology(profile).carriers, head_symbols(profile, version, mcs), version)


def head_prefixes(profile: Profile, burst: Burst) -> tuple[int, ...]:
    """Return the cyclic prefix length, in samples, of each symbol of the preamble and header."""
    return (min(profile.prefix_lengths),) * head_symbols(profile, burst.version, burst.mcs)


def framed_samples(profile: Profile, burst: Burst) -> int:
    """Return the length of a burst's OFDM symbols, from its preamble to its last frame."""
    opening = head_prefixes(profile, burst)
    last_slot = profile.prefix_lengths[: burst.last_frames(profile.frames_per_slot)]
    return (
        sum(opening + last_slot)
        + len(opening) * head_numerology(profile).fft_size
        + (burst.slots - 1) * profile.slot_samples
        + len(last_slot) * profile.fft_size
    )


def modulate_head(profile: Profile, burst: Burst) -> Array:
    """Return the samples of the preamble and header, scaled like the OFDM modulator's output."""
    slot_format = burst.slot_format(profile.slot_format)
    if burst.header:
        coded = _kernels.encode_header2(list(burst.header.pack()))
    else:
        digest = layout_digest(slot_format)
        coded = _kernels.encode_header(FIRST_VERSION, digest, burst.mcs, burst.length)
    symbols = head_numerology(profile)
    carrier_power = slot_layout(slot_format).carrier_power * (profile.carriers / symbols.carriers)
    carriers = head_grid(profile, burst.version, burst.mcs).fill(coded) * math.sqrt(carrier_power)
    return modulate(symbols, carriers, head_prefixes(profile, burst))


class Level(NamedTuple):
    """The gain for the OFDM modulator's output, and the burst's mean power after that gain."""

    gain: float
    signal_power: float


@functools.lru_cache(maxsize=32)
def burst_level(profile: Profile, slot_format: SlotFormat | None = None) -> Level:
    """Return the nominal level, backed off if the peak of a point pilot would otherwise clip."""
    layout = slot_layout(slot_format or profile.slot_format)
    size = profile.carriers
    rms = math.sqrt(size * layout.carrier_power)
    pulse = 0.0
    if layout.format.pattern == "point":
        pulse = float(np.abs(modulate(profile, idfzt(layout.pilots), profile.prefix_lengths)).max())
    gain = min(math.sqrt(NOMINAL_POWER) / rms, 1 / (pulse + _DATA_CREST * math.sqrt(size)))
    return Level(gain, (gain * rms) ** 2)
