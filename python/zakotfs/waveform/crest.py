"""Crest factor reduction (CFR) by peak cancellation, which `low_papr` turns on.

The filtered burst x passes through a cascade of stages. Each stage looks at one instant between
the samples, and subtracts a band-limited pulse wherever the magnitude there exceeds a threshold A:

    y = interpolator * x,    e = y max(1 - A / |y|, 0),    x <- x - pulse * e.

The stages take turns among four or eight such instants, so together they hold the continuous
waveform down to A. The pulse lies within the channel, so the emission mask still holds.

Cancellation distorts the symbols. Let S be the power that a data symbol keeps, D its distortion,
and g the signal-to-interference-and-noise ratio that the MCS needs. The burst decodes in noise of
power S / g - D, and the transmitter's peak is A^2. The best threshold therefore maximises

    (S / g - D) / A^2,

which is the same as minimising the needed SNR plus the PAPR. S and D depend on the waveform, the
pilots and the constellation, so they are measured once on reference slots `(slots, F, M, N)`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..arrays import Array, as_complex64, power
from ..coding.mcs import mcs_parameters
from .emission import filter_taps
from .layout import SlotLayout, slot_layout
from .ofdm import Window, demodulate, modulate
from .pilots import SlotFormat
from .profile import Profile
from .transforms import dfzt, idfzt

# The threshold is scaled to this magnitude. The rest of full scale, 0.35 dB, is for the peaks that
# the stages leave above the threshold, which reached 0.25 dB in simulation.
CEILING = 0.96
# Each stage is given by the instant that it looks at, in samples, and by the gain of its pulse.
# Filtering removes about half of each excess, which a gain above 1 makes up for. A gain of 2 would
# be unstable. The values were chosen by trial; more stages gained under 0.1 dB.
_STAGES = ((0, 1.2), (0.5, 1.35), (0.25, 1.7), (-0.25, 1.8), (0, 1.8), (0.5, 1.8))
# Those stages suit a signal that fills up to this share of the sample rate, as the built-in
# profiles do. A fuller signal changes more between samples, so it gets these stages as well.
_USUAL_FILL = 0.6
_FINER_STAGES = (
    (0.125, 1.8),
    (-0.375, 1.8),
    (0.375, 1.8),
    (-0.125, 1.8),
    (0.25, 1.8),
    (-0.25, 1.8),
)
# The pulse is a Kaiser-windowed sinc. Its cutoff is a fraction of the occupied bandwidth B, and its
# half-length is in units of 1 / B. These values, chosen by trial, keep the leakage near -50 dB.
_PULSE_CUTOFF = 0.51
_PULSE_HALF_LENGTH = 7
_PULSE_BETA = 2.2
# The interpolator is one too. By Kaiser's formulas it is accurate to 45 dB if its half-length times
# its transition band is 1.3. That band lies between the channel, 1.11 B wide, and its first image.
_INTERPOLATOR_BETA = 4.0
_INTERPOLATOR_SIZE = 1.3
_LEAST_INTERPOLATOR_HALF_LENGTH = 4
_CHANNEL_WIDTH = 1.11
# The candidate thresholds, in dB over the rms of the unreduced burst. The sum of SNR and PAPR is so
# flat near its minimum that these steps lose under 0.05 dB. Only a point pilot needs the highest.
_THRESHOLDS_DB = (*np.arange(-1, 10, 0.5), *range(10, 36))
# The reference slots have at least this many points, which measures D to a few tenths of a dB.
_REFERENCE_POINTS = 8000
# The code, the constellation and channel estimation need about this much more than Shannon's SNR.
_SHANNON_GAP_DB = 2.5
# With QPSK a compressed pilot only makes the channel estimate noisier. Counting this share of the
# mismatch in gain allows for that, and was chosen by trial.
_QPSK_MISMATCH_SHARE = 0.4


class Reduction(NamedTuple):
    """The effect of one threshold. Powers are relative to that of the unreduced burst.

    Attributes:
        threshold: A, relative to the rms of the unreduced burst.
        mean_power: The mean power of the reduced burst.
        signal: S, the power of a data symbol according to the gain that the pilots show.
        distortion: D, the power of the symbol's error.
    """

    threshold: float
    mean_power: float
    signal: float
    distortion: float

    @property
    def sent_power(self) -> float:
        """The mean power, where full scale is 1, once the threshold is scaled to CEILING."""
        return self.mean_power * (CEILING / self.threshold) ** 2


class PeakCanceller:
    """The cascade for one burst at a time: call `start`, then `apply`, and then `finish`.

    The output has the length and the timing of the input. The cascade must see a little ahead, so
    `apply` holds back the last samples, and `finish` returns them.
    """

    def __init__(self, profile: Profile) -> None:
        self._kernel = _kernels.PeakCanceller(_stages(profile.carriers / profile.fft_size))
        self._gain = 1.0
        self._to_skip = 0

    def start(self, threshold: float) -> None:
        """Begin a burst whose magnitude is to be held to `threshold`, and scaled to CEILING."""
        self._kernel.restart(threshold)
        self._gain = CEILING / threshold
        self._to_skip = self._kernel.latency

    def apply(self, samples: Array) -> Array:
        """Reduce the next samples in place, and return the leading part that holds the output."""
        self._kernel.apply(samples, samples)
        skipped = min(self._to_skip, len(samples))
        self._to_skip -= skipped
        ready = samples[: len(samples) - skipped]
        if skipped:
            ready[:] = samples[skipped:]
        _kernels.scale_and_limit(ready, self._gain, ready)
        return ready

    def finish(self) -> Array:
        """End the burst, and return the samples that were held back."""
        return self.apply(np.zeros(self._kernel.latency, np.complex64))


@functools.lru_cache(maxsize=256)
def best_reduction(profile: Profile, slot_format: SlotFormat, mcs: int) -> Reduction:
    """Return the reduction that gives an MCS the lowest sum of needed SNR and PAPR."""
    qm, code_rate = mcs_parameters(mcs)
    needed = (2 ** (qm * code_rate) - 1) * 10 ** (_SHANNON_GAP_DB / 10)
    return max(
        _reductions(profile, slot_format.whole, qm),
        key=lambda each: (each.signal / needed - each.distortion) / each.threshold**2,
    )


@functools.lru_cache(maxsize=64)
def _reductions(profile: Profile, slot_format: SlotFormat, qm: int) -> list[Reduction]:
    """Measure each threshold on reference slots, up to the first that cancels nothing."""
    layout = slot_layout(slot_format)
    slots = math.ceil(_REFERENCE_POINTS / layout.points)
    frames = layout.assemble(_random_qam(qm, (slots, layout.symbols)))
    prefixes = profile.prefix_lengths * slots
    samples = modulate(profile, idfzt(frames).reshape(-1, profile.carriers), prefixes)
    Window(profile).apply(samples, prefixes)
    rms = math.sqrt(profile.carriers * layout.carrier_power)
    samples = as_complex64(np.convolve(samples, filter_taps(profile), "same") / rms)

    def received(sent: Array) -> Array:
        carriers = np.array([demodulate(profile, slot) for slot in sent.reshape(slots, -1)])
        return dfzt(carriers * rms, slot_format.delay_bins)

    clean = received(samples)
    peak = np.abs(samples).max()
    canceller = PeakCanceller(profile)
    reductions = []
    for threshold_db in _THRESHOLDS_DB:
        threshold = 10 ** (float(threshold_db) / 20)
        canceller.start(threshold)
        reduced = np.concatenate([canceller.apply(samples.copy()), canceller.finish()])
        reduced *= threshold / CEILING
        signal, distortion = _signal_and_distortion(layout, qm, clean, received(reduced))
        reductions.append(Reduction(threshold, float(power(reduced).mean()), signal, distortion))
        if threshold > peak:
            break
    return reductions


def _signal_and_distortion(
    layout: SlotLayout, qm: int, clean: Array, reduced: Array
) -> tuple[float, float]:
    """Return S and D for a receiver that takes its gain from the pilots.

    A pilot that is stronger than the data is compressed more, and that mismatch counts in D. QPSK
    carries nothing in its magnitude, so there only a part of it counts.
    """

    def gain_at(points: Array) -> float:
        sent = clean[:, points]
        return float(np.vdot(sent, reduced[:, points]).real / power(sent).sum())

    gain = gain_at(layout.pilots != 0)
    if qm == 2:
        gain += (1 - _QPSK_MISMATCH_SHARE) * (gain_at(layout.is_data) - gain)
    error = power(reduced - gain * clean)
    return gain**2, float(error[:, layout.is_data].mean())


def _random_qam(qm: int, shape: tuple[int, int]) -> Array:
    """Return a fixed sequence of equally likely QAM symbols, with unit mean energy."""
    side = 2 ** (qm // 2)
    levels = 2 * np.random.default_rng(0).integers(side, size=(2, *shape)) - (side - 1)
    return as_complex64((levels[0] + 1j * levels[1]) / math.sqrt(2 * (side**2 - 1) / 3))


def _stages(fill: float) -> list[tuple[Array, Array]]:
    """Return each stage's interpolator and pulse, for a signal that has `fill` of the band."""
    transition = 1 - _CHANNEL_WIDTH * fill
    reach = max(math.ceil(_INTERPOLATOR_SIZE / transition), _LEAST_INTERPOLATOR_HALF_LENGTH)
    pulse_reach = int(_PULSE_HALF_LENGTH / fill)
    # The pulse's peak grows with the fill, so a fuller signal needs less gain to cancel an excess.
    scale = min(_USUAL_FILL / fill, 1)
    stages = []
    for instant, gain in _STAGES + (_FINER_STAGES if fill > _USUAL_FILL else ()):
        interpolator = _low_pass(reach if instant else 0, instant, 0.5, _INTERPOLATOR_BETA)
        pulse = _low_pass(pulse_reach, -instant, _PULSE_CUTOFF * fill, _PULSE_BETA)
        stages.append((interpolator, scale * gain * pulse))
    return stages


def _low_pass(reach: int, advance: float, cutoff: float, beta: float) -> Array:
    """Return the `2 reach + 1` taps of a Kaiser-windowed sinc with unit gain at DC.

    The filter advances a signal by `advance` samples, and `cutoff` is in cycles per sample.
    """
    times = np.arange(-reach, reach + 1) + advance
    inside = np.maximum(1 - (times / (reach + 0.5)) ** 2, 0)
    taps = np.sinc(2 * cutoff * times) * np.i0(beta * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum()
