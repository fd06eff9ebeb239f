"""A user's time-varying impulse response, and its playback on a stream of samples.

Row k of the array h is a *snapshot*, taken at the time k * dt. Column l is a tap at the delay
tau_l. The channel is

    r(t) = sum_l h_l(t) x(t - tau_l),  with h_l(k * dt) = h[k, l]

Between snapshots, h_l(t) is interpolated by a short-time Fourier transform. The DFT of 32 tapered
snapshots turns each tap into 32 rays with constant gains and Doppler shifts. The multipath kernel
plays those over the flat middle of the taper, where they pass exactly through the snapshots.
"""

import dataclasses
import hashlib
import math
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from .. import _kernels
from ..arrays import Array, as_complex64, phasor, power
from ..errors import InputError, check_number
from .fading import rms_spread
from .paths import PathArrays

# This many complex64 values take 64 MiB, which `sim` has to send to each of its workers.
MAX_VALUES = 1 << 23
MAX_TAPS = 1024
# A segment of 16 snapshots is played at a time, and the taper takes 8 more on each side.
_SEGMENT = 16
_EDGE = 8
_WINDOW = _SEGMENT + 2 * _EDGE
# The taper's edge is the running sum of a Kaiser window. Its shape was chosen by trial, for the
# least interpolation error at Doppler shifts of up to 0.3 of the snapshot rate.
_RISE = np.cumsum(np.kaiser(_EDGE, 5)) / np.kaiser(_EDGE, 5).sum()
_TAPER = np.concatenate([[0], _RISE[:-1], np.ones(_SEGMENT + 1), _RISE[-2::-1]])
_CYCLES = scipy.fft.fftfreq(_WINDOW)  # These are the rays' Doppler shifts, in cycles per snapshot.
# A tap 80 dB under the total power is dropped. That is below the error of the kernel's delays.
_LEAST_TAP = 1e-8
# Every other snapshot is dropped while a straight line between its neighbours misses it by under
# -35 dB. A single path's Doppler shift then stays below 0.06 of the new snapshot rate.
_THINNING_ERROR = 3e-4
# A peak of the delay profile counts as a path if it is within 25 dB of the strongest.
_LEAST_PEAK = 10**-2.5
# The delays also cover all but this share of the power on each side, and the maximum Doppler shift
# covers all but this other share. The tails of a band-limited path hold several percent.
_DELAY_TAIL = 0.05
_DOPPLER_TAIL = 0.002
# The mean gain in the signal's band is averaged over at most this many snapshots and frequencies.
_GAIN_SNAPSHOTS = 2048
_GAIN_FREQUENCIES = 32, 512
# When the response repeats, its last tenth fades into its start, but no more snapshots than this.
_MOST_FADE = 64


@dataclass(frozen=True)
class ImpulseResponse:
    """The `gains` have the shape `(snapshots, taps)`. Make one with `impulse_response`.

    The first path arrives at `first_delay_s`, and the last one `max_delay_s` after that. Two
    responses are compared by the `digest` of their arrays.
    """

    name: str
    gains: Array = field(compare=False, repr=False)
    delays_s: Array = field(compare=False, repr=False)
    digest: str
    time_spacing_s: float
    first_delay_s: float
    max_delay_s: float
    delay_spread_s: float
    max_doppler_hz: float

    def with_doppler(self, max_doppler_hz: float) -> "ImpulseResponse":
        """Returns the response played faster or slower, so that it has this maximum Doppler."""
        spacing_s = math.inf
        if max_doppler_hz:
            spacing_s = self.time_spacing_s * self.max_doppler_hz / max_doppler_hz
        return dataclasses.replace(self, time_spacing_s=spacing_s, max_doppler_hz=max_doppler_hz)

    def mean_gain(self, bandwidth_hz: float) -> float:
        """Returns the power gain, averaged over time and over a band around 0 Hz."""
        count = int(np.clip(2 * bandwidth_hz * self.delays_s[-1], *_GAIN_FREQUENCIES))
        frequencies_hz = ((np.arange(count) + 0.5) / count - 0.5) * bandwidth_hz
        responses = as_complex64(phasor(-np.outer(self.delays_s, frequencies_hz)))
        rows = self.gains[:: math.ceil(len(self.gains) / _GAIN_SNAPSHOTS)]
        return float(power(rows @ responses).mean())


