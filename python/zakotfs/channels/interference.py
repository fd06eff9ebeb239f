"""Interferers for a simulated channel: tones, bands of noise and trains of noise pulses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, as_complex64, phasor
from ..errors import InputError, check_number

MAX_INTERFERERS = 32
_FIELDS = {
    "tones": ("frequency in Hz", "level in dB"),
    "bands": ("centre in Hz", "width in Hz", "level in dB"),
    "pulses": ("width in s", "period in s", "level in dB"),
}
# A band narrower than this fraction of the sample rate would make its filter ill conditioned.
_LEAST_WIDTH = 1e-5
# A band is noise through an elliptic filter of this order, ripple in dB and stopband loss in dB.
# The stopband begins a fifth beyond the band's edge.
_FILTER = 10, 0.2, 70

Interferers = Sequence[Sequence[float]]


class Interference:
    """Generates the sum of the interferers, for a wanted signal of power 1.

    The output does not depend on how the stream is divided into calls.
    """

    def __init__(
        self, rate_hz: float, tones: Interferers, bands: Interferers, pulses: Interferers
    ) -> None:
        nyquist = rate_hz / 2
        self._sources: list[_Tone | _Band | _Pulses] = []
        for hz, db in _entries("tones", tones):
            frequency = check_number("a tone's frequency", hz, -nyquist, nyquist) / rate_hz
            self._sources.append(_Tone(frequency, _amplitude(db)))
        for hz, width_hz, db in _entries("bands", bands):
            centre = check_number("a band's centre", hz, -nyquist, nyquist) / rate_hz
            width = check_number("a band's width", width_hz, _LEAST_WIDTH * rate_hz, 0.99 * rate_hz)
            self._sources.append(_Band(_Tone(centre, _amplitude(db)), width / rate_hz))
        for width_s, period_s, db in _entries("pulses", pulses):
            period = check_number("the pulses' period", period_s, 1 / rate_hz, 3600)
            width = check_number("the pulses' width", width_s, 0, period)
            self._sources.append(_Pulses(width * rate_hz, period * rate_hz, _amplitude(db)))
        self._time = 0

    def __bool__(self) -> bool:
        return bool(self._sources)

    def restart(self, seed: np.random.SeedSequence) -> None:
        self._time = 0
        for source, stream in zip(self._sources, seed.spawn(len(self._sources)), strict=True):
            source.restart(np.random.default_rng(stream))

    def __call__(self, count: int) -> Array:
        times = np.arange(self._time, self._time + count)
        self._time += count
        return as_complex64(sum(source(times) for source in self._sources) if count else times)


def _entries(kind: str, given: Any) -> list[Any]:
    fields = _FIELDS[kind]
    try:
        entries = [tuple(entry) for entry in given]
    except TypeError:
        entries = [()]
    if len(entries) > MAX_INTERFERERS or any(len(entry) != len(fields) for entry in entries):
        raise InputError(
            f"{kind} is a list of up to {MAX_INTERFERERS} of ({', '.join(fields)}), not {given!r}"
        )
    return entries


def _amplitude(db: float) -> float:
    return float(10 ** (check_number("an interferer's level", db, -100, 100) / 20))


def _gaussian(rng: np.random.Generator, count: int) -> Array:
    return rng.standard_normal(2 * count).view(complex) / math.sqrt(2)


class _Tone:
    def __init__(self, frequency: float, amplitude: float) -> None:
        self._frequency = frequency
        self._amplitude = amplitude

    def restart(self, rng: np.random.Generator) -> None:
        self._phase = rng.random()

    def __call__(self, times: Array) -> Array:
        return self._amplitude * phasor(self._frequency * times + self._phase)


class _Band:
    def __init__(self, carrier: _Tone, width: float) -> None:
        import scipy.signal  # The import takes half a second, so it waits until it is needed.

        self._carrier = carrier
        self._filter = scipy.signal.sosfilt
        self._sections = scipy.signal.ellip(*_FILTER, width, output="sos")
        edge = min(width, 0.5)
        response = scipy.signal.sosfreqz(self._sections, np.linspace(0, edge, 2000), fs=1)[1]
        self._gain = 1 / math.sqrt(2 * edge * np.mean(np.abs(response) ** 2))
        self._settling = math.ceil(20 / width)

    def restart(self, rng: np.random.Generator) -> None:
        self._carrier.restart(rng)
        self._rng = rng
        self._state = np.zeros((len(self._sections), 2), complex)
        self._noise(self._settling)

    def _noise(self, count: int) -> Array:
        noise, self._state = self._filter(
            self._sections, _gaussian(self._rng, count), zi=self._state
        )
        return noise

    def __call__(self, times: Array) -> Array:
        return self._gain * self._noise(len(times)) * self._carrier(times)


class _Pulses:
    """Pulses of white noise across the whole sample rate. The level is that during a pulse."""

    def __init__(self, width: float, period: float, amplitude: float) -> None:
        self._width = width
        self._period = period
        self._amplitude = amplitude

    def restart(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._start = rng.random() * self._period

    def __call__(self, times: Array) -> Array:
        is_on = (times + self._start) % self._period < self._width
        samples = np.zeros(len(times), complex)
        samples[is_on] = self._amplitude * _gaussian(self._rng, int(is_on.sum()))
        return samples
