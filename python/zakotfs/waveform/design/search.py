"""An exhaustive search for the grid with the highest modelled rate (model.py).

The search lists numerologies, crosses each with every pilot layout, and scores them all at once.
It returns a profile's keys and no Profile, because Profile's own refusals use it for their advice.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import numerology
from . import model
from .model import Grid

# A design occupies at least this share of the bandwidth asked for, and never more than all of it.
_LEAST_BANDWIDTH = 0.955
# This master clock of USRPs is a multiple of all sample rates of LTE and 5G NR.
MASTER_CLOCK_HZ = 184_320_000
_NR_SPACINGS_HZ = (7500, 15000, 30000, 60000)
_PILOT_BINS = (3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 160, 200)
_COMB_SPACINGS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16)
_ENERGIES = (0.1, 0.12, 0.15, 0.18, 0.22, 0.26, 0.3, 0.35, 0.4, 0.5)
_MOST_DOPPLER_BINS = 64
# The pilots may have this multiple of the mean power. A stronger Zak-OTFS pilot raises the PAPR.
_MOST_BOOST = 2.0
# Among near ties these preferences decide. Each is the share of the rate that it is thought worth:
# a sample rate that a radio can make without resampling,
_CLOCK_WORTH = 0.015
# the estimator with fixed priors, which is several times faster than the one that learns,
_FIXED_PRIOR_WORTH = 0.05
# and the cost of each spacing of Doppler, which adds about four terms to the channel's expansion.
_DOPPLER_COST = 0.025


class Numerology(NamedTuple):
    """A candidate's OFDM symbols. `prefix_samples` is None for 5G NR's prefix."""

    carriers: int
    spacing_hz: float
    fft_size: int
    prefix_samples: int | None

    @property
    def prefix_share(self) -> float:
        if self.prefix_samples is None:
            prefixes = numerology.nr_prefixes(self.fft_size, self.spacing_hz)
            return sum(prefixes) / len(prefixes) / self.fft_size
        return self.prefix_samples / self.fft_size

    @property
    def divides_clock(self) -> bool:
        return MASTER_CLOCK_HZ % (self.fft_size * self.spacing_hz) == 0


class Design(NamedTuple):
    """The best candidate: its profile's keys, and the bits that a data symbol should carry."""

    keys: dict[str, Any]
    bits: float


def _is_smooth(number: int) -> bool:
    """Return whether `number` has no prime factor above 7, so that its FFT is fast."""
    for prime in (2, 3, 5, 7):
        while number % prime == 0:
            number //= prime
    return number == 1


@functools.cache
def _carrier_counts() -> list[int]:
    counts = range(numerology.LEAST_CARRIERS, numerology.MAX_CARRIERS + 1, 2)
    return [count for count in counts if _is_smooth(count)]


def fft_size_for(carriers: int) -> int:
    """Return the smallest fast FFT that has room for the carriers."""
    if numerology.fft_fits(carriers, numerology.SMALL_FFT):
        return numerology.SMALL_FFT
    sizes = itertools.count(numerology.smallest_fft(carriers), numerology.FFT_STEP)
    return next(size for size in sizes if _is_smooth(size) and size % 7)


def free_numerology(carriers: int, spacing_hz: float, delay_s: float) -> Numerology:
    """Return these carriers with the shortest prefix for the delay."""
    size = fft_size_for(carriers)
    prefix = numerology.covering_prefix(carriers, size, delay_s * carriers * spacing_hz)
    return Numerology(carriers, spacing_hz, size, prefix)


def _spacings_hz(bandwidth_hz: float, carriers: int) -> set[int]:
    """Return the widest whole spacing that fits, and the widest that divides the master clock."""
    widest = min(int(bandwidth_hz / carriers), int(numerology.MAX_SPACING_HZ))
    narrowest = max(_LEAST_BANDWIDTH * bandwidth_hz / carriers, numerology.LEAST_SPACING_HZ)
    if widest < narrowest:
        return set()
    spacings = np.arange(math.ceil(narrowest), widest + 1)
    dividing = spacings[MASTER_CLOCK_HZ % (fft_size_for(carriers) * spacings) == 0]
    return {widest, *dividing[-1:].tolist()}


