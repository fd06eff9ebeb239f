"""Finds a profile that works and is close to one that does not, for refusals and warnings.

It works on a profile's keys, because the profile that they describe may not exist.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from .. import numerology
from . import search
from .model import Limits
from .search import Design, Numerology, Wishes

# Changing a key that the user has set counts as 1, but these count for more. N is what people
# choose a Zak-OTFS grid for, and the carriers and their spacing fix the sample rate.
_KEY_WEIGHTS = {"doppler_bins": 8.0, "pilot": 2.0, "carriers": 1.5, "spacing_hz": 1.5}
# A profile that cannot carry this many bits in a symbol at 20 dB, which is MCS 13, is poor advice.
# That counts as much as changing this many keys.
_GOOD_BITS = 1.9
_POOR_WEIGHT = 5.0
# A longer delay is cut to this, which a symbol of 1 ms can always have as its prefix.
_LONGEST_DELAY_S = 400e-6


def working_profile(keys: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Return a sentence that gives a whole working profile, which keeps what it can of `keys`.

    The keys that differ from `defaults` are taken as the ones that the user cares about.
    """
    given = {key: value for key, value in keys.items() if value != defaults[key]}
    limits = Limits(keys["max_delay_s"], keys["max_doppler_hz"])
    bandwidth_hz = keys["carriers"] * keys["spacing_hz"]
    is_ofdm = keys["delay_bins"] == 1 or keys["pilot"] in ("comb", "dmrs")
    design = _nearest(keys, given, limits, is_ofdm)
    if design:
        return f"The profile {_as_yaml(design)} would work"
    if is_ofdm and (design := _nearest(keys, given, limits, is_ofdm=False)):
        return f"No CP-OFDM profile has these limits, but {_as_yaml(design)} would work"
    limits = limits._replace(delay_s=min(limits.delay_s, _LONGEST_DELAY_S))
    bandwidth_hz = max(bandwidth_hz, search.BANDWIDTH_LIMITS_HZ[0])
    bandwidth_hz = min(bandwidth_hz, search.BANDWIDTH_LIMITS_HZ[1])
    while limits.delay_s * bandwidth_hz > numerology.MAX_DELAY_TAPS:
        bandwidth_hz /= 2
    _, design = search.lower_doppler(bandwidth_hz, limits, Wishes("spread"))
    assert design, "every bandwidth has a design for this delay without Doppler"
    return f"No profile has this bandwidth and these limits, but {_as_yaml(design)} would work"


def _nearest(
    keys: Mapping[str, Any], given: Mapping[str, Any], limits: Limits, is_ofdm: bool
) -> Design | None:
    """Return the design that changes least of `given`, at the same limits and bandwidth."""
    bandwidth_hz = keys["carriers"] * keys["spacing_hz"]
    symbol_sets = _own_symbols(keys, limits), list(search.numerologies(bandwidth_hz, limits))
    designs = (
        search.best_design(symbols, limits, wishes)
        for symbols, wishes in itertools.product(symbol_sets, _wish_list(keys, given, is_ofdm))
    )

    def distance(design: Design) -> float:
        # The carriers and the spacing count even if they are the defaults.
        wanted = {key: keys[key] for key in ("carriers", "spacing_hz")} | dict(given)
        changed = [key for key, value in wanted.items() if design.keys.get(key, value) != value]
        poverty = _POOR_WEIGHT if design.bits < _GOOD_BITS else 0
        return poverty + sum(_KEY_WEIGHTS.get(key, 1) for key in changed)

    return min(filter(None, designs), key=distance, default=None)


def _own_symbols(keys: Mapping[str, Any], limits: Limits) -> list[Numerology]:
    """Return the user's own carriers and spacing, with each prefix that suits the limits."""
    carriers = keys["carriers"] // 2 * 2
    spacing_hz = keys["spacing_hz"]
    size = keys["fft_size"]
    if not numerology.fft_fits(carriers, size):
        size = search.fft_size_for(carriers)
    prefix = numerology.covering_prefix(carriers, size, limits.delay_s * carriers * spacing_hz)
    free = Numerology(carriers, spacing_hz, size, prefix)
    nr = free._replace(prefix_samples=None)
    return [nr, free] if search.suits_fixed_priors(nr, limits) else [free]


def _wish_list(keys: Mapping[str, Any], given: Mapping[str, Any], is_ofdm: bool) -> list[Wishes]:
    """Return the searches to make: each keeps another selection of what the user has set."""
    energies = dict.fromkeys([given.get("pilot_energy"), None])
    if is_ofdm:
        sizes = dict.fromkeys([given.get("pilot_spacing"), None])
        return [Wishes("comb", None, *rest) for rest in itertools.product(sizes, energies)]
    is_zak = keys["doppler_bins"] < keys["carriers"]
    counts = dict.fromkeys([keys["doppler_bins"] if is_zak else None, None])
    sizes = dict.fromkeys([given.get("pilot_bins"), None])
    wishes = [Wishes("spread", *rest) for rest in itertools.product(counts, sizes, energies)]
    if keys["pilot"] == "point":
        wishes += [Wishes("point", n, None, keys["pilot_energy"]) for n in counts]
    return wishes


def _as_yaml(design: Design) -> str:
    """Return the design as one line, which is a whole profile file."""

    def text(value: Any) -> str:
        if value is None:
            return "null"
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    return "{" + ", ".join(f"{key}: {text(value)}" for key, value in design.keys.items()) + "}"
