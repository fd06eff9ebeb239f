"""Link adaptation, which chooses the MCS and the slot format from the peer's channel reports.

The MCS is the highest whose spectral efficiency e, in bits per symbol, satisfies

    10 log10(2^e - 1) <= reported SNR - gap - fading margin - correction.

The correction comes from outer-loop link adaptation (OLLA). A first attempt that fails raises it
by a step d, and one that succeeds lowers it by d p / (1 - p). It settles where a share p fails.

With `low_papr` each MCS has its own mean power, because the peak is what stays fixed. The reported
SNR is then first moved from the power of the bursts that it describes to that of the candidate MCS.
"""

import bisect
import functools
import itertools
import math
from typing import NamedTuple

from ...coding.mcs import MAX_256QAM_MCS, MAX_MCS, check_mcs, mcs_parameters
from ...waveform.crest import best_reduction
from ...waveform.framing import framed_size, stream_length
from ...waveform.head import head_numerology, head_symbols
from ...waveform.header import LENGTH_UNIT, MAX_SIZE, stated_format
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.spans import plan_spans, span_capacity
from ...waveform.timing import learns_delay_profile
from .pdus import Report
from .timers import SILENCE_S

# A full burst lasts this long, and a ping may wait behind one or two. With 48 subcarriers, the
# preamble, header and gap then take 7% of the time.
BURST_S = 0.010
# Channel reports are averaged over five full bursts. That reduces their scatter by more than half,
# and still follows a change within about two round trips.
AVERAGING_S = 5 * BURST_S
# A free numerology has longer symbols. Its full burst is lengthened until the preamble, header and
# gap take this share of the time, but to no more than a tenth of the time after which a silent
# peer's report is dropped.
_OVERHEAD_SHARE = 0.1
_LONGEST_BURST_S = SILENCE_S / 10
# Each burst is followed by this many silent symbols, in which the peer sees only the background.
GAP_SYMBOLS = 3
# However low the MCS, a full PDU is at least ten times its own overhead of about 50 bytes.
_LEAST_PDU_BYTES = 500
# A short PDU has no fades to average over, and little time to save. It gets the MCS at which it
# fills this many symbols, which is 2.5 slots of 48 subcarriers.
_LEAST_SYMBOLS = 1400

# The `slot` receiver delivers 90% of its bursts at this much over the Shannon limit, and fading
# adds the margin. They are only starting points, because the outer loop corrects them.
_GAP_DB = 3.5
_FADING_MARGIN_DB = 3.5
# A failure costs one more burst and an MCS step gains about 7%, so the best rate lies near 6%.
_TARGET_FAILURE_RATE = 0.06
# A failure's step is about half of the distance between neighbouring MCSs.
_FAILURE_STEP_DB = 0.4
_SUCCESS_STEP_DB = _FAILURE_STEP_DB * _TARGET_FAILURE_RATE / (1 - _TARGET_FAILURE_RATE)
_LEAST_CORRECTION_DB = -5.0
_MOST_CORRECTION_DB = 15.0
# At the target rate, 64 successes in a row have a probability of 0.94^64, or 2%. After such a run
# the cause of the correction has probably gone, and each success removes a failure's step.
_LONG_RUN = 64
# The correction is reset when the reported SNR has moved this far, as the channel is then another.
_SNR_CHANGE_DB = 6

# The thresholds that choose the slot format are empirical, not derived.
# A channel is static if its Doppler spread is under this share of the subcarrier spacing. The
# estimator then averages over a whole slot, and needs less pilot energy.
_STATIC_DOPPLER_SHARE = 0.02
_LOW_ENERGY_SHARE = 0.75
# A channel is flat if its rms delay spread is under either of these: a number of delay bins, or a
# share of the design delay. A narrow pilot region then holds the whole response.
_FLAT_DELAY_BINS = 0.08
_FLAT_DELAY_SHARE = 1 / 30
# Below this SNR, a wide pilot region is worth its cost for the better estimate.
_LEAST_FLAT_SNR_DB = 10
# A condition that has been met holds until its measurement is worse by this factor.
_HYSTERESIS = 1.5


@functools.cache
def _efficiency(mcs: int) -> float:
    return math.prod(mcs_parameters(mcs))


# MCS 17 carries slightly less than MCS 16, and is left out.
_USABLE = [m for m in range(MAX_256QAM_MCS + 1) if m == 0 or _efficiency(m) > _efficiency(m - 1)]
_SHANNON_DB = [10 * math.log10(2 ** _efficiency(mcs) - 1) for mcs in _USABLE]


class Mode(NamedTuple):
    """How one burst is modulated."""

    mcs: int
    slot_format: SlotFormat

    @property
    def bits(self) -> float:
        """The information bits in each symbol."""
        return _efficiency(self.mcs)


