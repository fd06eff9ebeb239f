"""Locates the bursts in a stream by their preambles and headers, without decoding their data."""

from typing import NamedTuple

from ..arrays import Array, as_complex64
from ..receive.demodulator import FrontEnd
from ..waveform.burst import Burst
from ..waveform.head import head_numerology
from ..waveform.profile import MAX_CFO_HZ, Profile
from ..waveform.shaper import BurstShaper
from .samples import empty_chunk

# This covers the longest preamble and header (22 symbols) and the synchroniser's look-ahead.
# It counts the preamble's symbols, which a free numerology may make longer than a frame.
_MARGIN_SYMBOLS = 32


class Sighting(NamedTuple):
    """A burst whose header passed its CRC, and the range of samples that it occupies."""

    start: int
    end: int
    burst: Burst


class BurstScout:
    """Takes consecutive chunks at the profile's sample rate.

    A burst is reported once its first slot has arrived, at most `latency(profile)` after its start.
    """

    def __init__(self, profile: Profile, antennas: int = 1) -> None:
        self._front_end = FrontEnd(profile, antennas, surveys=False)
        self._shaper = BurstShaper(profile)

    def __call__(self, chunk: Array) -> list[Sighting]:
        return [
            Sighting(burst.sample, burst.sample + self._shaper.burst_samples(burst), burst)
            for _, marks in self._front_end.cut(as_complex64(chunk.T))
            for burst in marks.starts.values()
        ]

    @property
    def headers_failed(self) -> int:
        return self._front_end.synchronize.stats()["headers_failed"]


def latency(profile: Profile) -> int:
    """Returns the most samples that pass between the start of a burst and its sighting."""
    return _margin(profile) + 2 * profile.slot_samples


def capture_range_hz(profile: Profile) -> float:
    """Returns the carrier offset up to which the synchroniser is sure to find a burst."""
    return min(MAX_CFO_HZ, profile.bandwidth_hz / 4)


def trailing_silence(profile: Profile, antennas: int = 1) -> Array:
    """Returns the zeros that let the synchroniser finish a burst at the very end of a stream."""
    return empty_chunk(antennas, _margin(profile))


def _margin(profile: Profile) -> int:
    return _MARGIN_SYMBOLS * head_numerology(profile).fft_size
