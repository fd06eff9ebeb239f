"""An analytic model of the rate that the `turbo` receiver gets from a grid in a fading channel.

The reference channel has three clusters of paths, at 0, 0.3 and 1 times the design delay, with
powers of 0, -3 and -6 dB. Each fades with Jakes' spectrum at the design Doppler.

In each frame the channel has Q = D d unknowns: D in delay times d in Doppler. A pilot of energy
E, in units of a data symbol's, sees the noise n and the data that leaks onto it, l. The first
channel estimate therefore has the error

    e = a Q (n + l) / E,

where a grows without bound as the channel's spread approaches the period at which the pilots
alias. Turbo passes then estimate from the decoded data too. They remove a small e almost wholly,
but cannot start from a large one. The SINR at which the decoder ends is modelled as

    1 / SINR = n (1 + Q / K) + c e^2,

and a data symbol carries log2(1 + SINR / gap) bits, where the gap covers the code and the fading.
The form of the second term and the constants marked as fitted come from simulations of the whole
modem. docs/design.md gives the model's accuracy.

Every function takes scalars, or arrays with one entry for each candidate grid.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerology import FRAMES_PER_SLOT

# Designs are compared at this SNR, which is where the 64-QAM entries of the MCS table work.
DESIGN_SNR_DB = 20.0
# The reference channel's delays, as shares of the design delay, and their powers.
CLUSTER_DELAYS = (0.0, 0.3, 1.0)
CLUSTER_POWERS_DB = (0.0, -3.0, -6.0)
_SHARES = 10 ** (np.array(CLUSTER_POWERS_DB) / 10)
_SHARES /= _SHARES.sum()
# The estimator allows for this multiple of the design Doppler, and for at least this share of the
# spacing (spread_model.py).
_DOPPLER_MARGIN = 1.15
_LEAST_DOPPLER_SPACINGS = 0.05
# A slot that is cut out of the fading has about this many more unknowns than its Doppler bins.
_EDGE_UNKNOWNS = 2
# A few clusters have this many unknowns in delay, and this many more for each delay bin, as a
# wider band resolves the paths within a cluster. Both are fitted.
_CLUSTER_UNKNOWNS = 3.3
_UNKNOWNS_PER_BIN = 0.1
# The tails of a path between two delay bins carry about this many bins' worth of data into the
# pilot region (fitted).
_TAIL_BINS = 0.3
# The powers of the occupied shares of the Doppler and the delay period that give `a` (fitted).
_DOPPLER_ALIAS_POWER = 6.0
_DELAY_ALIAS_POWER = 12.0
# The weight c of the first estimate's error (fitted).
_ERROR_WEIGHT = 0.3
# The distance from Shannon's capacity in dB, for Zak-OTFS and for CP-OFDM. About 2.5 dB of it is
# the loss of ergodic capacity in Rayleigh fading (fitted).
_GAP_DB = 4.6
_OFDM_GAP_DB = 4.6
# A Rayleigh fade's level has a standard deviation of 5.57 dB, and 90% of a normal distribution
# lies above -1.28 standard deviations. The mean of n independent fades needs 1 / sqrt(n) of that.
_OUTAGE_DB = 1.28 * 5.57
# The preamble and header take four symbols, and at least these numbers of points with an NR and
# with a free numerology. In a free one each symbol is also ten prefixes long or more (head.py).
_HEAD_SYMBOLS = 4
_NR_HEAD_POINTS = 240
_FREE_HEAD_CARRIERS = 192
_FREE_HEAD_PREFIXES = 10
# MCS 28 carries 6 x 948 / 1024 bits in a symbol.
_MOST_BITS = 5.55
# The reference burst has this many bytes for each hertz of bandwidth, so that it lasts about
# 15 ms, but no fewer than the second number.
_BURST_BYTES_PER_HZ = 0.005
_LEAST_BURST_BYTES = 4000


class Grid(NamedTuple):
    """The parameters that decide a profile's rate.

    Attributes:
        carriers: K.
        spacing_hz: The subcarrier spacing.
        prefix_share: The cyclic prefix over the symbol without it.
        doppler_bins: N. It equals K for CP-OFDM.
        size: The width of Zak-OTFS's pilot region, or the spacing of CP-OFDM's pilot comb.
        energy: The pilots' share of a frame's energy.
        is_nr: Whether the prefix is 5G NR's.
    """

    carriers: Any
    spacing_hz: Any
    prefix_share: Any
    doppler_bins: Any
    size: Any
    energy: Any
    is_nr: Any

    @property
    def is_ofdm(self) -> Any:
        return np.equal(self.doppler_bins, self.carriers)

    @property
    def bandwidth_hz(self) -> Any:
        return self.carriers * self.spacing_hz

    @property
    def frame_s(self) -> Any:
        return (1 + self.prefix_share) / self.spacing_hz

    @property
    def pilot_points(self) -> Any:
        """The number of a frame's points that carry no data."""
        comb = np.ceil(self.carriers / self.size)
        return np.where(self.is_ofdm, comb, self.size * self.doppler_bins)

    @property
    def pilot_rate_hz(self) -> Any:
        """How often the pilots sample the channel. Doppler shifts this far apart alias."""
        return np.where(self.is_ofdm, 1, self.doppler_bins) / self.frame_s

    @property
    def period_bins(self) -> Any:
        """The distance at which the pilots alias delays, in delay bins of 1 / bandwidth."""
        return self.carriers / np.where(self.is_ofdm, self.size, self.doppler_bins)


