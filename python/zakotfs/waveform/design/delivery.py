"""The conditions under which a profile works at its own design limits.

To work means that the `turbo` receiver delivers 90% of the bursts at MCS 4 and an SNR of 25 dB in
the reference channel of model.py. The numbers below were chosen from simulations of several
hundred random profiles. They err on the safe side, so a profile just beyond one may still work.
"""

from typing import Any

import numpy as np

from . import model
from .model import Grid, Limits

_SNR_DB = 25.0
# Jakes' spectrum may overfill the pilots' Doppler period by 2%.
_MOST_OCCUPANCY = 1.02
# The pilots' delay period exceeds the design delay by at least this many bins.
_SPARE_PERIOD_BINS = 0.5
# MCS 4 decodes at an SINR near 0 dB, so the first estimate's error must stay about 3 dB below that.
_MOST_ERROR = 0.5
# The estimator that learns starts out with the data counted as leakage of about this power.
_LEARNING_LEAKAGE = 0.3
# It also starts out with every delay equally likely, so this share of a dense channel's error
# counts even in a channel of few clusters.
_UNLEARNED_SHARE = 0.35
# With fixed priors, a comb has only about this share of the error that the model gives it.
_FIXED_COMB_SHARE = 0.4
# The preamble and header are plain OFDM, which can be read up to this Doppler shift in spacings.
_MOST_HEADER_SPACINGS = 5.0
# DMRS follow the channel like a pilot in one of so many symbols. For 3 and 4 DMRS symbols this is
# the distance between them. With fewer, the slot's last symbols lie far beyond the last DMRS.
_DMRS_PERIODS = {1: 64, 2: 10, 3: 5, 4: 3}
# The estimator with fixed priors tolerates some aliasing of four DMRS symbols that carry no data.
# It tolerates less if the band is too narrow to resolve the echoes, as they then fade together.
_BOOSTED_DMRS_PERIOD = 2.15
_FLAT_BOOSTED_DMRS_PERIOD = 2.3
# If echoes may fall outside the prefix, DMRS can use only this share of their Doppler period.
_UNGUARDED_DMRS_SHARE = 0.65
# A preamble of fewer carriers than this gives coarse timing and a coarse carrier offset. Echoes may
# then fall outside the prefix, and Jakes' spectrum may fill only this share of the Doppler period.
_FEW_HEADER_CARRIERS = 48
_COARSE_OCCUPANCY = 0.8
# The estimator that learns can use only this share of the DMRS's periods in Doppler and in delay.
_LEARNING_DMRS_SHARE = 0.6


def _error(grid: Grid, limits: Limits) -> Any:
    """Return the disturbance that the first estimate's error causes, over the data's power.

    The error leaves a share of the pilot's echoes on the data, as well as a share of the data's.
    """
    least_leakage = np.where(limits.is_dense, 0, _LEARNING_LEAKAGE)
    error = model.unaliased_error(grid, limits, _SNR_DB, least_leakage) / (1 - grid.energy)
    dense_error = model.unaliased_error(grid, limits._replace(is_dense=True), _SNR_DB)
    error = np.maximum(error, _UNLEARNED_SHARE * dense_error)
    return error * np.where(grid.is_ofdm & limits.is_dense, _FIXED_COMB_SHARE, 1)


def _most_occupancy(grid: Grid) -> Any:
    """Return the share of the pilots' Doppler period that the channel may fill."""
    is_coarse = grid.header_carriers < _FEW_HEADER_CARRIERS
    return np.where(is_coarse, _COARSE_OCCUPANCY, _MOST_OCCUPANCY)


def _dmrs_period(
    grid: Grid, limits: Limits, symbols: int, has_data: bool, is_guarded: bool
) -> float:
    """Return the number of symbols in which one pilot would follow the channel as DMRS do."""
    if not limits.is_dense:
        return _DMRS_PERIODS[symbols] / _LEARNING_DMRS_SHARE
    if not is_guarded or grid.header_carriers < _FEW_HEADER_CARRIERS:
        return _DMRS_PERIODS[symbols] / _UNGUARDED_DMRS_SHARE
    if has_data or symbols < max(_DMRS_PERIODS):
        return _DMRS_PERIODS[symbols]
    is_flat = limits.delay_s * grid.bandwidth_hz < 1
    return _FLAT_BOOSTED_DMRS_PERIOD if is_flat else _BOOSTED_DMRS_PERIOD


def _conditions(grid: Grid, limits: Limits) -> tuple[Any, Any, Any, Any]:
    """Return whether the Doppler period, the delay period, the pilots and the header suffice."""
    return (
        model.doppler_occupancy(grid, limits.doppler_hz) <= _most_occupancy(grid),
        grid.period_bins >= limits.delay_s * grid.bandwidth_hz + _SPARE_PERIOD_BINS,
        _error(grid, limits) <= _MOST_ERROR,
        limits.doppler_hz <= _MOST_HEADER_SPACINGS * grid.bandwidth_hz / grid.header_carriers,
    )


def can_deliver(grid: Grid, limits: Limits) -> Any:
    """Return whether each candidate works. An estimator with fixed priors has dense `limits`."""
    return np.logical_and.reduce(np.broadcast_arrays(*_conditions(grid, limits)))


def fault(grid: Grid, limits: Limits, dmrs_symbols: int | None, dmrs_data: bool) -> str | None:
    """Return why one grid does not work, or None if it does.

    The grid of a profile with `dmrs_symbols` describes one of those symbols.
    """
    follows_doppler, resolves_delay, is_accurate, has_header = _conditions(grid, limits)
    pilot_rate_hz = float(grid.pilot_rate_hz)
    period_bins = float(grid.period_bins)
    is_in_nr_prefix = grid.is_nr and limits.delay_s <= grid.prefix_share / grid.spacing_hz
    if dmrs_symbols:
        pilot_rate_hz /= _dmrs_period(grid, limits, dmrs_symbols, dmrs_data, is_in_nr_prefix)
        if not limits.is_dense:
            period_bins *= _LEARNING_DMRS_SHARE
        follows_doppler = 2 * limits.doppler_hz <= pilot_rate_hz
        resolves_delay = limits.delay_s * grid.bandwidth_hz + _SPARE_PERIOD_BINS <= period_bins
    else:
        pilot_rate_hz *= min(float(_most_occupancy(grid)), 1)
    if not follows_doppler:
        return (
            f"the pilots follow Doppler shifts of up to {pilot_rate_hz / 2:.0f} Hz, "
            f"but max_doppler_hz is {limits.doppler_hz:g}"
        )
    if not resolves_delay:
        longest_s = (period_bins - _SPARE_PERIOD_BINS) / grid.bandwidth_hz
        return (
            f"the pilots tell apart delays of up to {longest_s:.3g} s, "
            f"but max_delay_s is {limits.delay_s:g}"
        )
    if dmrs_symbols == 1 and not is_in_nr_prefix:
        return "one DMRS symbol in a slot needs NR's cyclic prefix, which must cover max_delay_s"
    if not is_accurate:
        excess_db = 10 * np.log10(_error(grid, limits) / _MOST_ERROR)
        return (
            f"the pilots are too weak for this delay and Doppler: the channel estimate's error "
            f"is {excess_db:.1f} dB too high for MCS 4"
        )
    if not has_header:
        most_hz = _MOST_HEADER_SPACINGS * grid.bandwidth_hz / grid.header_carriers
        return (
            f"the header can be read with Doppler shifts of up to {most_hz:.0f} Hz, "
            f"but max_doppler_hz is {limits.doppler_hz:g}"
        )
    return None
