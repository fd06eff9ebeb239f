"""An exhaustive search for the grid with the highest modelled rate (model.py).

The search lists numerologies, crosses each with every pilot layout, and scores them all at once.
It returns a profile's keys and no Profile, because Profile's own refusals use it for their advice.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import numerology
from . import delivery, model, sample_rates
from .model import Grid, Limits

# A narrower band has too few carriers at the least spacing. The widest is that of a USRP B210.
BANDWIDTH_LIMITS_HZ = 50e3, 56e6
# The highest Doppler that has a design is sought in steps of this factor.
_DOPPLER_STEP = 0.8
# A design occupies at least this share of the bandwidth asked for, and never more than all of it.
_LEAST_BANDWIDTH = 0.955
# To reach a sample rate that USRPs can make, an FFT may be this much larger than the carriers need.
_MOST_OVERSAMPLING = 2.5
_NR_SPACINGS_HZ = (7500, 15000, 30000, 60000)
_PILOT_BINS = (3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 160, 200)
_COMB_SPACINGS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16)
_ENERGIES = (0.1, 0.12, 0.15, 0.18, 0.22, 0.26, 0.3, 0.35, 0.4, 0.5)
_MOST_DOPPLER_BINS = 64
_LEAST_COMB_PILOTS = 4
_MOST_PILOT_SHARE = 0.6
# The model overrates very narrow pilot regions. So a region has this many bins, unless that is over
# this share of the delay bins.
_LEAST_PILOT_BINS = 8
_LEAST_PILOT_SHARE = 0.2
# A design carries at least MCS 4, which has this many bits in a symbol.
_LEAST_BITS = 0.6
# A design knows only the limits, so a dense channel has this share of the say in it.
_DENSE_WEIGHT = 0.15
# A Zak-OTFS pilot may have this multiple of the mean power, as a stronger one raises the PAPR.
_MOST_BOOST = 2.0
# With fewer carriers than this, each delay bin of prefix costs over 1% of the rate. The prefix then
# exceeds the design delay by only this many bins, which did best in simulations.
_FEW_CARRIERS = 100
_TIGHT_SPARE_BINS = 0.7
# The pilots' delay period exceeds the design delay by at least this many bins. In simulations, 1.6
# bins lost nothing and 1.1 bins lost half of the rate.
_SPARE_PERIOD_BINS = 1.55
# If the delay fills more than this share of that period, an error of timing can alias the last
# echo. At a share of 0.9, about 6% of the simulated bursts were lost, which gives the cost of each
# further share. This is no hard limit, as the next denser comb can cost a quarter of the rate.
_SAFE_DELAY_OCCUPANCY = 0.8
_CROWDING_COST = 0.6
# A sample rate that USRPs can make is worth this share of the rate, so that it all but always wins.
_CLOCK_WORTH = 0.25
# Among near ties these preferences decide. Each is the share of the rate that it is thought worth:
# a subcarrier spacing in whole hertz,
_WHOLE_SPACING_WORTH = 0.015
# each halving of the sample rate, which spares the cable and the processor,
_HALF_RATE_WORTH = 0.015
# the estimator with fixed priors, which is several times faster than the one that learns,
_FIXED_PRIOR_WORTH = 0.05
# the same in a band of over 2 MHz, where that speed may decide whether reception keeps real time,
_WIDE_FIXED_PRIOR_WORTH = 0.15
_WIDE_HZ = 2e6
# and the cost of each spacing of Doppler, which adds about four terms to the channel's expansion.
_DOPPLER_COST = 0.016


class Numerology(NamedTuple):
    """A candidate's OFDM symbols. `prefix_samples` is None for 5G NR's prefix."""

    carriers: int
    spacing_hz: float
    fft_size: int
    prefix_samples: int | None

    @property
    def is_nr(self) -> bool:
        return self.prefix_samples is None

    @property
    def prefix_share(self) -> float:
        if self.prefix_samples is None:
            prefixes = numerology.nr_prefixes(self.fft_size, self.spacing_hz)
            return sum(prefixes) / len(prefixes) / self.fft_size
        return self.prefix_samples / self.fft_size

    @property
    def preference(self) -> float:
        """The factor by which the search favours these symbols, beyond their rate."""
        oversampling = self.fft_size / fft_size_for(self.carriers)
        factor = oversampling ** -math.log2(1 + _HALF_RATE_WORTH)
        if sample_rates.is_usrp_rate(self.fft_size * self.spacing_hz):
            factor *= 1 + _CLOCK_WORTH
        if float(self.spacing_hz).is_integer():
            factor *= 1 + _WHOLE_SPACING_WORTH
        if self.is_nr:
            is_wide = self.carriers * self.spacing_hz > _WIDE_HZ
            factor *= 1 + (_WIDE_FIXED_PRIOR_WORTH if is_wide else _FIXED_PRIOR_WORTH)
        return factor


class Wishes(NamedTuple):
    """What a search must keep. None leaves the choice to the search.

    `size` is the width of the spread pilot's region, or the spacing of the comb.
    """

    pilot: str
    doppler_bins: int | None = None
    size: int | None = None
    energy: float | None = None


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
    # The narrow delay period of few carriers needs timing to half a delay bin.
    if 2 * carriers <= numerology.SMALL_FFT:
        return numerology.SMALL_FFT
    sizes = itertools.count(numerology.smallest_fft(carriers), numerology.FFT_STEP)
    return next(size for size in sizes if _is_smooth(size) and size % 7)


def _fft_sizes(carriers: int, bandwidth_hz: float) -> list[int]:
    """Return the fast FFTs that these carriers may have in this bandwidth, the smallest first."""
    least = fft_size_for(carriers)
    for_least_rate = sample_rates.LEAST_RATE_HZ * carriers / bandwidth_hz
    most = min(int(_MOST_OVERSAMPLING * max(least, for_least_rate)), numerology.MAX_FFT)
    sizes = range(numerology.FFT_STEP, most + 1, numerology.FFT_STEP)
    return [least, *(size for size in sizes if size > least and _is_smooth(size))]


def free_numerology(carriers: int, spacing_hz: float, fft_size: int, delay_s: float) -> Numerology:
    """Return these symbols with the shortest prefix for the delay."""
    delay_bins = delay_s * carriers * spacing_hz
    if carriers < _FEW_CARRIERS:
        prefix = math.ceil((delay_bins + _TIGHT_SPARE_BINS) * fft_size / carriers)
    else:
        prefix = numerology.covering_prefix(carriers, fft_size, delay_bins)
    return Numerology(carriers, spacing_hz, fft_size, prefix)


def _free_numerologies(carriers: int, bandwidth_hz: float, delay_s: float) -> Iterator[Numerology]:
    """Yield the widest whole spacing that fits, and the widest ones with a USRP's sample rate."""
    widest_hz = min(bandwidth_hz / carriers, numerology.MAX_SPACING_HZ)
    least_hz = max(_LEAST_BANDWIDTH * bandwidth_hz / carriers, numerology.LEAST_SPACING_HZ)
    sizes = _fft_sizes(carriers, bandwidth_hz)
    if int(widest_hz) >= least_hz:
        yield free_numerology(carriers, float(int(widest_hz)), sizes[0], delay_s)
    for size in sizes:
        spacing_hz = min(sample_rates.usrp_spacing_hz(size, widest_hz), widest_hz)
        if spacing_hz >= least_hz:
            yield free_numerology(carriers, spacing_hz, size, delay_s)
            # A larger FFT is worth a try only if it fills more of the band.
            least_hz = math.nextafter(spacing_hz, math.inf)


