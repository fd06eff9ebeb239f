"""The delay profiles and Doppler spectra among which the slot estimator chooses."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, phasor
from ...waveform.profile import Profile
from ...waveform.timing import carrier_indices, slot_timing

# An eigenvalue's share of the power, below which its vector is dropped: 20 dB under the noise of
# the best SNR that the estimator considers.
_NEGLIGIBLE = 2e-7
_SCATTER = 0.1  # the power that a line-of-sight prior leaves to other paths, as TDL-D does

# The delay profiles, in the order of their spreads. Each is a sum of exponentials: its share of
# the power, the rms timing error in delay bins, and its decay as a share of the design delay.
# They step by factors of 2 or 3, over which LMMSE loses little, from one path to the widest TDL.
_DELAY_PROFILES = (
    ((1, 0.05, 0),),
    ((1 - _SCATTER / 2, 0.05, 0), (_SCATTER / 2, 0.1, 1 / 3)),
    ((1, 0.25, 0),),
    ((1, 0.08, 1 / 12),),
    ((1, 0.25, 1 / 8),),
    ((1, 0.4, 1 / 4),),
)
# Up to so many delay bins the paths merge into one peak, and the synchroniser may time a burst on
# any part of it. With more it finds the first path, and what it misses before that is weak.
_UNRESOLVED_BINS = 4
_EARLY_REACH, _EARLY_DECAY = 1 / 4, 1 / 3  # of those weak paths, over the later ones'

# Doppler is in units of an eighth of what a slot resolves, or coarser if the design Doppler is
# over 3.3 of those; so the bank has a few hundred spectra at most.
_UNITS_A_BIN, _MAX_DESIGN_BINS = 8, 3.3
_LEAST_DESIGN = 0.05  # of the spacing: the synchroniser's offset error alone can be this large
# Half-widths of flat spectra: in units for a still channel, and then as shares of the design.
_STILL_WIDTHS = (0.25, 1.0, 2.0)
_MOVING_WIDTHS, _BEYOND = np.linspace(0.16, 1.12, 7), np.array([1.4, 1.7, 2.0])
# As shares of the design Doppler: the first spectrum's half-width, which allows for the offset
# error; how far centres and lines go; and the half-width and centres of the scatter round a line.
_COVER, _CENTRE_REACH, _LINE_REACH = 1.3, 1.15, 1.1
_SCATTER_WIDTH, _SCATTER_CENTRES = 1.05, (-0.95, -0.5, 0.5, 0.95)
_REACH = 2.5  # of the whole bank
_LINE_WIDTH = 0.6  # units, so that neighbouring lines just overlap
_NEAR = 2  # units: the synchroniser's offset is this near to a dominant path's
_START_STEP = 6  # units between the narrow spectra that a search starts from: 3/4 of a bin
_NEIGHBOURS = 8


def leading_vectors(factor: Array, negligible: float = _NEGLIGIBLE) -> Array:
    """Orthogonal columns B, strongest first, with B B^H close to `factor` `factor`^H."""
    factor = factor[:, np.any(factor != 0, axis=0)]
    tall = factor.shape[0] > factor.shape[1]
    values, vectors = np.linalg.eigh(factor.conj().T @ factor if tall else factor @ factor.conj().T)
    keep = np.flatnonzero(values > negligible * values.sum())[::-1]
    return factor @ vectors[:, keep] if tall else vectors[:, keep] * np.sqrt(values[keep])


@functools.lru_cache(maxsize=16)
def delay_bases(profile: Profile) -> tuple[Array, ...]:
    """For each delay profile, (K, D) whose random unit-variance mixtures are such channels.

    They ascend in spread, and the last is flat over every delay that the others have.
    Delays count from the first path that the synchroniser found. Weak ones may come before it.
    """
    span = max(profile.max_delay_s * profile.bandwidth_hz, 0.5)  # all in delay bins
    step = 1 / 16 if span < 8 else 1 / 4  # the narrowest profile matters only where bins are few
    is_resolved = span > _UNRESOLVED_BINS
    early = span * _EARLY_REACH if is_resolved else span
    delays = np.arange(-math.ceil(early / step), math.ceil((span + 0.5) / step) + 1) * step

    def decaying(jitter: float, decay: float) -> Array:
        """Exponential either side of 0, blurred by the timing error."""
        bins = span * decay * np.where(delays < 0, _EARLY_DECAY * is_resolved, 1)
        shape = np.exp(-np.abs(delays) / np.maximum(bins, 1e-3))
        blurred = np.exp(-0.5 * ((delays[:, None] - delays) / jitter) ** 2) @ shape
        return blurred / blurred.sum()

    profiles = [sum(share * decaying(*form) for share, *form in parts) for parts in _DELAY_PROFILES]
    profiles.append(np.full(len(delays), 1 / len(delays)))
    steering = phasor(-np.outer(carrier_indices(profile), delays) / profile.carriers)
    return tuple(leading_vectors(steering * np.sqrt(shape)) for shape in profiles)


@dataclass(frozen=True)
class DopplerBank:
    """Spectra on a common grid. The first covers the design Doppler; the second, twice that."""

    design_hz: float
    dopplers_hz: Array  # (G,)
    spectra: Array  # (B, G), each summing to 1
    penalties: Array  # (B,) minus the log of each one's own probability
    is_start: Array  # (B,) a coarse subset, from which a search can climb to any other
    neighbours: Array  # (B, 8) the most similar spectra


@functools.lru_cache(maxsize=16)
def doppler_bank(profile: Profile) -> DopplerBank:
    """Flat spectra of many widths and centres, and single strong paths over weak scatter.

    The synchroniser removes the channel's mean shift during the preamble, which can be anywhere
    within the design limits, so the spectra reach out beyond twice those.
    """
    resolution_hz = profile.sample_rate_hz / profile.slot_samples
    design_hz = max(profile.max_doppler_hz, _LEAST_DESIGN * profile.spacing_hz)
    unit_hz = max(resolution_hz, design_hz / _MAX_DESIGN_BINS) / _UNITS_A_BIN
    design = design_hz / unit_hz
    reach = math.ceil(_REACH * design)
    grid = np.arange(-2 * reach, 2 * reach + 1) / 2

    def flat(centre: float, width: float) -> Array:
        shape = np.clip(2 * (width - np.abs(grid - centre)) + 0.5, 0, 1)
        return shape / shape.sum()

    def centres(limit: float, step: float) -> Array:
        return np.arange(-int(limit / step), int(limit / step) + 1) * step

    entries = [(flat(0, _COVER * design), 0.0, True), (flat(0, 2 * design), 0.0, True)]
    widths = [*_STILL_WIDTHS, *(w for w in design * _MOVING_WIDTHS if w > _STILL_WIDTHS[-1] + 1)]
    for width in [*widths, *design * _BEYOND]:
        step = max(
            min(width, 1.25 * design) / 5, 0.5 if width < 1 else 1.0
        )  # neighbours overlap by nine tenths
        options = centres(
            min(reach - width, _CENTRE_REACH * design if width > 0.5 else _NEAR), step
        )
        for centre in options:
            coarse = centre == 0 or (width == _STILL_WIDTHS[-1] and centre % _START_STEP == 0)
            cost = 0.0 if centre == 0 else math.log(len(options))
            entries.append((flat(centre, width), cost, coarse))
    tones = centres(_LINE_REACH * design, 1.0)
    lines = [(tone, 0.0) for tone in tones]
    lines += [(tone, side * design) for tone in centres(_NEAR, 1.0) for side in _SCATTER_CENTRES]
    for tone, middle in lines:
        scatter = flat(middle, _SCATTER_WIDTH * design)
        spectrum = (1 - _SCATTER) * flat(tone, _LINE_WIDTH) + _SCATTER * scatter
        entries.append(
            (spectrum, math.log(len(tones)), tone == 0 or (middle == 0 and tone % _START_STEP == 0))
        )

    spectra, penalties, is_start = (np.array(column) for column in zip(*entries, strict=True))
    # Similarity is the Bhattacharyya coefficient of the spectra as a slot can resolve them.
    seen = np.sqrt(spectra @ np.sinc((grid[:, None] - grid) * unit_hz / resolution_hz) ** 4)
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    neighbours = np.argsort(-seen @ seen.T, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    return DopplerBank(design_hz, grid * unit_hz, spectra, penalties, is_start, neighbours)


@functools.lru_cache(maxsize=16)
def term_steering(profile: Profile) -> Array:
    """(P, F, G): the channel's terms in each frame for each Doppler of the bank's grid."""
    return slot_timing(profile).moments(doppler_bank(profile).dopplers_hz)
