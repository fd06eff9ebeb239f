"""An analytic model of the rate that the `turbo` receiver gets from a grid in a fading channel.

The reference channel has three clusters of paths, at 0, 0.3 and 1 times the design delay, with
powers of 0, -3 and -6 dB. Each fades with Jakes' spectrum at the design Doppler.

In each frame the channel has Q = D d unknowns: D in delay times d in Doppler. A pilot of energy
E, in units of a data symbol's, sees the noise n and the data that leaks onto it, l. The first
channel estimate therefore has the error

    e = (1 + u^m) Q (n + l) / E,

where u is the share of the pilots' Doppler period that the channel fills. Turbo passes then
estimate from the decoded data too. They remove a small e almost wholly, but cannot start from a
large one. With K points in a frame, the SINR at which the decoder ends is modelled as

    1 / SINR = n (1 + b Q / K + w g v) + z e + c e^p,

and a data symbol carries log2(1 + SINR / gap) bits, where the gap covers the code and the fading.
The term in w is for a comb, which must extrapolate at the band's edges. There g is the gap between
two pilots as a share of the band, and v is the share of the pilots' delay period that the channel
fills. The terms in u, v and e, and the constants marked as fitted come from simulations of the
whole modem. docs/design.md gives the model's accuracy.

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
# A path between two delay bins has about this many unknowns.
_MAIN_LOBE_BINS = 1.5
# A few clusters have this many unknowns in delay, and this many more for each delay bin, as a
# wider band resolves the paths within a cluster. Both are fitted.
_CLUSTER_UNKNOWNS = 2.9
_UNKNOWNS_PER_BIN = 0.026
# The tails of a path between two delay bins carry about this many bins' worth of data into the
# pilot region (fitted).
_TAIL_BINS = 0.7
# A comb's estimate is worse than the inter-carrier interference alone would make it. The leakage
# that accounts for this is this multiple of the Doppler shift over the spacing (fitted).
_COMB_LEAKAGE = 1.4
# These are the exponent m, the weights b and c, and the exponent p above (all fitted).
_ALIAS_POWER = 6.1
_UNKNOWN_WEIGHT = 6.8
_ERROR_WEIGHT = 0.2
_ERROR_POWER = 3.0
# This is the share z of the first error that stays with Zak-OTFS (fitted).
_ZAK_ERROR_SHARE = 0.065
# With fixed priors a comb keeps this share of its first error, times v (fitted).
_FIXED_COMB_ERROR_SHARE = 0.11
# This is the weight w of a comb's error at the band's edges (fitted).
_EDGE_WEIGHT = 5.3
# The distance from Shannon's capacity in dB. About 2.5 dB of it is the loss of ergodic capacity in
# Rayleigh fading (fitted).
_GAP_DB = 5.0
# A Rayleigh fade's level has a standard deviation of 5.57 dB, and 90% of a normal distribution
# lies above -1.28 standard deviations. The mean of n independent fades needs 1 / sqrt(n) of that.
_OUTAGE_DB = 1.28 * 5.57
# The preamble and header take four symbols, and at least these numbers of points with an NR and
# with a free numerology. In a free one each symbol is also ten prefixes long or more (head.py).
_HEAD_SYMBOLS = 4
_NR_HEAD_POINTS = 240
_FREE_HEAD_CARRIERS = 192
_FREE_HEAD_PREFIXES = 10
# The receiver measures the middle of the Doppler spectrum on the three symbols after the chirp.
_CENTRING_SYMBOLS = 3
# From one fade, that measurement leaves the spectrum anywhere in a range of this many of the
# header's spacings. In simulations, half of that room lost a third of the bursts at any high MCS.
_CENTRING_SPACINGS = 0.7
# MCS 28 carries 6 x 948 / 1024 bits in a symbol.
_MOST_BITS = 5.55
# The reference burst has this many bytes for each hertz of bandwidth, so that it lasts about
# 16 ms at a typical rate in b/s/Hz. In a narrow band it keeps a least size.
_BURST_BYTES_PER_HZ = 0.005
_LEAST_BURST_BYTES = 4000
_TYPICAL_EFFICIENCY = 2.5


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

    @property
    def header_carriers(self) -> Any:
        """The number of carriers in the preamble and header, to within the rounding of head.py."""
        for_delay = _FREE_HEAD_PREFIXES * self.prefix_share * self.carriers
        free = np.maximum(np.maximum(self.carriers, _FREE_HEAD_CARRIERS), for_delay)
        return np.where(self.is_nr, self.carriers, free)


class Limits(NamedTuple):
    """A channel's limits. A dense channel has a path in every delay bin, and not a few clusters."""

    delay_s: float
    doppler_hz: float
    is_dense: Any = False


def burst_bytes(bandwidth_hz: Any) -> Any:
    """Return the size of the burst for which rates are stated."""
    return np.maximum(np.round(_BURST_BYTES_PER_HZ * bandwidth_hz, -3), _LEAST_BURST_BYTES)


def _leakage(grid: Grid, channel: Limits) -> Any:
    """Return the power of the data that falls on a pilot, in units of a data symbol's."""
    # The pilot's echo on one path overlaps the data's on another by the difference of their delays.
    widths = channel.delay_s * grid.bandwidth_hz / grid.size
    overlap = sum(
        first_share * second_share * np.minimum(abs(first - second) * widths, 1)
        for first, first_share in zip(CLUSTER_DELAYS, _SHARES, strict=True)
        for second, second_share in zip(CLUSTER_DELAYS, _SHARES, strict=True)
    )
    # Jakes fading gives CP-OFDM an inter-carrier interference of (pi doppler / spacing)^2 / 6.
    shift = channel.doppler_hz / grid.spacing_hz
    interference = (np.pi * shift) ** 2 / 6 + _COMB_LEAKAGE * shift
    return np.minimum(np.where(grid.is_ofdm, interference, overlap + _TAIL_BINS / grid.size), 1)


