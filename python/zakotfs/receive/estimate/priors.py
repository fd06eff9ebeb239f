"""The banks of prior statistics from which the LMMSE channel estimator chooses.

The channel is modelled as wide-sense stationary with uncorrelated scattering (WSSUS), and as
separable. For a power-delay profile p(tau) and a Doppler spectrum s(nu), its covariance is

    E[H(f, t) H*(f', t')] = sum_tau p(tau) exp(-j 2 pi (f - f') tau)
                          * sum_nu  s(nu)  exp( j 2 pi (t - t') nu).

Neither p nor s is known, so slot_estimator.py picks the likeliest pair for each slot.
`delay_bases` gives seven profiles, each as a factor `(K, D)` of its covariance across the K
subcarriers. `doppler_bank` gives B spectra on a grid of G Doppler shifts, `(B, G)`.

The banks only have to be dense enough that every likely channel is close to one entry. Where a
comment gives no derivation, the value is a heuristic choice of that density or range.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, phasor
from ...waveform.emission import passband_ripple
from ...waveform.profile import Profile
from ...waveform.timing import carrier_indices, slot_timing

# An eigenvector is dropped if it has less than this share of the power. The share is -67 dB, which
# is about 20 dB below the noise at the highest SNR that the estimator considers, 46 dB.
_NEGLIGIBLE = 2e-7
# A line-of-sight prior leaves this share of the power to scattered paths, about as TDL-D does.
_SCATTER = 0.1


class _Cluster(NamedTuple):
    """One exponentially decaying part of a power-delay profile."""

    share: float  # Its share of the power.
    jitter: float  # The rms timing error that blurs it, in delay bins.
    decay: float  # Its decay constant, as a fraction of the design delay.


# The profiles ascend in spread, from a single path to the widest TDL model. Neighbours differ by a
# factor of 2 or 3, because LMMSE estimation loses little with a prior that is wrong by that much.
_DELAY_PROFILES = (
    # A single path, accurately timed.
    (_Cluster(1, 0.05, 0),),
    # A line of sight with weak echoes.
    (_Cluster(1 - _SCATTER / 2, 0.05, 0), _Cluster(_SCATTER / 2, 0.1, 1 / 3)),
    # A single path, poorly timed.
    (_Cluster(1, 0.25, 0),),
    # Short, medium and long multipath.
    (_Cluster(1, 0.08, 1 / 12),),
    (_Cluster(1, 0.25, 1 / 8),),
    (_Cluster(1, 0.4, 1 / 4),),
)
# Up to a design delay of this many bins, the paths merge into one peak. The synchroniser may then
# lock to any part of it, so paths can be early by the whole design delay.
_UNRESOLVED_BINS = 4
# With a longer design delay the synchroniser finds the first path, and misses only weak paths
# before it. Their range and their decay constant are these fractions of those of the later paths.
_EARLY_REACH = 1 / 4
_EARLY_DECAY = 1 / 3

# A slot of duration T resolves Doppler shifts 1 / T apart, which is called a bin here. The bank is
# laid out in units of an eighth of a bin.
_UNITS_PER_BIN = 8
# Above a design Doppler of this many bins, the unit grows in proportion. The design Doppler is thus
# at most 8 * 3.3 = 26 units, which limits the bank to a few hundred spectra.
_MAX_DESIGN_BINS = 3.3
# The design Doppler is taken as at least this fraction of the subcarrier spacing, because the error
# of the synchroniser's frequency estimate alone can be that large.
_LEAST_DESIGN = 0.05

# The following are in units.
# The half-widths of the flat spectra for a channel that is nearly static.
_STILL_WIDTHS = (0.25, 1.0, 2.0)
# The half-width of a spectral line. Lines are 1 unit apart, so neighbours just overlap.
_LINE_WIDTH = 0.6
# If one path dominates, the synchroniser's frequency estimate is within this distance of it.
_NEAR = 2
# The distance between the narrow spectra from which a search starts. It is 3/4 of a bin, so every
# shift lies within the main lobe of one of them.
_START_STEP = 6

# The following are multiples of the design Doppler.
# The half-widths of the flat spectra for a moving channel, in equal steps to just past the design.
_MOVING_WIDTHS = np.linspace(0.16, 1.12, 7)
# The half-widths for a channel that is up to twice as fast as the design.
_EXCESS_WIDTHS = np.array([1.4, 1.7, 2.0])
# The half-width of the first spectrum. It covers the design Doppler and the synchroniser's
# frequency error, with the same margin as the basis expansion in waveform/timing.py.
_COVER = 1.3
# The synchroniser may have tuned to any shift within the design Doppler, so the centre of a flat
# spectrum, or a line, can be up to 1 from zero. These limits add a margin to that.
_CENTRE_REACH = 1.15
_LINE_REACH = 1.1
# The scatter under a line fills the design Doppler, again with a margin.
_SCATTER_WIDTH = 1.05
# If the synchroniser has tuned to the line, the scatter is off centre by up to 1.
_SCATTER_CENTRES = (-0.95, -0.5, 0.5, 0.95)
# The grid extends this far, which holds a half-width of 1.12 at a centre of 1.15.
_GRID_REACH = 2.5

# The search moves from a spectrum to the likeliest of this many most similar ones.
_NEIGHBOURS = 8


def leading_vectors(factor: Array, negligible: float = _NEGLIGIBLE) -> Array:
    """Return a low-rank factor B with B B^H close to `factor` `factor`^H.

    This is a truncated Karhunen-Loeve expansion. The columns of B are orthogonal, strongest first.
    """
    factor = factor[:, np.any(factor != 0, axis=0)]
    tall = factor.shape[0] > factor.shape[1]
    values, vectors = np.linalg.eigh(factor.conj().T @ factor if tall else factor @ factor.conj().T)
    keep = np.flatnonzero(values > negligible * values.sum())[::-1]
    return factor @ vectors[:, keep] if tall else vectors[:, keep] * np.sqrt(values[keep])


@functools.lru_cache(maxsize=16)
def delay_bases(profile: Profile) -> tuple[Array, ...]:
    """Return a basis B, of shape `(K, D)`, for each power-delay profile.

    With independent weights w of unit variance, B w is a random frequency response that has that
    profile. The profiles ascend in spread, and the last is flat over all delays. Delay 0 is the
    first path that the synchroniser found, and weak paths may precede it.
    """
    # All delays here are in delay bins.
    span = max(profile.max_delay_s * profile.bandwidth_hz, 0.5)
    # The fine grid resolves the narrowest profile, which matters only if the design delay is short.
    step = 1 / 16 if span < 8 else 1 / 4
    is_resolved = span > _UNRESOLVED_BINS
    early = span * _EARLY_REACH if is_resolved else span
    early_decay = _EARLY_DECAY if is_resolved else 0.0
    delays = np.arange(-math.ceil(early / step), math.ceil((span + 0.5) / step) + 1) * step

    def decaying(jitter: float, decay: float) -> Array:
        """Return a two-sided exponential, convolved with a Gaussian timing error."""
        bins = span * decay * np.where(delays < 0, early_decay, 1)
        shape = np.exp(-np.abs(delays) / np.maximum(bins, 1e-3))
        blurred = np.exp(-0.5 * ((delays[:, None] - delays) / jitter) ** 2) @ shape
        return blurred / blurred.sum()

    profiles = [
        sum(cluster.share * decaying(cluster.jitter, cluster.decay) for cluster in clusters)
        for clusters in _DELAY_PROFILES
    ]
    profiles.append(np.full(len(delays), 1 / len(delays)))
    steering = phasor(-np.outer(carrier_indices(profile), delays) / profile.carriers)
    factors = [steering * np.sqrt(shape) for shape in profiles]
    if profile.is_ofdm:
        # A burst may have passed through the emission filter, whose ripple of up to 1% multiplies
        # the channel. Pilots on subcarriers would otherwise count that ripple as noise.
        ripple = passband_ripple(profile)[:, None]
        factors = [np.hstack([factor, ripple * factor]) for factor in factors]
    return tuple(leading_vectors(factor) for factor in factors)


@dataclass(frozen=True)
class DopplerBank:
    """B Doppler spectra on a common grid of G shifts.

    The first spectrum covers the design Doppler, and the second covers twice that.

    Attributes:
        design_hz: The design Doppler.
        dopplers_hz: `(G,)`. The grid.
        spectra: `(B, G)`. Each row sums to 1.
        penalties: `(B,)`. Minus the logarithm of each spectrum's prior probability.
        is_start: `(B,)`. Marks the coarse subset that a search tries first.
        neighbours: `(B, 8)`. The indices of the most similar spectra, along which a search climbs.
    """

    design_hz: float
    dopplers_hz: Array
    spectra: Array
    penalties: Array
    is_start: Array
    neighbours: Array


@functools.lru_cache(maxsize=16)
def doppler_bank(profile: Profile) -> DopplerBank:
    """Build flat spectra of many widths and centres, and single lines over weak scatter.

    The synchroniser removes the channel's mean shift during the preamble, which can be anywhere
    within the design Doppler. The remaining shifts can therefore reach twice the design Doppler.
    """
    resolution_hz = profile.sample_rate_hz / profile.slot_samples
    design_hz = max(profile.max_doppler_hz, _LEAST_DESIGN * profile.spacing_hz)
    unit_hz = max(resolution_hz, design_hz / _MAX_DESIGN_BINS) / _UNITS_PER_BIN
    design = design_hz / unit_hz
    reach = math.ceil(_GRID_REACH * design)
    grid = np.arange(-2 * reach, 2 * reach + 1) / 2

    def flat(centre: float, width: float) -> Array:
        """Return a flat spectrum of half-width `width`, whose edges slope over one grid step."""
        shape = np.clip(2 * (width - np.abs(grid - centre)) + 0.5, 0, 1)
        return shape / shape.sum()

    def centres(limit: float, step: float) -> Array:
        return np.arange(-int(limit / step), int(limit / step) + 1) * step

    # Each entry is a spectrum, its penalty, and whether a search starts from it. The n off-centre
    # spectra of a family together are as probable as one centred spectrum, so each costs log(n).
    entries = [(flat(0, _COVER * design), 0.0, True), (flat(0, 2 * design), 0.0, True)]
    widths = [*_STILL_WIDTHS, *(w for w in design * _MOVING_WIDTHS if w > _STILL_WIDTHS[-1] + 1)]
    for width in [*widths, *design * _EXCESS_WIDTHS]:
        # A step of a fifth of the half-width makes neighbours overlap by nine tenths.
        least_step = 0.5 if width < 1 else 1.0
        step = max(min(width, 1.25 * design) / 5, least_step)
        farthest = _CENTRE_REACH * design if width > 0.5 else _NEAR
        options = centres(min(reach - width, farthest), step)
        for centre in options:
            coarse = centre == 0 or (width == _STILL_WIDTHS[-1] and centre % _START_STEP == 0)
            penalty = 0.0 if centre == 0 else math.log(len(options))
            entries.append((flat(centre, width), penalty, coarse))

    # Either the scatter is centred and the line is anywhere, or the line is near the centre.
    tones = centres(_LINE_REACH * design, 1.0)
    lines = [(tone, 0.0) for tone in tones]
    lines += [(tone, side * design) for tone in centres(_NEAR, 1.0) for side in _SCATTER_CENTRES]
    for tone, middle in lines:
        scatter = flat(middle, _SCATTER_WIDTH * design)
        spectrum = (1 - _SCATTER) * flat(tone, _LINE_WIDTH) + _SCATTER * scatter
        coarse = tone == 0 or (middle == 0 and tone % _START_STEP == 0)
        entries.append((spectrum, math.log(len(tones)), coarse))

    spectra, penalties, is_start = (np.array(column) for column in zip(*entries, strict=True))
    # Similarity is the Bhattacharyya coefficient of the spectra, blurred to a slot's resolution.
    blurred = np.sqrt(spectra @ np.sinc((grid[:, None] - grid) * unit_hz / resolution_hz) ** 4)
    blurred /= np.linalg.norm(blurred, axis=1, keepdims=True)
    neighbours = np.argsort(-blurred @ blurred.T, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    return DopplerBank(design_hz, grid * unit_hz, spectra, penalties, is_start, neighbours)


@functools.lru_cache(maxsize=16)
def term_steering(profile: Profile) -> Array:
    """Return the BEM coefficients `(P, F, G)` of a path at each shift of the bank's grid."""
    return slot_timing(profile).moments(doppler_bank(profile).dopplers_hz)