def numerologies(bandwidth_hz: float, limits: Limits) -> Iterator[Numerology]:
    """Yield the free numerologies in a bandwidth, and those of NR that suit the fixed priors."""
    for carriers in _carrier_counts():
        yield from _free_numerologies(carriers, bandwidth_hz, limits.delay_s)
        for spacing_hz in _NR_SPACINGS_HZ:
            if _LEAST_BANDWIDTH <= carriers * spacing_hz / bandwidth_hz <= 1:
                sizes = _fft_sizes(carriers, bandwidth_hz)
                for size in sorted({max(size, numerology.FFT_STEP) for size in sizes}):
                    symbols = Numerology(carriers, float(spacing_hz), size, None)
                    if suits_fixed_priors(symbols, limits):
                        yield symbols


def suits_fixed_priors(symbols: Numerology, limits: Limits) -> bool:
    """Return whether format 2 can send this, and a one-tap equalizer can read its header."""
    carriers, spacing_hz, fft_size, _ = symbols
    taps = numerology.delay_taps(carriers * spacing_hz, limits.delay_s)
    prefix_s = min(numerology.nr_prefixes(fft_size, spacing_hz)) / (fft_size * spacing_hz)
    return (
        numerology.suits_format2(carriers, spacing_hz, taps, limits.doppler_hz)
        and limits.doppler_hz <= numerology.FAST_DOPPLER_SPACINGS * spacing_hz
        and limits.delay_s <= prefix_s
    )