def numerologies(bandwidth_hz: float, delay_s: float, doppler_hz: float) -> Iterator[Numerology]:
    """Yield the free numerologies in a bandwidth, and those of NR that suit the fixed priors."""
    for carriers in _carrier_counts():
        for spacing_hz in sorted(_spacings_hz(bandwidth_hz, carriers)):
            yield free_numerology(carriers, float(spacing_hz), delay_s)
        for spacing_hz in _NR_SPACINGS_HZ:
            size = max(fft_size_for(carriers), numerology.FFT_STEP)
            fits = _LEAST_BANDWIDTH <= carriers * spacing_hz / bandwidth_hz <= 1
            if fits and _suits_fixed_priors(carriers, spacing_hz, size, delay_s, doppler_hz):
                yield Numerology(carriers, float(spacing_hz), size, None)


def _suits_fixed_priors(
    carriers: int, spacing_hz: float, fft_size: int, delay_s: float, doppler_hz: float
) -> bool:
    """Return whether format 2 can send this, and a one-tap equalizer can read its header."""
    taps = numerology.delay_taps(carriers * spacing_hz, delay_s)
    return (
        numerology.suits_format2(carriers, spacing_hz, taps, doppler_hz)
        and doppler_hz <= numerology.FAST_DOPPLER_SPACINGS * spacing_hz
        and delay_s * spacing_hz * fft_size <= min(numerology.nr_prefixes(fft_size, spacing_hz))
    )


def _layouts(carriers: int, is_ofdm: bool, doppler_bins: int | None) -> list[tuple[int, int]]:
    """Return each N for these carriers with each size of pilot pattern."""
    if is_ofdm:
        return [(carriers, size) for size in _COMB_SPACINGS if carriers // size >= 4]
    counts = [doppler_bins] if doppler_bins else range(1, _MOST_DOPPLER_BINS + 1)
    return [
        (n, size)
        for n in counts
        if carriers % n == 0
        for size in _PILOT_BINS
        if 2 * size <= carriers // n
    ]


def best_design(
    candidates: list[Numerology],
    delay_s: float,
    doppler_hz: float,
    is_ofdm: bool,
    doppler_bins: int | None = None,
) -> Design | None:
    """Return the best pilots on the best of the numerologies, or None if none is valid.

    Zak-OTFS keeps to `doppler_bins` if that is given.
    """
    valid = [
        each
        for each in candidates
        if each.prefix_share <= 0.5
        and doppler_hz <= numerology.MAX_DOPPLER_SPACINGS * each.spacing_hz
        and delay_s * each.carriers * each.spacing_hz <= numerology.MAX_DELAY_TAPS
    ]
    rows = [
        (index, *layout)
        for index, each in enumerate(valid)
        for layout in _layouts(each.carriers, is_ofdm, doppler_bins)
    ]
    if not rows:
        return None
    # Each array has a row for each layout, and the energies add a column for each.
    index, n, size = np.array(rows).T[:, :, None]

    def column(name: str) -> Any:
        return np.array([getattr(each, name) for each in valid])[index]

    is_nr = np.array([each.prefix_samples is None for each in valid])[index]
    symbols = column("carriers"), column("spacing_hz"), column("prefix_share")
    grid = Grid(*symbols, n, size, np.array(_ENERGIES), is_nr)
    bits = model.symbol_bits(grid, delay_s, doppler_hz, model.DESIGN_SNR_DB)
    score = model.efficiency(grid, bits) * grid.bandwidth_hz
    score *= np.where(column("divides_clock"), 1 + _CLOCK_WORTH, 1)
    score *= np.where(is_nr, 1 + _FIXED_PRIOR_WORTH, 1)
    score /= 1 + _DOPPLER_COST * doppler_hz / grid.spacing_hz
    is_allowed = grid.energy * grid.carriers <= _MOST_BOOST * grid.pilot_points
    if not is_ofdm:
        # The fixed priors need the paper's pilot region, which keeps the data's echoes out.
        taps = np.ceil(grid.bandwidth_hz * delay_s)
        is_allowed &= ~is_nr | (size >= 2 * taps + 3)
    if not is_allowed.any():
        return None
    row, energy = np.unravel_index(np.argmax(np.where(is_allowed, score, -1)), score.shape)
    chosen, chosen_n, chosen_size = rows[row]
    keys = valid[chosen]._asdict() | {
        "delay_bins": valid[chosen].carriers // chosen_n,
        "doppler_bins": chosen_n,
        "max_delay_s": delay_s,
        "max_doppler_hz": doppler_hz,
        "pilot": "comb" if is_ofdm else "spread",
        "pilot_spacing" if is_ofdm else "pilot_bins": chosen_size,
        "pilot_energy": _ENERGIES[energy],
    }
    return Design(keys, float(bits[row, energy]))
