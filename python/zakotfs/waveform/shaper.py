"""The last stage of the transmitter, which turns OFDM-modulated slots into a burst.

It prepends the preamble and header, sets the level and limits the peaks, applies the transmit
window, and from format 2 on applies the emission filter. With `low_papr` it filters every format,
and then reduces the crest factor (crest.py).
"""

import functools
import math

import numpy as np

from .. import _kernels
from ..arrays import Array
from ..errors import check_flag, check_number
from .burst import Burst
from .crest import CEILING, PeakCanceller, Reduction, best_reduction
from .emission import EmissionFilter
from .head import Level, burst_level, framed_samples, head_numerology, head_prefixes, modulate_head
from .ofdm import Window
from .profile import Profile

MAX_SILENCE_S = 10.0


class BurstShaper:
    """Shapes one burst at a time: call `head`, then `slots` for all its slots, and then `tail`.

    The caller sends `lead` zeros before each burst and `gap` zeros after it, which are `lead_s` and
    `gap_s` in samples. The default gap is a quarter of an OFDM symbol. It lets the end of a burst
    pass through the delay of a channel even when no more samples follow.
    """

    def __init__(
        self,
        profile: Profile,
        gap_s: float | None = None,
        lead_s: float = 0.0,
        low_papr: bool = False,
    ) -> None:
        self._profile = profile
        self._window = Window(profile)
        self._head = functools.lru_cache(maxsize=16)(functools.partial(modulate_head, profile))
        self._filter = EmissionFilter(profile)
        self._canceller = PeakCanceller(profile) if check_flag("low_papr", low_papr) else None
        self._gain = 0.0
        # This many frames of the current burst have not been shaped yet.
        self.frames_left = 0
        self._is_filtered = False
        rate = profile.sample_rate_hz
        self.lead = round(check_number("lead_s", lead_s, 0, MAX_SILENCE_S) * rate)
        gap_s = 0.25 / profile.spacing_hz if gap_s is None else gap_s
        gap = round(check_number("gap_s", gap_s, 0, MAX_SILENCE_S) * rate)
        self.gap = max(gap - self._window.length, 0)

    def burst_samples(self, burst: Burst) -> int:
        """Return the length of a burst in samples, without the zeros around it."""
        edges = self._window.length
        if self._filters(burst):
            edges += self._filter.length
        return framed_samples(self._profile, burst) + edges

    def level(self, burst: Burst) -> Level:
        """Return the gain from the OFDM modulator to the output, and the burst's mean power."""
        nominal = self._nominal_level(burst)
        if not self._canceller:
            return nominal
        gain = nominal.gain * CEILING / self._threshold(burst)
        return Level(gain, self._reduction(burst).sent_power)

    def head(self, burst: Burst) -> Array:
        """Start a burst, and return the shaped samples of its preamble and header."""
        # The window and the filter still hold samples if the previous burst was cut short.
        self.tail()
        self._is_filtered = self._filters(burst)
        self._gain = self._nominal_level(burst).gain
        if self._canceller:
            self._canceller.start(self._threshold(burst))
        frames = self._profile.frames_per_slot
        self.frames_left = (burst.slots - 1) * frames + burst.last_frames(frames)
        samples = self._head(burst)
        prefixes = head_prefixes(self._profile, burst)
        fft_size = head_numerology(self._profile).fft_size
        return self._shape(samples, prefixes, fft_size, np.empty_like(samples))

    def slots(self, samples: Array, out: Array) -> Array:
        """Shape whole slots from the OFDM modulator into `out`, and return the part that is used.

        The frames that a shortened last slot omits are dropped here, if the input has them. With
        `low_papr` the output lags the input a little, and `tail` returns the rest.
        """
        profile = self._profile
        count = math.ceil(len(samples) / profile.slot_samples)
        prefixes = (profile.prefix_lengths * count)[: self.frames_left]
        self.frames_left -= len(prefixes)
        size = sum(prefixes) + len(prefixes) * profile.fft_size
        return self._shape(samples[:size], prefixes, profile.fft_size, out[:size])

    def tail(self) -> Array:
        """End the burst, and return the window's falling edge and the filter's decay, if any."""
        edge = self._window.finish()
        was_filtered = self._is_filtered
        self._is_filtered = False
        if not was_filtered:
            return edge
        tail = np.concatenate([self._filter.apply(edge), self._filter.finish()])
        if not self._canceller:
            return tail
        return np.concatenate([self._canceller.apply(tail), self._canceller.finish()])

    def _filters(self, burst: Burst) -> bool:
        # The peaks between samples are defined only for a signal whose band is limited.
        return burst.header is not None or self._canceller is not None

    def _nominal_level(self, burst: Burst) -> Level:
        return burst_level(self._profile, burst.slot_format(self._profile.slot_format))

    def _reduction(self, burst: Burst) -> Reduction:
        slot_format = burst.slot_format(self._profile.slot_format)
        return best_reduction(self._profile, slot_format, burst.mcs)

    def _threshold(self, burst: Burst) -> float:
        """Return the magnitude to which the peaks are cancelled, at the nominal level."""
        return self._reduction(burst).threshold * math.sqrt(self._nominal_level(burst).signal_power)

    def _shape(self, samples: Array, prefixes: tuple[int, ...], fft_size: int, out: Array) -> Array:
        _kernels.scale_and_limit(samples, self._gain, out)
        # The window's output is a weighted mean of two limited samples, so it needs no limiter.
        self._window.apply(out, prefixes, fft_size)
        if self._is_filtered:
            self._filter.apply(out)
        return self._canceller.apply(out) if self._canceller else out
