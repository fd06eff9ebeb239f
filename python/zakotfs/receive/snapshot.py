"""A snapshot of one slot for displays: its constellation and its delay-Doppler map.

The map is the windowed 2-D Fourier transform of the channel estimate H, which has the shape (K, T):

    P(nu, tau) = |sum over k, i of w[k] w[i] H[k, i] exp(2j pi (f_k tau - nu t_i))|^2

Here f_k is a carrier's frequency, t_i is a time, and w is a Hamming window. There is one time for
each frame, or several if the design Doppler shift would alias at the frame rate, as it does with
the profiles that need N > 1.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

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
# The Doppler axis reaches at least this multiple of the design Doppler shift. Its zero is the
# synchroniser's frequency estimate, which a strong path pulls to one edge of the spectrum.
_DOPPLER_MARGIN = 2
# A Hamming window's main lobe is 1.3 bins wide at -3 dB. A wider cell of the map could miss a path,
# so it shows the highest of several points within it.
_LOBE_BINS = 1.3
# A short slot is shown only if no whole slot has arrived for this long.
_WHOLE_SLOT_WAIT_S = 1.0
# Snapshots are made in the receiver's thread, so they come less often if they would take more than
# this share of its time. A display still gets one each second.
_CPU_SHARE = 0.01
_MAX_INTERVAL_S = 1.0


@dataclass(frozen=True)
class Snapshot:
    """What the displays show of one slot.

    Attributes:
        symbols: Up to `MAX_SYMBOLS` of the equalized data symbols.
        delay_doppler: `(dopplers, delays)` the channel's power, scaled to 1 at its peak.
        delays_s: The map's delays, counted from the first path.
        dopplers_hz: Its Doppler shifts, counted from the offset that the synchroniser removed.
        offset_hz: That carrier offset.
        max_delay_s: The profile's design limit of delay.
        max_doppler_hz: The profile's design limit of Doppler shift.
        profile_name: The profile's name.
    """

    symbols: Array
    delay_doppler: Array
    delays_s: Array
    dopplers_hz: Array
    offset_hz: float = 0.0
    max_delay_s: float = 0.0
    max_doppler_hz: float = 0.0
    profile_name: str = ""


def map_axes(profile: Profile) -> tuple[Array, Array]:
    """Returns the map's delays and Doppler shifts.

    The Doppler axis spans the frame rate, or more if the design Doppler shift needs it. Both
    steps are round numbers. Zero delay lies on a multiple of ten columns, because GNU Radio's
    raster display has its ticks there.
    """
    margin_s = max(2 / profile.bandwidth_hz, profile.max_delay_s / 4)
    last_s = profile.max_delay_s + margin_s
    step_s = next(
        step
        for step in _round_steps(last_s / MAP_DELAYS)
        if (MAP_DELAYS - 1 - 10 * math.ceil(margin_s / step / 10)) * step >= last_s
    )
    step_hz = next(_round_steps(_doppler_span_hz(profile) / (MAP_DOPPLERS - 1)))
    return (
        (np.arange(MAP_DELAYS) - 10 * math.ceil(margin_s / step_s / 10)) * step_s,
        (np.arange(MAP_DOPPLERS) - MAP_DOPPLERS // 2) * step_hz,
    )


def _doppler_span_hz(profile: Profile) -> float:
    return max(1 / slot_timing(profile).frame_s, 2 * _DOPPLER_MARGIN * profile.max_doppler_hz)


def _within_cells(axis: Array, bin_width: float) -> Array:
    """Returns `(cells, points)`: enough points in each cell of an axis to catch every path."""
    step = axis[1] - axis[0]
    count = math.ceil(step / (_LOBE_BINS * bin_width))
    return axis[:, None] + step * (np.arange(count) - (count - 1) / 2) / count


def _round_steps(least: float) -> Iterator[float]:
    """Yields round numbers in ascending order, from `least` on."""
    for exponent in itertools.count(math.floor(math.log10(least))):
        steps = (digits * 10.0**exponent for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8))
        yield from (step for step in steps if step >= least)


class DelayDopplerMap:
    """Makes snapshots. The Doppler axis comes from the frames of a slot, so it works with N = 1."""

    def __init__(self, profile: Profile) -> None:
        self._axes = map_axes(profile)
        timing = slot_timing(profile)
        delays_s = _within_cells(self._axes[0], 1 / profile.bandwidth_hz)
        dopplers_hz = _within_cells(self._axes[1], profile.sample_rate_hz / profile.slot_samples)
        self._cells = (*dopplers_hz.shape, *delays_s.shape)
        frequencies_hz = carrier_indices(profile) * profile.spacing_hz
        count = math.ceil(_doppler_span_hz(profile) * timing.frame_s - 1e-9)
        # These times are evenly spaced over the whole slot, and count from the middle of a frame.
        offsets_s = timing.frame_s * (np.arange(count) - (count - 1) / 2) / count
        times_s = timing.starts[:, None] / profile.sample_rate_hz + offsets_s
        # These weights `(times, P)` turn a frame's terms into its gains. Term 0 is the mean gain.
        self._to_times = np.eye(1, timing.terms, dtype=np.float32)
        if count > 1:
            self._to_times = as_float32(timing.basis(0.5 + offsets_s * profile.spacing_hz).T)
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
        gains = np.einsum("tp,apkf->aftk", self._to_times, estimate.channel[0])
        gains = gains.reshape(len(gains), -1, gains.shape[-1])
        count = gains.shape[1]
        to_doppler = as_complex64(self._to_doppler[:, :count] * np.hamming(count))
        spread = power(to_doppler @ (gains @ self._to_delay)).sum(axis=0)
        spread = spread.reshape(self._cells).max(axis=(1, 3))
        shown = symbols[:: math.ceil(len(symbols) / MAX_SYMBOLS)].copy()
        return Snapshot(shown, as_float32(spread / (spread.max() + 1e-36)), *self._axes)


class SnapshotTaker:
    """Picks a slot from the runs of a `receiver` at most once in `interval_s` of real time."""

    def __init__(self, receiver: SlotReceiver, interval_s: float) -> None:
        self._receiver = receiver
        self._interval_s = interval_s
        self._map = DelayDopplerMap(receiver.profile)
        self._last_whole_slot_s = -math.inf
        self._last_s = -math.inf
        self._cost_s = 0.0

    def is_due(self, run: Run) -> bool:
        """Returns whether this run should be shown, and if so starts the next interval."""
        now_s = time.monotonic()
        # The short last slot of a burst resolves Doppler poorly, so whole slots are preferred.
        if not run.slot_format.cut:
            self._last_whole_slot_s = now_s
        elif now_s - self._last_whole_slot_s < _WHOLE_SLOT_WAIT_S:
            return False
        affordable_s = min(self._cost_s / _CPU_SHARE, _MAX_INTERVAL_S)
        if now_s - self._last_s < max(self._interval_s, affordable_s):
            return False
        self._last_s = now_s
        return True

    def take(self, run: Run, frames: Array, estimate: Estimate) -> Snapshot:
        """Returns a snapshot of the run's last slot."""
        # A slot taken out of its burst has no MCS, so the equalizer does not stop early on it.
        last = run.only(len(frames) - 1)
        burst = run.segments[-1].burst
        drift_hz = last.conditions[0].drift_hz if 0 in last.conditions else 0.0
        profile = self._receiver.profile
        started_s = time.thread_time()
        snapshot = self._map.snapshot(self._receiver, last, frames[-1:], estimate[-1:])
        self._cost_s = time.thread_time() - started_s
        return replace(
            snapshot,
            offset_hz=burst.cfo_hz + drift_hz if burst else 0.0,
            max_delay_s=profile.max_delay_s,
            max_doppler_hz=profile.max_doppler_hz,
            profile_name=profile.name,
        )