class SlotFormats(NamedTuple):
    """The slot formats that a station chooses among. A receiver prepares its tables for each."""

    usual: SlotFormat
    static: SlotFormat
    flat: SlotFormat | None = None
    long_echo: SlotFormat | None = None


def slot_formats(profile: Profile) -> SlotFormats:
    usual = stated_format(profile)
    if learns_delay_profile(profile):
        # Such a profile's pilots were designed for its receiver, which estimates from the data too.
        return SlotFormats(usual, static=usual)
    if usual.pattern.startswith("dmrs"):
        return SlotFormats(usual, static=usual._replace(size=min(usual.size, 2)))
    static = usual._replace(energy=max(round(_LOW_ENERGY_SHARE * usual.energy, 2), 0.01))
    if usual.pattern != "spread":
        return SlotFormats(usual, static)
    flat = static._replace(size=min(profile.delay_taps + 2, usual.size))
    # The widest pilot region holds an echo as long as the cyclic prefix on either side.
    prefix_bins = math.ceil(min(profile.prefix_lengths) * profile.carriers / profile.fft_size)
    widest = min(2 * prefix_bins + 3, usual.delay_bins // 2, MAX_SIZE)
    return SlotFormats(usual, static, flat, usual._replace(size=max(widest, usual.size)))


def _full_burst_s(profile: Profile) -> float:
    """Returns how long the slots of a full burst should last."""
    if profile.has_nr_prefix:
        return BURST_S
    symbol = head_numerology(profile).fft_size + min(profile.prefix_lengths)
    overhead = head_symbols(profile, profile.burst_format, MAX_MCS) * symbol
    overhead += GAP_SYMBOLS * profile.fft_size
    wanted_s = overhead / profile.sample_rate_hz * (1 - _OVERHEAD_SHARE) / _OVERHEAD_SHARE
    return min(max(wanted_s, BURST_S), _LONGEST_BURST_S)


class Adaptation:
    """The mode for bursts to one peer. With `mcs`, all data uses it and the profile's pilots.

    No mode has 256-QAM until `peer_reads_256qam` is set.
    """

    def __init__(self, profile: Profile, mcs: int | None = None, low_papr: bool = False) -> None:
        self.peer_reads_256qam = False
        self._low_papr = low_papr
        self._profile = profile
        self._fixed_mcs = None if mcs is None else check_mcs(mcs)
        self._formats = slot_formats(profile)
        self._slot_format = self._formats.usual
        self.safest = Mode(0, self._formats.usual)
        self._slot_s = profile.slot_samples / profile.sample_rate_hz
        self._full_slots = max(round(_full_burst_s(profile) / self._slot_s), 1)
        # This is the SNR that each usable MCS needs by Shannon's limit, less its transmit power.
        limits_db = [
            shannon_db - self._power_db(Mode(mcs, self._formats.usual))
            for mcs, shannon_db in zip(_USABLE, _SHANNON_DB, strict=True)
        ]
        # Each of these is the least SNR at which that MCS or a higher one is usable, so they rise.
        self._limits_db = list(itertools.accumulate(reversed(limits_db), min))[::-1]
        # The power of our bursts is averaged as the peer averages their SNR.
        self._sent_power_db = self._power_db(self.safest)
        self._averaged_s = 0.0
        # This is the SNR of the last report, less the transmit power that it describes.
        self._channel_db = 0.0
        self._report: Report | None = None
        self._reference_snr_db = 0.0
        self._correction_db = 0.0
        self._successes_in_a_row = 0
        self._is_static = False
        self._is_flat = False
        self._has_long_echo = False

    def update(self, report: Report | None) -> None:
        """Takes the peer's report, or None if there is no recent one."""
        self._report = report
        if not report:
            return
        self._channel_db = report.snr_db - self._sent_power_db
        if abs(self._channel_db - self._reference_snr_db) > _SNR_CHANGE_DB:
            self._reference_snr_db = self._channel_db
            self._correction_db = 0.0
        self._classify(report)
        formats = self._formats
        if formats.long_echo and self._has_long_echo:
            self._slot_format = formats.long_echo
        elif formats.flat and self._is_flat and report.snr_db > _LEAST_FLAT_SNR_DB:
            self._slot_format = formats.flat
        else:
            self._slot_format = formats.static if self._is_static else formats.usual

    @property
    def mode(self) -> Mode:
        """The mode of a full burst."""
        if self._fixed_mcs is not None:
            highest = MAX_256QAM_MCS if self.peer_reads_256qam else MAX_MCS
            return Mode(min(self._fixed_mcs, highest), self._formats.usual)
        if not self._report:
            return self.safest
        fading_db = 0 if self._is_static and self._is_flat else _FADING_MARGIN_DB
        usable_db = self._channel_db - _GAP_DB - fading_db
        mcs = self._highest_within(usable_db - self._correction_db)
        if mcs > MAX_MCS:
            # In multipath, or under the starting margin, 256-QAM decodes only with turbo passes.
            # Those would make the peer's receiver fall behind real time.
            is_allowed = self.peer_reads_256qam and self._is_flat
            mcs = min(mcs, max(self._highest_within(usable_db), MAX_MCS)) if is_allowed else MAX_MCS
        return Mode(mcs, self._slot_format)

    def data_mode(self, pdu_bytes: int) -> Mode:
        """Returns the mode for a transport block of this size."""
        return self.robust_mode(pdu_bytes) if self._fixed_mcs is None else self.mode

    def robust_mode(self, pdu_bytes: int) -> Mode:
        """Returns `mode`, with a lower MCS if the PDU is short."""
        mode = self.mode
        bits = 8 * pdu_bytes / _LEAST_SYMBOLS
        lowest = next((mcs for mcs in _USABLE if _efficiency(mcs) >= bits), MAX_256QAM_MCS)
        return mode._replace(mcs=min(mode.mcs, lowest))

    def full_pdu_bytes(self) -> int:
        """Returns the size of a PDU that fills a burst."""
        return _pdu_bytes(self.mode, self._full_slots)

    def duration_s(self, mode: Mode, pdu_bytes: int) -> float:
        """Returns the duration of a PDU's slots, without the preamble and header."""
        frames = plan_spans(mode.slot_format, mode.mcs, stream_length([pdu_bytes])).frames
        return frames / mode.slot_format.frames * self._slot_s

    def note_sent(self, mode: Mode, pdu_bytes: int) -> None:
        """Records a burst that the peer's next reports will describe."""
        if not self._low_papr:
            return
        duration_s = self.duration_s(mode, pdu_bytes)
        self._averaged_s = min(self._averaged_s + duration_s, AVERAGING_S)
        weight = min(duration_s / self._averaged_s, 1)
        self._sent_power_db += weight * (self._power_db(mode) - self._sent_power_db)

    def note_failure(self, mode: Mode) -> None:
        """Records that a first attempt in this mode did not decode."""
        self._successes_in_a_row = 0
        # Nothing is more robust than MCS 0, and a higher MCS than today's has been left already.
        if 0 < mode.mcs <= self.mode.mcs:
            self._correction_db = min(self._correction_db + _FAILURE_STEP_DB, _MOST_CORRECTION_DB)

    def note_success(self, mode: Mode) -> None:
        """Records that a first attempt in this mode was acknowledged."""
        self._successes_in_a_row += 1
        if self._correction_db > 0:
            is_long_run = self._successes_in_a_row > _LONG_RUN
            self._correction_db -= _FAILURE_STEP_DB if is_long_run else _SUCCESS_STEP_DB
        elif self.mode.mcs <= mode.mcs < MAX_MCS:
            # Only a success at the full MCS is evidence for going beyond the starting margin.
            self._correction_db = max(self._correction_db - _SUCCESS_STEP_DB, _LEAST_CORRECTION_DB)

    def _power_db(self, mode: Mode) -> float:
        """Returns a mode's mean power in dBFS with `low_papr`, and otherwise 0 for every mode."""
        if not self._low_papr:
            return 0.0
        return 10 * math.log10(best_reduction(self._profile, mode.slot_format, mode.mcs).sent_power)

    def _highest_within(self, usable_db: float) -> int:
        return _USABLE[max(bisect.bisect_right(self._limits_db, usable_db) - 1, 0)]

    def _classify(self, report: Report) -> None:
        profile = self._profile
        static_hz = _STATIC_DOPPLER_SHARE * profile.spacing_hz
        flat_s = max(
            _FLAT_DELAY_BINS / profile.bandwidth_hz, _FLAT_DELAY_SHARE * profile.max_delay_s
        )
        # The reported echo is an average in which bursts without one count as 0.
        echo_s = profile.max_delay_s / _HYSTERESIS
        if self._is_static:
            static_hz *= _HYSTERESIS
        if self._is_flat:
            flat_s *= _HYSTERESIS
        if self._has_long_echo:
            echo_s /= _HYSTERESIS
        self._is_static = report.doppler_spread_hz < static_hz
        self._is_flat = report.delay_spread_s < flat_s
        self._has_long_echo = report.long_echo_s > echo_s


@functools.lru_cache(maxsize=256)
def _pdu_bytes(mode: Mode, slots: int) -> int:
    capacity = span_capacity(mode.slot_format, mode.mcs, slots) // LENGTH_UNIT * LENGTH_UNIT
    framing = framed_size(max(capacity, 0)) - capacity
    return max(capacity - framing, _LEAST_PDU_BYTES)