def impulse_response(
    name: str, gains: Array, time_spacing_s: float | None, delay_spacing_s: float | None
) -> ImpulseResponse:
    """Checks an array of shape `(snapshots, taps)`, and measures its delays and Doppler shifts.

    A single snapshot needs no `time_spacing_s`, and a single tap no `delay_spacing_s`.
    """
    check_shape(name, gains.shape)
    step_s = 0.0
    if gains.shape[1] > 1:
        step_s = check_number("the delay spacing in seconds", delay_spacing_s, 1e-12, 1e-2)
    if len(gains) > 1:
        time_spacing_s = check_number("the time spacing in seconds", time_spacing_s, 1e-12, 1e3)
    gains = _scaled_to_one(name, gains)
    powers = power(gains).mean(axis=0, dtype=float)
    first, last = _path_span(powers)
    kept = np.flatnonzero(powers >= _LEAST_TAP * powers.sum())
    gains, stride = _thinned(gains[:, kept])
    spacing_s = time_spacing_s * stride if time_spacing_s and len(gains) > 1 else math.inf
    delays_s = (kept - kept[0]) * step_s
    return ImpulseResponse(
        name,
        gains,
        delays_s,
        hashlib.blake2b(gains.tobytes() + delays_s.tobytes(), digest_size=16).hexdigest(),
        spacing_s,
        float((first - kept[0]) * step_s),
        (last - first) * step_s,
        rms_spread(delays_s, powers[kept]),
        _highest_doppler(gains) / spacing_s,
    )


