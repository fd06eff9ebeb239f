"""Link adaptation: the MCS and the slot format, from the far end's reports.

An outer loop (OLLA) corrects the SNR by whether first attempts arrive.
"""

import bisect
import functools
import math
from typing import NamedTuple

from ...coding.mcs import MAX_MCS, check_mcs, mcs_parameters
from ...waveform.framing import framed_size, stream_length
from ...waveform.header import LENGTH_UNIT, MAX_SIZE, stated_format
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.spans import plan_spans, span_capacity
from .pdus import Report

# A ping may wait behind a burst or two of this length. Its head and gap then take 7% of the air at
# 48 carriers. A burst holds a frame's overhead ten times over, however low the MCS.
_BURST_S, _LEAST_ROOM = 0.010, 500
# A short frame has no fades to average over, and little air to save. It gets the MCS at which it
# fills this many symbols, which is 2.5 slots of 48 carriers.
_LEAST_SYMBOLS = 1400
# The SNR over Shannon's at which the `slot` receiver delivers 90%, and what fading adds to it
_GAP_DB, _FADING_DB = 3.5, 3.5
# A failure costs one more burst, and an MCS step gains 7%.
_TARGET_FAILURES, _STEP_DB, _CORRECTIONS_DB = 0.06, 0.4, (-5.0, 15.0)
_JUMP_DB = 6  # in the reports, after which the correction starts afresh
_STILL_DOPPLER = 0.02  # of the spacing: the estimator then averages over a whole slot
_FLAT_BINS, _FLAT_SHARE = 0.08, 1 / 30  # an rms delay that a short strip holds; of the design delay
_LEAST_FLAT_SNR_DB = 10  # under which the strip's width buys a better estimate
_HYSTERESIS = 1.5
_LIGHT_ENERGY = 0.75  # of the profile's pilot energy


def _efficiency(mcs: int) -> float:
    return math.prod(mcs_parameters(mcs))


# MCS 17 carries a hair less than 16, and is passed over.
_USABLE = [m for m in range(MAX_MCS + 1) if not m or _efficiency(m) > _efficiency(m - 1)]
_SHANNON_DB = [10 * math.log10(2 ** _efficiency(mcs) - 1) for mcs in _USABLE]


class Mode(NamedTuple):
    mcs: int
    slot_format: SlotFormat

    @property
    def bits(self) -> float:
        """For each symbol."""
        return _efficiency(self.mcs)


class Adaptation:
    """With `mcs` there is none: all data goes at that, in the profile's slots."""

    def __init__(self, profile: Profile, mcs: int | None = None) -> None:
        self._profile, self._fixed = profile, None if mcs is None else check_mcs(mcs)
        self._slot_format = usual = stated_format(profile)
        self.safest = Mode(0, usual)
        self._slot_s = profile.slot_samples / profile.sample_rate_hz
        self._report: Report | None = None
        self._anchor_db = self._correction_db = 0.0
        self._is_still = self._is_flat = self._is_long = False

    def update(self, report: Report | None) -> None:
        """None if the far end does not hear us, or we do not hear it."""
        self._report = report
        if not report:
            return
        if abs(report.snr_db - self._anchor_db) > _JUMP_DB:
            self._anchor_db, self._correction_db = report.snr_db, 0.0
        profile = self._profile
        still_hz = _STILL_DOPPLER * profile.spacing_hz
        flat_s = max(_FLAT_BINS / profile.bandwidth_hz, _FLAT_SHARE * profile.max_delay_s)
        self._is_still = report.doppler_spread_hz < still_hz * _HYSTERESIS**self._is_still
        self._is_flat = report.delay_spread_s < flat_s * _HYSTERESIS**self._is_flat
        self._is_long = report.long_echo_s > profile.max_delay_s / _HYSTERESIS ** (
            1 + self._is_long
        )
        self._slot_format = self._suited_format(report)

    @property
    def mode(self) -> Mode:
        """For a full burst."""
        if self._fixed is not None:
            return Mode(self._fixed, self.safest.slot_format)
        if not self._report:
            return self.safest
        fading_db = 0 if self._is_still and self._is_flat else _FADING_DB
        usable_db = self._report.snr_db - _GAP_DB - fading_db - self._correction_db
        return Mode(_USABLE[max(bisect.bisect(_SHANNON_DB, usable_db) - 1, 0)], self._slot_format)

    def mode_for(self, frame_bytes: int) -> Mode:
        """`mode`, or a safer one for a short frame."""
        mode, bits = self.mode, 8 * frame_bytes / _LEAST_SYMBOLS
        lowest = next((mcs for mcs in _USABLE if _efficiency(mcs) >= bits), MAX_MCS)
        return mode._replace(mcs=min(mode.mcs, lowest))

    def room(self) -> int:
        """The bytes of a frame that fills a burst."""
        return _room(self.mode, max(round(_BURST_S / self._slot_s), 1))

    def duration_s(self, mode: Mode, frame_bytes: int) -> float:
        """Of a frame's slots."""
        frames = plan_spans(mode.slot_format, mode.mcs, stream_length([frame_bytes])).frames
        return frames / mode.slot_format.frames * self._slot_s

    def note(self, mode: Mode, has_arrived: bool) -> None:
        """The fate of a first attempt."""
        mcs = self.mode.mcs
        if not has_arrived and 0 < mode.mcs <= mcs:
            self._correction_db += _STEP_DB
        elif has_arrived and (self._correction_db > 0 or mcs <= mode.mcs < MAX_MCS):
            self._correction_db -= _STEP_DB * _TARGET_FAILURES / (1 - _TARGET_FAILURES)
        self._correction_db = min(max(self._correction_db, _CORRECTIONS_DB[0]), _CORRECTIONS_DB[1])

    def _suited_format(self, report: Report) -> SlotFormat:
        """One of four at most, as the far end works out tables for each."""
        profile, usual = self._profile, self.safest.slot_format
        if usual.pattern == "spread" and self._is_long:
            prefix_bins = math.ceil(
                min(profile.prefix_lengths) * profile.carriers / profile.fft_size
            )
            size = min(2 * prefix_bins + 3, usual.delay_bins // 2, MAX_SIZE)
            return usual._replace(size=max(size, usual.size))
        if usual.pattern.startswith("dmrs"):
            return usual._replace(size=min(usual.size, 2)) if self._is_still else usual
        light = usual._replace(energy=max(round(_LIGHT_ENERGY * usual.energy, 2), 0.01))
        if usual.pattern == "spread" and self._is_flat and report.snr_db > _LEAST_FLAT_SNR_DB:
            return light._replace(size=min(profile.delay_taps + 2, usual.size))
        return light if self._is_still else usual


@functools.lru_cache(maxsize=256)
def _room(mode: Mode, slots: int) -> int:
    framed = span_capacity(mode.slot_format, mode.mcs, slots) // LENGTH_UNIT * LENGTH_UNIT
    return max(2 * framed - framed_size(max(framed, 0)), _LEAST_ROOM)
