"""A snapshot of one slot for displays: its constellation and its delay-Doppler map.

The map is the windowed 2-D Fourier transform of the channel estimate H, which has the shape (K, F):

    P(nu, tau) = |sum over k, f of w[k] w[f] H[k, f] exp(2j pi (f_k tau - nu t_f))|^2

Here f_k is a carrier's frequency, t_f is a frame's time, and w is a Hamming window.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, as_complex64, as_float32, phasor, power
from ..waveform.profile import Profile
from ..waveform.timing import carrier_indices, slot_timing
from .estimate.interface import Estimate
from .schedule import Run
from .slot_receiver import SlotReceiver

# These sizes suit a small plot. The number of Doppler shifts is odd so that one row is at zero.
MAP_DELAYS = 64
MAP_DOPPLERS = 49
MAX_SYMBOLS = 1024


@dataclass(frozen=True)
class Snapshot:
    """What the displays show of one slot.

    Attributes:
        symbols: Up to `MAX_SYMBOLS` of the equalized data symbols.
        delay_doppler: `(dopplers, delays)` the channel's power, scaled to 1 at its peak.
        delays_s: The map's delays, counted from the first path.
        dopplers_hz: Its Doppler shifts, counted from the offset that the synchroniser removed.
    """

    symbols: Array
    delay_doppler: Array
    delays_s: Array
    dopplers_hz: Array


def map_axes(profile: Profile) -> tuple[Array, Array]:
    """Returns the map's delays and Doppler shifts.

    The Doppler axis spans the frame rate, which is all that one estimate for each frame resolves
    without aliasing. Both steps are round numbers. Zero delay lies on a multiple of ten columns,
    because GNU Radio's raster display has its ticks there.
    """
    margin_s = max(2 / profile.bandwidth_hz, profile.max_delay_s / 4)
    last_s = profile.max_delay_s + margin_s
    step_s = next(
        step
        for step in _round_steps(last_s / MAP_DELAYS)
        if (MAP_DELAYS - 1 - 10 * math.ceil(margin_s / step / 10)) * step >= last_s
    )
    frame_rate_hz = profile.sample_rate_hz * profile.frames_per_slot / profile.slot_samples
    step_hz = next(_round_steps(frame_rate_hz / (MAP_DOPPLERS - 1)))
    return (
        (np.arange(MAP_DELAYS) - 10 * math.ceil(margin_s / step_s / 10)) * step_s,
        (np.arange(MAP_DOPPLERS) - MAP_DOPPLERS // 2) * step_hz,
    )


def _round_steps(least: float) -> Iterator[float]:
    """Yields round numbers in ascending order, from `least` on."""
    for exponent in itertools.count(math.floor(math.log10(least))):
        steps = (digits * 10.0**exponent for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8))
        yield from (step for step in steps if step >= least)


class DelayDopplerMap:
    """Makes snapshots. The Doppler axis comes from the frames of a slot, so it works with N = 1."""

    def __init__(self, profile: Profile) -> None:
        self._axes = map_axes(profile)
        delays_s, dopplers_hz = self._axes
        frequencies_hz = carrier_indices(profile) * profile.spacing_hz
        times_s = slot_timing(profile).starts / profile.sample_rate_hz
        to_delay = (
            phasor(np.outer(frequencies_hz, delays_s)) * np.hamming(profile.carriers)[:, None]
        )
        self._to_delay = as_complex64(to_delay)
        self._to_doppler = as_complex64(phasor(-np.outer(dopplers_hz, times_s)))

    def snapshot(
        self, receiver: SlotReceiver, run: Run, frames: Array, estimate: Estimate
    ) -> Snapshot:
        """Takes one slot, `(1, antennas, F, M, N)`. The map sums the antennas' powers."""
        symbols = receiver.equalize(run, frames, estimate)[0][0]
        gains = estimate.channel[0, :, 0].swapaxes(1, 2)
        count = frames.shape[2]
        to_doppler = as_complex64(self._to_doppler[:, :count] * np.hamming(count))
        spread = power(to_doppler @ (gains @ self._to_delay)).sum(axis=0)
        shown = symbols[:: math.ceil(len(symbols) / MAX_SYMBOLS)].copy()
        return Snapshot(shown, as_float32(spread / (spread.max() + 1e-36)), *self._axes)
