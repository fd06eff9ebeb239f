"""Slot formats, and the pilot patterns that they name. docs/burst-format.md specifies each.

A pattern is a mask of the data points and the values of the others. To add one, write its
functions and list it in PATTERNS: the modulator and the receivers work from those two arrays.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, phasor
from ..coding.scrambler import gold_sequence
from ..errors import InputError

# TS 38.211 table 7.4.1.1.2-3: single-symbol type-A DMRS, by slot length and number of symbols.
_DMRS_FRAMES = {
    14: ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)),
    12: ((2,), (2, 9), (2, 6, 9), (2, 5, 8, 11)),
}
ENERGY_LIMITS = 0.01, 0.9
LEAST_COMB_PILOTS = 3  # fewer cannot tell noise from delay
_PILOT_PHASE_SEED = 0x5A4B50
# Bands that the spread pilot's chirp sweeps. One sweep would leave a dip where its ends meet.
_SWEEP = 9 / 8


class SlotFormat(NamedTuple):
    """A slot's grid and pilots. With the MCS, it is all that decoding needs beyond a numerology."""

    frames: int  # F
    delay_bins: int  # M
    doppler_bins: int  # N
    pattern: str  # a key of PATTERNS
    size: int  # a strip's width, a comb's spacing, or the number of DMRS symbols
    energy: float  # the pilots' share of a frame's energy; 0 where the pattern fixes it
    cut: int = 0  # frames left off the end of a burst's last slot

    @property
    def whole(self) -> "SlotFormat":
        return self._replace(cut=0)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frames - self.cut, self.delay_bins, self.doppler_bins


class Pattern(NamedTuple):
    is_ofdm: bool  # whether it is for the grid with M = 1, or for the others
    number: int  # tells it, in a header, from the other patterns of its grids
    size_key: str  # the attribute of a profile that gives the pattern's `size`
    has_energy: bool  # whether a profile's `pilot_energy` applies to it
    fits: Callable[[SlotFormat], bool]  # whether a header may state this `size` and `energy`
    place: Callable[[SlotFormat], tuple[Array, Array]]  # the pilots and `is_data`, each (F, M, N)


def gold_qpsk(c_init: int, count: int) -> Array:
    """QPSK symbols from the 5G NR Gold sequence, as in TS 38.211 7.4.1.1.1."""
    signs = 1 - 2 * gold_sequence(c_init, 2 * count).astype(float)
    return (signs[0::2] + 1j * signs[1::2]) / math.sqrt(2)


def place_strip(m: int, n: int, width: int) -> tuple[tuple[int, int], slice]:
    """The paper's pilot position (k_p, l_p), and the `width` delay bins around it."""
    k_p = min(math.ceil(m / 2), m - width + width // 2)  # moved only if the strip would run off
    return (k_p, math.ceil(n / 2) % n), slice(k_p - width // 2, k_p - width // 2 + width)


def _strip(slot: SlotFormat, shape: Array) -> tuple[Array, Array]:
    """A pilot of unit-energy `shape` along delay, in a strip of delay bins without data.

    Each frame turns it by a phase of its own. That keeps the pilots from forming spectral lines,
    which a receiver could not tell from DC.
    """
    frames, m, n = slot.shape
    pilots, is_data = np.zeros(slot.shape, np.complex64), np.ones(slot.shape, bool)
    (_, l_p), strip = place_strip(m, n, slot.size)
    energy = (m - slot.size) * n * slot.energy / (1 - slot.energy)
    phases = gold_qpsk(_PILOT_PHASE_SEED, frames)
    pilots[:, strip, l_p] = np.outer(phases, shape * math.sqrt(energy))
    is_data[:, strip] = False
    return pilots, is_data


def _spread(slot: SlotFormat) -> tuple[Array, Array]:
    centred = np.arange(slot.size) - (slot.size - 1) / 2
    return _strip(slot, phasor(_SWEEP * centred**2 / (2 * slot.size)) / math.sqrt(slot.size))


def _point(slot: SlotFormat) -> tuple[Array, Array]:
    return _strip(slot, np.arange(slot.size) == slot.size // 2)


def _on_carriers(
    slot: SlotFormat, frames: range | tuple[int, ...], carriers: range, amplitude: float
) -> tuple[Array, Array]:
    pilots, is_data = np.zeros(slot.shape, np.complex64), np.ones(slot.shape, bool)
    for frame in frames:
        pilots[frame, 0, carriers] = amplitude * gold_qpsk((frame + 1) << 17, len(carriers))
        is_data[frame, 0, carriers] = False
    return pilots, is_data


def _dmrs_with_data(slot: SlotFormat) -> tuple[Array, Array]:
    """NR's type 1 on port 1000."""
    frames = _DMRS_FRAMES[slot.frames][slot.size - 1]
    return _on_carriers(slot, frames, range(0, slot.doppler_bins, 2), 1)


def _dmrs(slot: SlotFormat) -> tuple[Array, Array]:
    """Without data between them the pilots take that energy: 3 dB more."""
    pilots, is_data = _dmrs_with_data(slot)
    is_data[pilots.any(axis=(1, 2))] = False
    return pilots * math.sqrt(2), is_data


def _comb(slot: SlotFormat) -> tuple[Array, Array]:
    """The same carriers in every frame, centred in the band."""
    size = slot.doppler_bins
    carriers = range((size - 1) % slot.size // 2, size, slot.size)
    boost = (size / len(carriers) - 1) * slot.energy / (1 - slot.energy)
    return _on_carriers(slot, range(slot.frames), carriers, math.sqrt(boost))


def _has_share(slot: SlotFormat) -> bool:
    return ENERGY_LIMITS[0] <= slot.energy <= ENERGY_LIMITS[1]


def _strip_fits(slot: SlotFormat) -> bool:
    return 1 <= slot.size < slot.delay_bins and _has_share(slot)


def _point_fits(slot: SlotFormat) -> bool:
    return _strip_fits(slot) and slot.size >= 3 and slot.size % 2 == 1


def _dmrs_fit(slot: SlotFormat) -> bool:
    return 1 <= slot.size <= len(_DMRS_FRAMES[slot.frames]) and slot.energy == 0


def _comb_fits(slot: SlotFormat) -> bool:
    return 2 <= slot.size <= slot.doppler_bins // LEAST_COMB_PILOTS and _has_share(slot)


PATTERNS = {
    "spread": Pattern(False, 0, "strip_bins", True, _strip_fits, _spread),
    "point": Pattern(False, 1, "strip_bins", True, _point_fits, _point),
    "dmrs": Pattern(True, 0, "dmrs_symbols", False, _dmrs_fit, _dmrs),
    "dmrs_data": Pattern(True, 1, "dmrs_symbols", False, _dmrs_fit, _dmrs_with_data),
    "comb": Pattern(True, 2, "pilot_spacing", True, _comb_fits, _comb),
}
# The values of a profile's `pilot`. CP-OFDM has DMRS unless that names another of its patterns.
PILOTS = tuple(name for name in PATTERNS if name != "dmrs_data")


def check_slot_format(slot: SlotFormat) -> SlotFormat:
    if not PATTERNS[slot.pattern].fits(slot):
        raise InputError(f"no {slot.pattern} pilot has size {slot.size} and energy {slot.energy}")
    return slot