def _layouts(symbols: Numerology, delay_s: float, wishes: Wishes) -> list[tuple[int, int]]:
    """Return each N for these carriers with each size of pilot pattern."""
    carriers = symbols.carriers
    if wishes.pilot == "comb":
        spacings = [wishes.size] if wishes.size else _COMB_SPACINGS
        return [(carriers, size) for size in spacings if carriers // size >= _LEAST_COMB_PILOTS]
    counts = [wishes.doppler_bins] if wishes.doppler_bins else range(1, _MOST_DOPPLER_BINS + 1)
    widths = [wishes.size] if wishes.size else list(_PILOT_BINS)
    guarded = 2 * numerology.delay_taps(carriers * symbols.spacing_hz, delay_s) + 3
    is_free = wishes.pilot == "spread" and not (wishes.size or symbols.is_nr)
    least = _LEAST_PILOT_BINS if is_free else 0
    if wishes.pilot == "point":
        widths = [guarded] if guarded <= _PILOT_BINS[-1] else []
    elif symbols.prefix_samples is None:
        # The fixed priors need the paper's pilot region, which keeps the data's echoes out.
        widths = [width for width in widths if width >= guarded]
    return [
        (n, width)
        for n in counts
        if carriers % n == 0
        for width in widths
        if min(least, _LEAST_PILOT_SHARE * carriers / n)
        <= width
        <= _MOST_PILOT_SHARE * carriers / n
    ]


def _is_valid(symbols: Numerology, limits: Limits) -> bool:
    """Return whether a profile can have these symbols with these limits."""
    return (
        symbols.prefix_share <= 0.5
        and limits.doppler_hz <= numerology.MAX_DOPPLER_SPACINGS * symbols.spacing_hz
        and limits.delay_s * symbols.carriers * symbols.spacing_hz <= numerology.MAX_DELAY_TAPS
    )


def best_design(candidates: Iterable[Numerology], limits: Limits, wishes: Wishes) -> Design | None:
    """Return the best pilots on the best of the numerologies, or None if none can work."""
    valid = [each for each in candidates if _is_valid(each, limits)]
    rows = [
        (index, *layout)
        for index, each in enumerate(valid)
        for layout in _layouts(each, limits.delay_s, wishes)
    ]
    if not rows:
        return None
    # Each array has a row for each layout, and the energies add a column for each.
    index, n, size = np.array(rows).T[:, :, None]
    energies = [wishes.energy] if wishes.energy else _ENERGIES

    def column(name: str) -> Any:
        return np.array([getattr(each, name) for each in valid])[index]

    symbols = column("carriers"), column("spacing_hz"), column("prefix_share")
    grid = Grid(*symbols, n, size, np.array(energies), column("is_nr"))
    bits = model.symbol_bits(grid, limits, model.DESIGN_SNR_DB)
    dense_bits = model.symbol_bits(grid, limits._replace(is_dense=True), model.DESIGN_SNR_DB)
    mixed_bits = (1 - _DENSE_WEIGHT) * bits + _DENSE_WEIGHT * dense_bits
    score = model.efficiency(grid, mixed_bits) * grid.bandwidth_hz
    score *= column("preference")
    score /= 1 + _DOPPLER_COST * limits.doppler_hz / grid.spacing_hz
    crowding = model.delay_occupancy(grid, limits.delay_s) - _SAFE_DELAY_OCCUPANCY
    score /= 1 + _CROWDING_COST * np.maximum(crowding, 0)

    is_allowed = delivery.can_deliver(grid, limits._replace(is_dense=grid.is_nr))
    is_allowed &= bits >= _LEAST_BITS
    centring_hz = model.centring_range_hz(grid, limits.doppler_hz)
    is_allowed &= 2 * limits.doppler_hz + centring_hz <= grid.pilot_rate_hz
    is_allowed &= grid.period_bins >= limits.delay_s * grid.bandwidth_hz + _SPARE_PERIOD_BINS
    if not wishes.energy and wishes.pilot != "comb":
        is_allowed &= grid.energy * grid.carriers <= _MOST_BOOST * grid.pilot_points
    if not is_allowed.any():
        return None
    row, energy = np.unravel_index(np.argmax(np.where(is_allowed, score, -1)), score.shape)
    chosen, chosen_n, chosen_size = rows[row]
    keys = valid[chosen]._asdict() | {
        "delay_bins": valid[chosen].carriers // chosen_n,
        "doppler_bins": chosen_n,
        "max_delay_s": limits.delay_s,
        "max_doppler_hz": limits.doppler_hz,
        "pilot": wishes.pilot,
        "pilot_energy": energies[energy],
        "pilot_bins": chosen_size if wishes.pilot == "spread" else None,
    }
    if wishes.pilot == "comb":
        keys["pilot_spacing"] = chosen_size
    return Design(keys, float(bits[row, energy]))


def design_in(bandwidth_hz: float, limits: Limits, wishes: Wishes) -> Design | None:
    """Return the best design of any numerology in a bandwidth, or None if none can work."""
    return best_design(numerologies(bandwidth_hz, limits), limits, wishes)


def lower_doppler(
    bandwidth_hz: float, limits: Limits, wishes: Wishes
) -> tuple[float, Design | None]:
    """Return about the highest Doppler up to the limit that has a design, and that design."""
    doppler_hz = limits.doppler_hz
    if not design_in(bandwidth_hz, limits._replace(doppler_hz=0), wishes):
        return 0, None
    while not (design := design_in(bandwidth_hz, limits._replace(doppler_hz=doppler_hz), wishes)):
        # No header can be read at a Doppler shift near the bandwidth, so the steps start below it.
        lower_hz = int(_DOPPLER_STEP * min(doppler_hz, bandwidth_hz / 4))
        doppler_hz = float(f"{lower_hz:.2g}")
    return doppler_hz, design
