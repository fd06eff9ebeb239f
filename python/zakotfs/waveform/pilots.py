"""Slot formats and pilot patterns. docs/burst-format.md specifies each pattern.

Zak-OTFS embeds its pilot in a *pilot region* (`strip` in identifiers): w adjacent delay bins that
carry no data at any Doppler. The pilot itself occupies one Doppler bin.

    Doppler l   d d d d . . . . . d d d d      d  data
                d d d d p p p p p d d d d      p  pilot
                d d d d . . . . . d d d d      .  guard
                       |<-- w -->|    delay k

The `point` pilot is the paper's single pulse at the centre of the region. The `spread` pilot has
the same energy and a much lower PAPR, because it is a chirp over the whole region:

    p[m] ~ exp(j pi (9/8) (m - (w - 1)/2)^2 / w),    0 <= m < w.

CP-OFDM (M = 1) uses 5G NR's demodulation reference signals (DMRS) or a comb of pilot subcarriers.

A pattern consists of two `(F, M, N)` arrays: the pilot values and a mask of the data points. The
modulator and the receivers work from these, so a new pattern only needs an entry in PATTERNS.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, phasor
from ..coding.scrambler import gold_sequence
from ..errors import InputError

# The positions of single-symbol type-A DMRS, by slot length and by the number of DMRS symbols
# (TS 38.211 table 7.4.1.1.2-3).
_DMRS_FRAMES = {
    14: ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)),
    12: ((2,), (2, 9), (2, 6, 9), (2, 5, 8, 11)),
}
# The smallest and the largest share of a frame's energy that the pilots may have.
ENERGY_LIMITS = 0.01, 0.9
# With fewer pilots than this, an estimator cannot separate noise from delay spread.
LEAST_COMB_PILOTS = 3
_PILOT_PHASE_SEED = 0x5A4B50
# The spread pilot's chirp sweeps this multiple of the bandwidth. A sweep of exactly one bandwidth
# would leave a dip in the spectrum where its two ends meet.
_SWEEP = 9 / 8


class SlotFormat(NamedTuple):
    """The grid and the pilots of a slot.

    A receiver needs only this, the numerology and the MCS to decode the slot.

    Attributes:
        frames: F, the number of frames in a full slot.
        delay_bins: M.
        doppler_bins: N.
        pattern: A key of PATTERNS.
        size: The width of the pilot region, the spacing of the comb, or the number of DMRS symbols.
        energy: The pilots' share of a frame's energy, or 0 if the pattern fixes that share.
        cut: The number of frames omitted from the end, which only a burst's last slot may have.
    """

    frames: int
    delay_bins: int
    doppler_bins: int
    pattern: str
    size: int
    energy: float
    cut: int = 0

    @property
    def whole(self) -> "SlotFormat":
        """The same format with no frames omitted."""
        return self._replace(cut=0) if self.cut else self

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frames - self.cut, self.delay_bins, self.doppler_bins


class Pattern(NamedTuple):
    """The definition of one pilot pattern.

    Attributes:
        is_ofdm: True if the pattern is for CP-OFDM (M = 1), and False if it is for Zak-OTFS.
        number: The pattern's code in a header. CP-OFDM and Zak-OTFS are numbered separately.
        size_key: The attribute of a profile that gives `SlotFormat.size`.
        has_energy: Whether the profile's `pilot_energy` applies.
        fits: Checks that a slot format's `size` and `energy` are valid for this pattern.
        place: Builds the pilot values and the data mask, each `(F, M, N)`.
    """

    is_ofdm: bool
    number: int
    size_key: str
    has_energy: bool
    fits: Callable[[SlotFormat], bool]
    place: Callable[[SlotFormat], tuple[Array, Array]]


def gold_qpsk(c_init: int, count: int) -> Array:
    """Return QPSK symbols from the 5G NR Gold sequence, as in TS 38.211 7.4.1.1.1."""
    signs = 1 - 2 * gold_sequence(c_init, 2 * count).astype(float)
    return (signs[0::2] + 1j * signs[1::2]) / math.sqrt(2)


def place_strip(m: int, n: int, width: int) -> tuple[tuple[int, int], slice]:
    """Return the paper's pilot position (k_p, l_p), and the `width` delay bins around it."""
    # The pilot is at the centre of the grid, unless its region would then cross the grid's edge.
    k_p = min(math.ceil(m / 2), m - width + width // 2)
    l_p = math.ceil(n / 2) % n
    first = k_p - width // 2
    return (k_p, l_p), slice(first, first + width)


def _empty_slot(slot: SlotFormat) -> tuple[Array, Array]:
    """Return the pilot values and the data mask of a slot that has no pilots yet."""
    return np.zeros(slot.shape, np.complex64), np.ones(slot.shape, bool)


def _in_pilot_region(slot: SlotFormat, shape: Array) -> tuple[Array, Array]:
    """Place a pilot in the pilot region. `shape` gives its values along delay, with unit energy.

    Each frame rotates the pilot by its own pseudo-random phase. Identical pilots would form
    spectral lines, which a receiver could not distinguish from a DC offset.
    """
    frames, m, n = slot.shape
    pilots, is_data = _empty_slot(slot)
    (_, l_p), strip = place_strip(m, n, slot.size)
    # The data has energy D = (M - w) N, so a share e of the total is D e / (1 - e).
    energy = (m - slot.size) * n * slot.energy / (1 - slot.energy)
    phases = gold_qpsk(_PILOT_PHASE_SEED, frames)
    pilots[:, strip, l_p] = np.outer(phases, shape * math.sqrt(energy))
    is_data[:, strip] = False
    return pilots, is_data


def _spread(slot: SlotFormat) -> tuple[Array, Array]:
    centred = np.arange(slot.size) - (slot.size - 1) / 2
    return _in_pilot_region(
        slot, phasor(_SWEEP * centred**2 / (2 * slot.size)) / math.sqrt(slot.size)
    )


def _point(slot: SlotFormat) -> tuple[Array, Array]:
    return _in_pilot_region(slot, np.arange(slot.size) == slot.size // 2)


def _on_carriers(
    slot: SlotFormat, frames: range | tuple[int, ...], carriers: range, amplitude: float
) -> tuple[Array, Array]:
    """Place Gold-sequence pilots on the given subcarriers of the given CP-OFDM symbols."""
    pilots, is_data = _empty_slot(slot)
    for frame in frames:
        pilots[frame, 0, carriers] = amplitude * gold_qpsk((frame + 1) << 17, len(carriers))
        is_data[frame, 0, carriers] = False
    return pilots, is_data


def _dmrs_with_data(slot: SlotFormat) -> tuple[Array, Array]:
    """Place 5G NR's type-1 DMRS for port 1000, with data on the subcarriers between them."""
    frames = _DMRS_FRAMES[slot.frames][slot.size - 1]
    return _on_carriers(slot, frames, range(0, slot.doppler_bins, 2), 1)


def _dmrs(slot: SlotFormat) -> tuple[Array, Array]:
    """Place DMRS with empty subcarriers between them, whose energy boosts the DMRS by 3 dB."""
    pilots, is_data = _dmrs_with_data(slot)
    is_data[pilots.any(axis=(1, 2))] = False
    return pilots * math.sqrt(2), is_data


def _comb(slot: SlotFormat) -> tuple[Array, Array]:
    """Place pilots on the same evenly spaced subcarriers of every frame, centred in the band."""
    size = slot.doppler_bins
    carriers = range((size - 1) % slot.size // 2, size, slot.size)
    boost = (size / len(carriers) - 1) * slot.energy / (1 - slot.energy)
    return _on_carriers(slot, range(slot.frames), carriers, math.sqrt(boost))


def _energy_fits(slot: SlotFormat) -> bool:
    return ENERGY_LIMITS[0] <= slot.energy <= ENERGY_LIMITS[1]


def _region_fits(slot: SlotFormat) -> bool:
    return 1 <= slot.size < slot.delay_bins and _energy_fits(slot)


def _point_fits(slot: SlotFormat) -> bool:
    return _region_fits(slot) and slot.size >= 3 and slot.size % 2 == 1


def _dmrs_fit(slot: SlotFormat) -> bool:
    return 1 <= slot.size <= len(_DMRS_FRAMES[slot.frames]) and slot.energy == 0


def _comb_fits(slot: SlotFormat) -> bool:
    return 2 <= slot.size <= slot.doppler_bins // LEAST_COMB_PILOTS and _energy_fits(slot)


PATTERNS = {
    "spread": Pattern(False, 0, "strip_bins", True, _region_fits, _spread),
    "point": Pattern(False, 1, "strip_bins", True, _point_fits, _point),
    "dmrs": Pattern(True, 0, "dmrs_symbols", False, _dmrs_fit, _dmrs),
    "dmrs_data": Pattern(True, 1, "dmrs_symbols", False, _dmrs_fit, _dmrs_with_data),
    "comb": Pattern(True, 2, "pilot_spacing", True, _comb_fits, _comb),
}
# These are the values of a profile's `pilot`. A CP-OFDM profile uses DMRS unless it names the comb.
PILOTS = tuple(name for name in PATTERNS if name != "dmrs_data")


def check_slot_format(slot: SlotFormat) -> SlotFormat:
    """Return `slot`, or raise InputError if its size or energy is invalid for its pattern."""
    if not PATTERNS[slot.pattern].fits(slot):
        raise InputError(f"no {slot.pattern} pilot has size {slot.size} and energy {slot.energy}")
    return slot
