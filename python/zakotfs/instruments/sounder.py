"""The channel sounder. It modulates each decoded burst again, and uses all of it as a pilot."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, power
from ..channels.fading import rms_spread
from ..channels.impulse_response import MAX_VALUES, sampled_paths
from ..channels.paths import read_paths
from ..receive.burst_result import BurstResult
from ..receive.demodulator import Demodulator
from ..waveform.burst import Burst
from ..waveform.head import head_numerology
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from ..waveform.timing import unchecked_copy
from .path_fit import PathFit, Paths

# The fit assumes constant path gains, so it uses no more than this much of a burst.
_LONGEST_S = 0.02
# This second limit bounds the fit's time and memory at high sample rates.
_MOST_SAMPLES = 1 << 18
# The receiver gets the stream in pieces of this many samples.
_PIECE = 1 << 15
# The receiver reports a burst's start after its preamble, header and first slot. This many OFDM
# symbols before the current piece are kept, which is several times their length.
_HISTORY_SYMBOLS = 128
# The impulse response continues the paths for this long, so that it outlasts a burst of 1000 bytes
# at the lowest MCS in 720 kHz, which takes about 60 ms.
_RESPONSE_S = 0.1
# It has at least this many snapshots in a period of the largest Doppler shift, and the time between
# them is the longest of these round values that allows that.
_SNAPSHOTS_PER_PERIOD = 5
_TIME_SPACINGS_S = 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 5e-6, 2e-6, 1e-6


@dataclass
class Sounding:
    """One burst's paths, and its delay-Doppler `response` of shape `(delays, dopplers)`.

    Delays and Doppler shifts are relative to the strongest path, which has a gain of 1.
    """

    report: dict[str, Any]
    response: Array
    delays_s: Array
    dopplers_hz: Array

    def impulse_response(self) -> Array:
        """Returns the paths as a time-varying impulse response, at the report's two spacings."""
        spacings_s = self.report["time_spacing_s"], self.report["delay_spacing_s"]
        paths = read_paths(self.report["paths"], 1 / spacings_s[1])
        taps = sampled_paths(paths, 1, *spacings_s).size
        snapshots = min(round(_RESPONSE_S / spacings_s[0]), MAX_VALUES // taps)
        return sampled_paths(paths, snapshots, *spacings_s)


class Sounder:
    """Yields a `Sounding` for each burst of a stream whose packets all decode."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._margin = PathFit.margin(profile)
        self._demodulate = Demodulator(profile, "turbo")
        self._longest = min(round(_LONGEST_S * profile.sample_rate_hz), _MOST_SAMPLES)
        longest_symbol = head_numerology(profile).fft_size
        self._history = np.zeros(_PIECE + _HISTORY_SYMBOLS * longest_symbol, np.complex64)
        self._end = 0
        # A long burst outlasts the history, so its samples are gathered here under its start.
        self._pending: dict[int, Array] = {}

    def stats(self) -> dict[str, int]:
        """Returns the receiver's counts."""
        return self._demodulate.stats()

    def __call__(self, chunks: Iterable[Array]) -> Iterator[Sounding]:
        for chunk in chunks:
            for start in range(0, len(chunk), _PIECE):
                piece = np.nan_to_num(chunk[start : start + _PIECE], posinf=0, neginf=0)
                self._remember(piece)
                yield from self._sound(self._demodulate.bursts(piece))
                first = self._demodulate.pending_sample
                self._pending = {} if first is None else {first: self._samples_from(first)}
        yield from self._sound(self._demodulate.flush())
        self._end = 0
        self._pending = {}

    def _remember(self, piece: Array) -> None:
        self._history = np.concatenate([self._history[len(piece) :], piece])
        self._end += len(piece)
        for first, samples in self._pending.items():
            if len(samples) < self._longest:
                self._pending[first] = np.concatenate([samples, piece])

    def _samples_from(self, first: int) -> Array:
        """Returns what was received from one margin before a burst's start."""
        return self._pending.get(first, self._history[first - self._margin - self._end :])

    def _sound(self, results: list[BurstResult]) -> Iterator[Sounding]:
        for result in results:
            sent = self._modulate_again(result)
            if sent is None:
                continue
            sent = np.pad(sent, (self._margin, 0))
            received = self._samples_from(result.sample)[: min(len(sent), self._longest)]
            fit = PathFit(self._profile, sent, received, result.measurements["cfo_hz"])
            yield _sounding(result, self._profile.sample_rate_hz, fit.paths(), *fit.response())

    def _modulate_again(self, result: BurstResult) -> Array | None:
        """Returns the samples that were sent, or None if any of the burst's packets is missing."""
        packets = [data for data, _ in result.packets]
        header = result.header
        if not packets:
            return None
        if header is None:
            # The receiver's profile may ask for format 3, although this sender's did not.
            sender = unchecked_copy(self._profile, burst_format=2)
            return Modulator(sender, 1)(packets, result.mcs)
        modulate = Modulator(self._profile, 2, header.slot_format)
        burst, symbols = modulate.encode(packets, result.mcs, header.block, header.attempt)
        # Formats 2 and 3 encode their data alike, and differ only in the header.
        if burst.header is None or burst.header._replace(version=header.version) != header:
            return None
        return modulate.shape(Burst.stated_by(header), symbols)


def _sounding(
    result: BurstResult,
    rate_hz: float,
    paths: Paths,
    response: Array,
    delays_s: Array,
    dopplers_hz: Array,
) -> Sounding:
    main_delay_s = paths.delays_s[0]
    main_doppler_hz = paths.dopplers_hz[0]
    main_gain = paths.gains[0]
    needed_hz = _SNAPSHOTS_PER_PERIOD * np.abs(paths.dopplers_hz - main_doppler_hz).max()
    fitting_s = (spacing_s for spacing_s in _TIME_SPACINGS_S if spacing_s * needed_hz <= 1)
    report = {
        "sample": result.sample,
        "paths": [
            {
                "delay_s": float(delay_s - main_delay_s),
                "doppler_hz": float(doppler_hz - main_doppler_hz),
                "power_db": 20 * math.log10(abs(gain) / abs(main_gain)),
                "phase_rad": float(np.angle(gain / main_gain)),
            }
            for delay_s, doppler_hz, gain in zip(*paths[:3], strict=True)
        ],
        "delay_spread_s": rms_spread(paths.delays_s, power(paths.gains)),
        "doppler_spread_hz": rms_spread(paths.dopplers_hz, power(paths.gains)),
        "cfo_hz": float(result.measurements["cfo_hz"] + main_doppler_hz),
        "clock_offset_ppm": paths.clock_offset_ppm,
        "time_spacing_s": next(fitting_s, _TIME_SPACINGS_S[-1]),
        "delay_spacing_s": 1 / rate_hz,
    }
    response = (response / main_gain).astype(np.complex64)
    return Sounding(report, response, delays_s - main_delay_s, dopplers_hz - main_doppler_hz)