def _unknowns(grid: Grid, channel: Limits) -> Any:
    """Return Q, the number of the channel's unknowns in each frame."""
    delay_bins = channel.delay_s * grid.bandwidth_hz
    dense = delay_bins + _MAIN_LOBE_BINS
    clustered = _CLUSTER_UNKNOWNS + _UNKNOWNS_PER_BIN * delay_bins
    in_delay = np.where(channel.is_dense, dense, clustered)
    doppler_hz = np.maximum(channel.doppler_hz, _LEAST_DOPPLER_SPACINGS * grid.spacing_hz)
    doppler_bins = 2 * _DOPPLER_MARGIN * doppler_hz * grid.frame_s
    return in_delay * (doppler_bins + _EDGE_UNKNOWNS / FRAMES_PER_SLOT)


def _noise(grid: Grid, snr_db: float) -> Any:
    """Return n, the noise in units of a data symbol's energy."""
    data_share = 1 - grid.pilot_points / grid.carriers
    return data_share / (1 - grid.energy) / 10 ** (snr_db / 10)


def doppler_occupancy(grid: Grid, doppler_hz: float) -> Any:
    """Return u, the share of the pilots' Doppler period that the channel fills."""
    return 2 * doppler_hz / grid.pilot_rate_hz


def centring_range_hz(grid: Grid, doppler_hz: float) -> Any:
    """Return how much of the pilots' Doppler period the error of the carrier offset takes.

    If the Doppler spectrum and this range together exceed the period, one edge of the spectrum
    aliases in some bursts. Those are lost whatever their SNR, unless their MCS is low.
    """
    header_spacing_hz = grid.bandwidth_hz / grid.header_carriers
    fades = 1 + 2 * doppler_hz * _CENTRING_SYMBOLS / header_spacing_hz
    # The measured middle always lies within the spectrum.
    return np.minimum(_CENTRING_SPACINGS * header_spacing_hz / np.sqrt(fades), 2 * doppler_hz)


def delay_occupancy(grid: Grid, delay_s: float) -> Any:
    """Return v, the share of the pilots' delay period that the channel fills."""
    return delay_s * grid.bandwidth_hz / grid.period_bins


def unaliased_error(grid: Grid, channel: Limits, snr_db: float, least_leakage: Any = 0) -> Any:
    """Return Q (n + l) / E, the error of the estimate from pilots that do not alias."""
    energy = (grid.carriers - grid.pilot_points) * grid.energy / (1 - grid.energy)
    disturbance = _noise(grid, snr_db) + np.maximum(_leakage(grid, channel), least_leakage)
    return _unknowns(grid, channel) * disturbance / energy


def symbol_bits(grid: Grid, channel: Limits, snr_db: float) -> Any:
    """Return the information bits in a data symbol at which 90% of the bursts are delivered."""
    crowding = delay_occupancy(grid, channel.delay_s)
    edge_share = np.where(grid.is_ofdm, (grid.size - 1) / grid.carriers, 0)
    estimation_loss = 1 + _UNKNOWN_WEIGHT * _unknowns(grid, channel) / grid.carriers
    disturbance = _noise(grid, snr_db) * (estimation_loss + _EDGE_WEIGHT * edge_share * crowding)
    aliasing = 1 + doppler_occupancy(grid, channel.doppler_hz) ** _ALIAS_POWER
    first_error = aliasing * unaliased_error(grid, channel, snr_db)
    comb_share = np.where(grid.is_nr, _FIXED_COMB_ERROR_SHARE * crowding, 0)
    left_over = np.where(grid.is_ofdm, comb_share, _ZAK_ERROR_SHARE) * first_error
    disturbance = disturbance + left_over + _ERROR_WEIGHT * first_error**_ERROR_POWER
    # Independent fades are counted over the clusters that the band resolves, and over the time
    # that the burst takes at a typical rate.
    resolved = np.minimum(channel.delay_s * grid.bandwidth_hz, 1)
    in_frequency = 1 + (1 / np.sum(_SHARES**2) - 1) * resolved
    burst_s = 8 * burst_bytes(grid.bandwidth_hz) / (_TYPICAL_EFFICIENCY * grid.bandwidth_hz)
    fades = in_frequency * (1 + 2 * channel.doppler_hz * burst_s)
    gap_db = _GAP_DB + _OUTAGE_DB / np.sqrt(fades)
    return np.minimum(np.log2(1 + 10 ** (-gap_db / 10) / disturbance), _MOST_BITS)


def efficiency(grid: Grid, bits: Any) -> Any:
    """Return the reference burst's b/s/Hz with all overhead, at so many bits in a data symbol."""
    payload = 8 * burst_bytes(grid.bandwidth_hz)
    # On average, half of the last frame is padding.
    frames = payload / np.maximum(bits, 1e-9) / (grid.carriers - grid.pilot_points) + 0.5
    prefix = grid.prefix_share * grid.carriers
    nr_symbols = np.maximum(_HEAD_SYMBOLS, 2 + np.ceil(_NR_HEAD_POINTS / grid.carriers))
    head = np.where(grid.is_nr, nr_symbols, _HEAD_SYMBOLS) * (grid.header_carriers + prefix)
    return payload / (frames * (grid.carriers + prefix) + head)
