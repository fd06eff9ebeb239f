"""The air time of a burst, which the hub and its stations must be able to predict exactly."""

import bisect
import functools
import math

from ....coding.mcs import MAX_MCS
from ....errors import InputError
from ....waveform.burst import Burst
from ....waveform.framing import framed_size, stream_length
from ....waveform.header import LENGTH_UNIT, Header
from ....waveform.profile import Profile
from ....waveform.shaper import BurstShaper
from ....waveform.spans import span_capacity
from ..adaptation import GAP_SYMBOLS, Adaptation, Mode
from ..pdus import BODY_OVERHEAD
from ..session import SEAL_OVERHEAD
from .messages import LONGEST_HELLO_BYTES, MAX_REQUEST_S, REQUEST_BYTES
from .timing import LEAST_GAP_S

# A session's PDU without data has no more than this size.
ACK_BYTES = SEAL_OVERHEAD + REQUEST_BYTES + BODY_OVERHEAD
# A contention slot holds one hello. With this limit it takes a sixth of the time between two.
_LONGEST_HELLO_S = 0.04
# Times that differ by less than this are equal. It is far less than a sample.
ROUNDING_S = 1e-9
_CACHED = 1024


class AirTime:
    """Durations for one profile. Each includes the silent gap that follows a burst.

    Attributes:
        gap_s: The duration of that gap.
        safest: The mode that needs the least SNR.
        full_s: The duration of a full burst.
        hello_s: The duration of the longest join or welcome.
        ack_s: The duration of a lone ACK in the safest mode.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._shaper = BurstShaper(profile)
        self._symbol_s = profile.fft_size / profile.sample_rate_hz
        self.gap_s = max(GAP_SYMBOLS * self._symbol_s, LEAST_GAP_S)
        self._stream_s = functools.lru_cache(_CACHED)(self._stream_duration_s)
        self._capacity = functools.lru_cache(_CACHED)(self._find_capacity)
        adaptation = Adaptation(profile)
        self.safest = adaptation.safest
        self.hello_s = self.duration_s(self.safest, LONGEST_HELLO_BYTES)
        if self.hello_s > _LONGEST_HELLO_S:
            raise InputError(
                f"this profile is too slow for --role: joining takes a burst of "
                f"{self.hello_s * 1e3:.0f} ms, and the limit is {_LONGEST_HELLO_S * 1e3:.0f} ms. "
                "Choose a profile with more bandwidth"
            )
        self.ack_s = self.duration_s(self.safest, ACK_BYTES)
        fastest = Adaptation(profile, MAX_MCS)
        full_s = self.duration_s(fastest.mode, fastest.full_pdu_bytes())
        # Even at MCS 0, data then fills at least half of a full burst.
        self.full_s = min(max(full_s, 2 * self.ack_s), MAX_REQUEST_S)

    def duration_s(self, mode: Mode, pdu_bytes: int) -> float:
        return self._stream_s(mode, stream_length([pdu_bytes]))

    def capacity(self, mode: Mode, limit_s: float) -> int:
        """Returns the size of the longest PDU whose burst lasts no longer than `limit_s`."""
        return self._capacity(mode, math.floor(2 * limit_s / self._symbol_s))

    def _find_capacity(self, mode: Mode, half_symbols: int) -> int:
        limit_s = half_symbols * self._symbol_s / 2
        slots = math.ceil(limit_s * self._profile.sample_rate_hz / self._profile.slot_samples)
        most = span_capacity(mode.slot_format, mode.mcs, slots + 1)
        lengths = range(LENGTH_UNIT, most + LENGTH_UNIT, LENGTH_UNIT)
        fitting = bisect.bisect(lengths, limit_s, key=lambda length: self._stream_s(mode, length))
        length = fitting * LENGTH_UNIT
        return max(length - (framed_size(length) - length), 0)

    def _stream_duration_s(self, mode: Mode, length: int) -> float:
        # 256-QAM needs burst format 3.
        version = 3 if mode.mcs > MAX_MCS else self._profile.burst_format
        burst = Burst.stated_by(Header(mode.slot_format, mode.mcs, length, 0, 0, 0, version))
        return self._shaper.burst_samples(burst) / self._profile.sample_rate_hz + self.gap_s
