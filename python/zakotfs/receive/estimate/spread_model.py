"""What the learning estimator knows of a slot before it is received.

In the names of this module and its neighbours, "spread" is short for a doubly spread channel. It
has nothing to do with the profile setting `pilot: spread`.
"""

import functools

import numpy as np

from ... import _kernels
from ...arrays import as_complex64, power
from ...waveform.layout import SlotLayout, slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import SlotTiming, slot_timing
from ...waveform.transforms import dfzt, idfzt
from .spread_tables import DopplerDictionary, DopplerLimits, bin_powers, delay_dictionary

# Paths are sought this many delay bins beyond the design's, for the error of the synchroniser.
_SPARE_BINS = 1.5
# A path that was in a fade during the preamble may come before the one that the synchroniser
# found. Paths are sought this share of the design delay early.
_EARLY_SHARE = 0.25
# The synchroniser's frequency error can reach these shares of the subcarrier spacing: the first
# usually, and the second at the lowest SNR.
_USUAL_OFFSET = 0.05
_WORST_OFFSET = 0.25
# Multiples of the design Doppler: the half-width of the first spectrum, and of the widest.
_LIKELY_DOPPLER = 1.15
_WIDEST_DOPPLER = 1.6


class SpreadModel:
    """The layout of some frames, and the dictionaries of the channels that they may have met.

    Attributes:
        delay: The delay dictionary, for paths from `first_bin` to `last_bin`.
        doppler: The Doppler dictionary.
        tables: The same for the kernel.
    """

    def __init__(
        self,
        timing: SlotTiming,
        layout: SlotLayout,
        first_bin: float,
        last_bin: float,
        doppler: DopplerLimits,
    ) -> None:
        frames, m, n = layout.shape
        self.timing = timing
        self.layout = layout
        self.delay = delay_dictionary(m * n, first_bin, last_bin)
        self.doppler = DopplerDictionary(timing, frames, doppler)
        self.data_variance = layout.is_data.astype(np.float32)
        pilot = idfzt(layout.pilots[0])
        pilot_column = power(layout.pilots[0]).sum(axis=0).argmax()
        responses = dfzt(pilot * self.delay.basis.T, m)[:, :, pilot_column]
        self.tables = _kernels.LearnerTables(
            is_data=np.ascontiguousarray(layout.is_data, np.uint8),
            basis=self.delay.basis,
            atoms=self.delay.atoms,
            bin_powers=bin_powers(self.delay.delays, m * n, m),
            pilot_responses=as_complex64(responses.T),
            pilot_powers=power(pilot),
            analysis=self.doppler.analysis,
            windows=self.doppler.windows.astype(np.int32),
        )


@functools.lru_cache(maxsize=64)
def slot_model(profile: Profile, slot_format: SlotFormat) -> SpreadModel:
    """Return the model of a slot, within the limits beyond which its pilots would alias."""
    timing = slot_timing(profile)
    layout = slot_layout(slot_format)
    _, m, n = layout.shape
    # A Zak-OTFS pilot has N pulses in a frame, M delay bins apart. A comb has one symbol in each.
    is_zak = layout.strip is not None
    pulses = n if is_zak else 1
    comb_spacing = slot_format.size
    period_bins = m if is_zak else profile.carriers / comb_spacing

    # Paths are sought before the first one found, and beyond the design delay to the prefix's end.
    design_bins = profile.max_delay_s * profile.bandwidth_hz
    prefix_bins = min(profile.prefix_lengths) * profile.carriers / profile.fft_size
    early = max(_SPARE_BINS, _EARLY_SHARE * design_bins)
    late = max(_SPARE_BINS, min(prefix_bins - design_bins, design_bins + _SPARE_BINS))
    # The whole range must fit in one delay period, or the pilots could not tell its ends apart.
    room = max((period_bins - design_bins) / 2, 0.5)
    early = min(early, room)
    late = min(late, room)

    design_hz = max(profile.max_doppler_hz, _USUAL_OFFSET * profile.spacing_hz)
    doppler = DopplerLimits(
        likely_hz=_LIKELY_DOPPLER * design_hz,
        widest_hz=_WIDEST_DOPPLER * design_hz,
        offset_hz=max(design_hz, _WORST_OFFSET * profile.spacing_hz),
        pilot_rate_hz=pulses / timing.frame_s,
    )
    return SpreadModel(timing, layout, -early, design_bins + late, doppler)
