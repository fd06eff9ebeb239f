"""Brings a live radio's samples to the profile's rate, with automatic frequency control (AFC).

    y = resample((x - DC) exp(-j 2 pi (signal + correction) n / device rate))

Here `signal` is where the signal should lie in the device's band, and `correction` is the AFC's.
Chunks have the shape `(n,)`, or `(n, 2)` for two antennas.

Unlike the follower of a recording, this one holds no samples back, so it adds no latency:

- A synchroniser reads the output and measures the carrier offset of a burst now and then. If that
  nears the edge of the receiver's capture range, the correction moves slowly towards it.
- While no burst is found, the spectrum of the latest input is searched. If a header passes its CRC
  at another frequency, the correction jumps there and that input is converted *again*. So the
  burst that revealed the frequency is received too, and the output gains 0.1 s of samples.
"""

import math

import numpy as np

from ..arrays import Array, as_complex64
from ..recordings.band_finder import BandFinder
from ..recordings.burst_scout import BurstScout, capture_range_hz, latency
from ..recordings.samples import Mixer, Resampler, SampleBuffer
from ..recordings.signal_search import Tuner, Tuning
from ..waveform.profile import Profile

# The DC offset is averaged over this time, which makes the notch about 3 Hz wide.
_DC_S = 0.05
# The spectrum is searched in windows of this duration, as in a recording.
_WINDOW_S = 0.1
# After it has found a burst, the synchroniser rests for this long to save processor time.
_REST_S = 0.25
# A signal that was found is sought elsewhere only after this long without a burst.
_LOST_S = 2.0
# The correction moves at this speed. It is a sixth of the drift that the receiver tracks within a
# burst of narrow-15k, and follows an oscillator that drifts by 2 ppm/s at 2.4 GHz.
_SLEW_HZ_PER_S = 5e3


class DownConverter:
    """Converts a stream from `device_rate_hz` to `rate_hz`, and moves `signal_hz` to zero.

    With a `profile`, it follows a signal that is up to `max_offset_hz` from there. `offset_hz` is
    then the latest burst's offset from `signal_hz`, or None before the first.
    """

    def __init__(
        self,
        device_rate_hz: float,
        rate_hz: float,
        signal_hz: float,
        antennas: int = 1,
        profile: Profile | None = None,
        max_offset_hz: float = 0.0,
    ) -> None:
        self.offset_hz: float | None = None
        self._device_rate_hz = device_rate_hz
        self._signal_hz = signal_hz
        self._antennas = antennas
        self._profile = profile
        self._max_offset_hz = max_offset_hz
        self._mix = Mixer()
        self._resample = Resampler(device_rate_hz, rate_hz, antennas)
        self._scout = BurstScout(profile, antennas) if profile else None
        self._dc: Array | None = None
        self._correction_hz = 0.0
        self._target_hz = 0.0
        # This is the time since the latest burst was found.
        self._quiet_s = math.inf
        self._unsearched = SampleBuffer(antennas)

    def __call__(self, chunk: Array) -> Array:
        duration_s = len(chunk) / self._device_rate_hz
        # The receiver itself removes DC at the signal's centre. Elsewhere it would be a tone.
        if self._signal_hz:
            chunk = self._without_dc(chunk, duration_s)
        step_hz = _SLEW_HZ_PER_S * duration_s
        self._correction_hz += min(max(self._target_hz - self._correction_hz, -step_hz), step_hz)
        output = self._convert(chunk)
        if not (self._profile and self._scout):
            return output
        self._quiet_s += duration_s
        if self._quiet_s > _REST_S and len(output):
            self._measure(self._profile, self._scout, output)
        if self._quiet_s < _LOST_S or self._max_offset_hz <= capture_range_hz(self._profile):
            self._unsearched.take_until(self._unsearched.end)
            return output
        self._unsearched.append(chunk)
        again = self._search(self._profile)
        return output if again is None else np.concatenate([output, again])

    def _without_dc(self, chunk: Array, duration_s: float) -> Array:
        mean = chunk.mean(axis=0)
        previous = mean if self._dc is None else self._dc
        self._dc = previous + min(duration_s / _DC_S, 1) * (mean - previous)
        return as_complex64(chunk - self._dc)

    def _convert(self, chunk: Array) -> Array:
        frequency = (self._signal_hz + self._correction_hz) / self._device_rate_hz
        return self._resample(self._mix(chunk, frequency))

    def _measure(self, profile: Profile, scout: BurstScout, output: Array) -> None:
        sightings = scout(output)
        if not sightings:
            return
        self._quiet_s = 0.0
        error_hz = sightings[-1].burst.cfo_hz
        self.offset_hz = self._correction_hz + error_hz
        if abs(error_hz) > capture_range_hz(profile) / 2:
            self._target_hz = self.offset_hz

    def _search(self, profile: Profile) -> Array | None:
        """Searches a full window. If the signal is there, returns the window converted anew."""
        buffer = self._unsearched
        # Windows overlap by the time that a burst needs to be found, so none falls between two.
        overlap = round(latency(profile) * self._device_rate_hz / profile.sample_rate_hz)
        if buffer.end - buffer.start < _WINDOW_S * self._device_rate_hz + overlap:
            return None
        window = buffer.peek(buffer.start, buffer.end)
        buffer.take_until(buffer.end - overlap)
        offset_hz = self._find(profile, window)
        if offset_hz is None:
            return None
        self.offset_hz = offset_hz
        self._correction_hz = offset_hz
        self._target_hz = offset_hz
        self._quiet_s = 0.0
        return self._convert(window)

    def _find(self, profile: Profile, window: Array) -> float | None:
        """Returns the offset of a burst that the output is not tuned to, if the window has one."""
        range_hz = capture_range_hz(profile)
        for samples in np.atleast_2d(window.T):
            for _, centre_hz in BandFinder(samples, self._device_rate_hz)(profile.bandwidth_hz):
                offset_hz = centre_hz - self._signal_hz
                is_covered = abs(offset_hz - self._correction_hz) < range_hz / 2
                if is_covered or abs(offset_hz) > self._max_offset_hz + range_hz / 2:
                    continue
                tune = Tuner(Tuning(profile, self._device_rate_hz, centre_hz))
                sightings = BurstScout(profile)(tune(as_complex64(samples)))
                if sightings:
                    return float(offset_hz + sightings[0].burst.cfo_hz)
        return None