def burst_bytes(bandwidth_hz: Any) -> Any:
    """Return the size of the burst for which rates are stated."""
    return np.maximum(np.round(_BURST_BYTES_PER_HZ * bandwidth_hz, -3), _LEAST_BURST_BYTES)


def _leakage(grid: Grid, delay_bins: Any, doppler_hz: float) -> Any:
    """Return the power of the data that falls on a pilot, in units of a data symbol's."""
    # The pilot's echo on one path overlaps the data's on another by the difference of their delays.
    overlap = sum(
        first_share * second_share * np.minimum(abs(first - second) * delay_bins / grid.size, 1)
        for first, first_share in zip(CLUSTER_DELAYS, _SHARES, strict=True)
        for second, second_share in zip(CLUSTER_DELAYS, _SHARES, strict=True)
    )
    # Jakes fading gives CP-OFDM an inter-carrier interference of (pi doppler / spacing)^2 / 6.
    interference = (np.pi * doppler_hz / grid.spacing_hz) ** 2 / 6
    return np.minimum(np.where(grid.is_ofdm, interference, overlap + _TAIL_BINS / grid.size), 1)


def _unknowns(grid: Grid, delay_bins: Any, doppler_hz: float) -> Any:
    """Return Q, the number of the channel's unknowns in each frame."""
    in_delay = np.minimum(delay_bins + 1.5, _CLUSTER_UNKNOWNS + _UNKNOWNS_PER_BIN * delay_bins)
    allowed_hz = _DOPPLER_MARGIN * np.maximum(doppler_hz, _LEAST_DOPPLER_SPACINGS * grid.spacing_hz)
    return in_delay * (2 * allowed_hz * grid.frame_s + _EDGE_UNKNOWNS / FRAMES_PER_SLOT)


def _noise(grid: Grid, snr_db: float) -> Any:
    """Return n, the noise in units of a data symbol's energy."""
    data_share = 1 - grid.pilot_points / grid.carriers
    return data_share / (1 - grid.energy) / 10 ** (snr_db / 10)


def first_error(grid: Grid, delay_s: float, doppler_hz: float, snr_db: float) -> Any:
    """Return e, the error of the estimate from the pilots alone, over the channel's power."""
    delay_bins = delay_s * grid.bandwidth_hz
    energy = (grid.carriers - grid.pilot_points) * grid.energy / (1 - grid.energy)
    disturbance = _noise(grid, snr_db) + _leakage(grid, delay_bins, doppler_hz)
    # A path's main lobe makes the channel one bin longer than its delay.
    free_delay = 1 - np.minimum((delay_bins + 1) / grid.period_bins, 1) ** _DELAY_ALIAS_POWER
    free_doppler = 1 - np.minimum(2 * doppler_hz / grid.pilot_rate_hz, 1) ** _DOPPLER_ALIAS_POWER
    aliasing = 1 / np.maximum(free_delay * free_doppler, 1e-9)
    return aliasing * _unknowns(grid, delay_bins, doppler_hz) * disturbance / energy


def symbol_bits(grid: Grid, delay_s: float, doppler_hz: float, snr_db: float) -> Any:
    """Return the information bits in a data symbol at which 90% of the bursts are delivered."""
    delay_bins = delay_s * grid.bandwidth_hz
    unknowns = _unknowns(grid, delay_bins, doppler_hz)
    disturbance = _noise(grid, snr_db) * (1 + unknowns / grid.carriers)
    disturbance += _ERROR_WEIGHT * first_error(grid, delay_s, doppler_hz, snr_db) ** 2
    # The fades are counted over the time that the burst takes at 2.5 b/s/Hz.
    burst_s = 8 * burst_bytes(grid.bandwidth_hz) / (2.5 * grid.bandwidth_hz)
    in_frequency = 1 + (1 / np.sum(_SHARES**2) - 1) * np.minimum(delay_bins, 1)
    fades = in_frequency * (1 + 2 * doppler_hz * burst_s)
    gap_db = np.where(grid.is_ofdm, _OFDM_GAP_DB, _GAP_DB) + _OUTAGE_DB / np.sqrt(fades)
    return np.minimum(np.log2(1 + 10 ** (-gap_db / 10) / disturbance), _MOST_BITS)


def efficiency(grid: Grid, bits: Any) -> Any:
    """Return the reference burst's b/s/Hz with all overhead, at so many bits in a data symbol."""
    payload = 8 * burst_bytes(grid.bandwidth_hz)
    # On average, half of the last frame is padding.
    frames = payload / np.maximum(bits, 1e-9) / (grid.carriers - grid.pilot_points) + 0.5
    prefix = grid.prefix_share * grid.carriers
    free_symbol = np.maximum(
        np.maximum(grid.carriers, _FREE_HEAD_CARRIERS), _FREE_HEAD_PREFIXES * prefix
    )
    nr_symbols = np.maximum(_HEAD_SYMBOLS, 2 + np.ceil(_NR_HEAD_POINTS / grid.carriers))
    head = np.where(
        grid.is_nr, nr_symbols * (grid.carriers + prefix), _HEAD_SYMBOLS * (free_symbol + prefix)
    )
    return payload / (frames * (grid.carriers + prefix) + head)