def sampled_paths(
    paths: PathArrays, snapshots: int, time_spacing_s: float, delay_spacing_s: float
) -> Array:
    """Returns the impulse response of paths, with the shape `(snapshots, taps)`.

    A path between two taps is spread over its neighbours by the kernel's windowed sinc, so the
    first path lies that interpolator's latency into the taps.
    """
    delays = (paths.delays_s - paths.delays_s.min()) / delay_spacing_s
    impulse = np.zeros(math.ceil(delays.max()) + 2 * _kernels.INTERPOLATOR_LATENCY, np.complex64)
    impulse[0] = 1
    shapes = np.empty((len(delays), len(impulse)), np.complex64)
    for delay, shape in zip(delays, shapes, strict=True):
        multipath = _kernels.Multipath(np.array([delay]))
        multipath.set_paths(np.ones(1, np.complex64), np.zeros(1))
        multipath.apply(impulse, shape)
    times_s = np.arange(snapshots)[:, None] * time_spacing_s - paths.delays_s
    return as_complex64(paths.gains * phasor(times_s * paths.dopplers_hz)) @ shapes


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuses an array that is not `(snapshots, taps)`, or is too large."""
    if len(shape) != 2 or not math.prod(shape):
        raise InputError(
            f"{name} has the shape {shape}; an impulse response has one row for each instant and "
            "one column for each delay, for one pair of antennas"
        )
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{name} has {math.prod(shape):,} values, over the limit of {MAX_VALUES:,}; "
            "keep fewer instants or delays"
        )
    if shape[1] > MAX_TAPS:
        raise InputError(
            f"{name} has {shape[1]:,} columns, over the limit of {MAX_TAPS} delays; if its columns "
            "are instants, transpose it"
        )


def _scaled_to_one(name: str, gains: Array) -> Array:
    """Returns complex64 gains whose largest magnitude is 1, so that any path loss fits the type."""
    is_finite = np.isfinite(gains)
    if not is_finite.all():
        row, column = np.unravel_index(is_finite.argmin(), gains.shape)
        raise InputError(f"{name} has {gains[row, column]} in row {row + 1}, column {column + 1}")
    if gains.dtype.kind != "c":
        gains = gains.astype(float)
    peak = np.abs(gains).max()
    if not peak:
        raise InputError(f"{name} has no gain: all its values are zero")
    return as_complex64(gains / peak)


def _path_span(powers: Array) -> tuple[int, int]:
    """Returns the taps of the first and the last path in a power delay profile."""
    padded = np.pad(powers, 1)
    is_peak = (powers >= padded[:-2]) & (powers >= padded[2:])
    peaks = np.flatnonzero(is_peak & (powers >= _LEAST_PEAK * powers.max()))
    low, high = np.searchsorted(np.cumsum(powers) / powers.sum(), [_DELAY_TAIL, 1 - _DELAY_TAIL])
    return int(min(peaks[0], low)), int(max(peaks[-1], high))


def _thinned(gains: Array) -> tuple[Array, int]:
    """Drops the snapshots that add nothing, and returns the stride of those that remain."""
    if (gains == gains[0]).all():
        return as_complex64(gains[:1]), 1
    limit = _THINNING_ERROR * power(gains).sum(axis=1).mean()
    stride = 1
    while len(gains) >= 4 * _WINDOW:
        misses = gains[1:-1:2] - (gains[:-2:2] + gains[2::2]) / 2
        # The kept snapshots must also be smooth, or a path at their own rate would be aliased.
        steps = gains[2:-1:2] - (gains[1:-2:2] + gains[3::2]) / 2
        if max(power(each).sum(axis=1).max() for each in (misses, steps)) > limit:
            break
        gains = gains[::2]
        stride *= 2
    return as_complex64(gains), stride


def _highest_doppler(gains: Array) -> float:
    """Returns the edge of the Doppler spectrum, in cycles per snapshot."""
    if len(gains) == 1:
        return 0.0
    window = np.hanning(len(gains) + 2)[1:-1, None].astype(np.float32)
    spectrum = power(scipy.fft.fft(gains * window, axis=0)).sum(axis=1, dtype=float)
    cycles = np.abs(scipy.fft.fftfreq(len(gains)))
    order = np.argsort(cycles)
    shares = np.cumsum(spectrum[order]) / spectrum.sum()
    edge = cycles[order[np.searchsorted(shares, 1 - _DOPPLER_TAIL)]]
    # The window's own main lobe widens the spectrum by about one bin.
    return float(max(edge - 1 / len(gains), 0.5 / len(gains)))


class Playback:
    """Applies a response to a stream, with a mean gain of 1 in the band, and repeats it for ever.

    The first path comes out `latency` samples late. The output does not depend on how the stream is
    divided into calls.
    """

    def __init__(self, response: ImpulseResponse, rate_hz: float, bandwidth_hz: float) -> None:
        self._gains = response.gains
        self._speed = 1 / (response.time_spacing_s * rate_hz)  # This is in snapshots per sample.
        if self._speed > 1:
            raise InputError(
                f"{response.name} changes faster than a sample rate of {rate_hz:g} Hz can follow; "
                "check its time spacing, which is in seconds"
            )
        self._scale = 1 / math.sqrt(response.mean_gain(bandwidth_hz))
        first = response.first_delay_s * rate_hz
        lead = math.ceil(round(first, 6))
        # Rounding keeps whole delays whole, for which the kernel needs no interpolator.
        self._delays = np.round(response.delays_s * rate_hz + lead - first, 6).clip(0)
        self._multipath = _kernels.Multipath(self._delays)
        self.latency: int = _kernels.INTERPOLATOR_LATENCY + lead
        self._fade = min(len(self._gains) // 10, _MOST_FADE)
        self._period = len(self._gains) - self._fade
        # Each repetition is turned so that its start best matches the end that it fades from.
        overlap = np.vdot(self._gains[: self._fade], self._gains[self._period :])
        self._lap_turns = float(np.angle(overlap)) / (2 * np.pi)
        self.seek(0)

    def seek(self, share: float, samples: int = 0) -> None:
        """Goes to a share, from 0 to 1, of the instants from which `samples` end before a fade."""
        room = max(self._period - 1 - samples * self._speed, 0)
        # Time counts from when the signal leaves the kernel's interpolator.
        self._position = share * room - _kernels.INTERPOLATOR_LATENCY * self._speed
        self._remaining = 0

    def __call__(self, samples: Array) -> Array:
        out = np.empty_like(samples)
        done = 0
        while done < len(samples):
            if not self._remaining:
                self._load_segment()
            end = min(done + self._remaining, len(samples))
            self._multipath.apply(samples[done:end], out[done:end])
            self._remaining -= end - done
            done = end
        return out

    def _load_segment(self) -> None:
        """Gives the kernel the rays that hold from the present position, and moves past them."""
        start = math.floor(self._position)
        snapshots = self._snapshots(np.arange(start - _EDGE, start - _EDGE + _WINDOW))
        rays = scipy.fft.fft(snapshots.T * _TAPER) * (self._scale / _WINDOW)
        # The kernel counts a ray's phase from when its signal was sent, and this undoes that.
        lags = (self._delays[:, None] + _kernels.INTERPOLATOR_LATENCY) * self._speed
        rays *= phasor(_CYCLES * (self._position - start + _EDGE + lags))
        if self._speed:
            shifts = np.tile(_CYCLES * self._speed, len(rays))
            self._multipath.set_paths(as_complex64(rays.ravel()), shifts)
            self._remaining = math.ceil((start + _SEGMENT - self._position) / self._speed)
            self._position += self._remaining * self._speed
        else:
            self._multipath.set_paths(as_complex64(rays.sum(axis=1)), np.zeros(len(rays)))
            self._remaining = 1 << 62

    def _snapshots(self, numbers: Array) -> Array:
        """Returns snapshots of the endless repetition. Those before the start are extrapolated."""
        laps, rows = np.divmod(np.abs(numbers), self._period)
        found = self._gains[rows] * phasor(self._lap_turns * laps)[:, None]
        is_fading = (laps > 0) & (rows < self._fade)
        if is_fading.any():
            ends = self._gains[rows[is_fading] + self._period]
            ends = ends * phasor(self._lap_turns * (laps[is_fading] - 1))[:, None]
            weights = np.cos(np.pi / 2 * (rows[is_fading, None] + 0.5) / self._fade) ** 2
            found[is_fading] += weights * (ends - found[is_fading])
        # A conjugate mirror image about the first snapshot continues each tap's rotation.
        turns = np.exp(2j * np.angle(self._gains[0]))
        found[numbers < 0] = found[numbers < 0].conj() * turns
        return found
