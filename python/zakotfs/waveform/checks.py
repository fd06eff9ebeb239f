"""Finds what is wrong with a profile whose fields are each within range.

Each function returns the cause as the start of a sentence, or None. The profile is passed while it
is still being built, and `Profile` adds a profile that does work to the message.
"""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator
from typing import Any

from ..errors import ProfileWarning
from . import numerology
from .design import delivery
from .design.model import Limits
from .pilots import PATTERNS

_PACKAGE = "gnuradio.zakotfs."
is_warning = contextvars.ContextVar("is_warning", default=True)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Lets the package's own code build profiles that cannot work at their limits, silently."""
    token = is_warning.set(False)
    try:
        yield
    finally:
        is_warning.reset(token)


def warn(message: str) -> None:
    """Issue a ProfileWarning for the first caller outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith((_PACKAGE, "dataclasses")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ProfileWarning, stacklevel=level)


def contradiction(profile: Any) -> str | None:
    """Return why no transmitter or receiver can be built for the profile."""
    cause = _grid_fault(profile) or _prefix_fault(profile)
    return cause if cause or profile.is_ofdm else _crystallization_fault(profile)


def shortfall(profile: Any) -> str | None:
    """Return why the profile cannot deliver MCS 4 at its own design limits."""
    is_fast = profile.max_doppler_hz > numerology.FAST_DOPPLER_SPACINGS * profile.spacing_hz
    learns = profile.burst_format == 3 and (is_fast or not profile.has_nr_prefix)
    limits = Limits(profile.max_delay_s, profile.max_doppler_hz, is_dense=not learns)
    has_dmrs = profile.is_ofdm and profile.pilot != "comb"
    dmrs_symbols = profile.dmrs_symbols if has_dmrs else None
    return delivery.fault(profile.modelled_grid, limits, dmrs_symbols, profile.dmrs_data)


def _grid_fault(profile: Any) -> str | None:
    carriers = profile.carriers
    if carriers % 2:
        return f"carriers must be even, not {carriers}"
    if not numerology.fft_fits(carriers, profile.fft_size):
        return (
            f"fft_size must be 64 or a multiple of 128 that {carriers} carriers fill to at most "
            f"85%, such as {numerology.smallest_fft(carriers)}, not {profile.fft_size}"
        )
    if profile.delay_bins * profile.doppler_bins != carriers:
        return (
            f"delay_bins x doppler_bins is {profile.delay_bins} x {profile.doppler_bins}, "
            f"not the {carriers} carriers"
        )
    if profile.max_doppler_hz > numerology.MAX_DOPPLER_SPACINGS * profile.spacing_hz:
        return (
            f"max_doppler_hz {profile.max_doppler_hz:g} is over "
            f"{numerology.MAX_DOPPLER_SPACINGS:g} times spacing_hz"
        )
    return None


def _prefix_fault(profile: Any) -> str | None:
    """A format-3 profile's cyclic prefix must cover its design delay."""
    if profile.burst_format < 3:
        return None
    if profile.delay_taps > numerology.MAX_DELAY_TAPS:
        return (
            f"max_delay_s {profile.max_delay_s:g} spans {profile.delay_taps} delay bins of this "
            f"bandwidth, and the receiver can learn at most {numerology.MAX_DELAY_TAPS}"
        )
    delay = profile.max_delay_s * profile.sample_rate_hz
    if max(delay, profile.prefix_lengths[0]) > profile.fft_size // 2:
        needed = numerology.covering_prefix(
            profile.carriers, profile.fft_size, profile.max_delay_s * profile.bandwidth_hz
        )
        return (
            f"max_delay_s {profile.max_delay_s:g} needs a cyclic prefix of {needed} samples, "
            f"which is over half of the {profile.fft_size} in a symbol"
        )
    if delay > min(profile.prefix_lengths):
        return (
            f"prefix_samples {profile.prefix_samples} is shorter than max_delay_s, which is "
            f"{delay:.1f} samples"
        )
    return None


def _crystallization_fault(profile: Any) -> str | None:
    """A Zak-OTFS grid must hold its pilot region in delay, and the channel's spread in Doppler."""
    if PATTERNS[profile.pilot].is_ofdm:
        return f"pilot: {profile.pilot} is for CP-OFDM, which has delay_bins: 1"
    if profile.pilot_bins is not None and profile.pilot == "point":
        return "pilot_bins needs pilot: spread, as the point pilot keeps its guards"
    if profile.delay_bins <= profile.strip_bins:
        return (
            f"the pilot region takes {profile.strip_bins} delay bins (max_delay_s "
            f"{profile.max_delay_s:g} is L = {profile.delay_taps}), which leaves no data in "
            f"delay_bins = {profile.delay_bins}"
        )
    period_hz = profile.doppler_bins * profile.spacing_hz
    if period_hz <= 2 * profile.max_doppler_hz:
        return (
            f"crystallization fails: the Doppler period, doppler_bins x spacing_hz = "
            f"{period_hz:g} Hz, must exceed twice max_doppler_hz = "
            f"{2 * profile.max_doppler_hz:g} Hz"
        )
    return None
