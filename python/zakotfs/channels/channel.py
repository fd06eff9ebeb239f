"""A doubly spread channel on time-domain samples, and the paper's scenarios."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kernels
from ..arrays import Array, as_complex64, phasor
from ..errors import InputError, check_choice, check_integer, check_number
from .amplifier import Amplifier
from .fading import FADINGS, Fading, actual_delay_spread_s
from .fading import MODELS as MODELS
from .fading import path_profile as path_profile
from .files import OwnChannel, load_channel
from .impulse_response import ImpulseResponse, Playback
from .interference import Interference, Interferers
from .paths import PathList, Paths, read_paths

PathsLike = Paths | OwnChannel | str | os.PathLike[str]

# This allows 2 ms at 30.72 MS/s, and catches a delay that was given in the wrong unit.
_MAX_DELAY_SAMPLES = 1 << 16
# An interferer's phase difference between the two antennas lies in this range, in turns. With
# antennas half a wavelength apart, it then arrives 30 degrees or more off the wanted signal.
_INTERFERER_PHASE_TURNS = 0.25, 0.75
# A file's paths are drawn at an instant within this time. Any two whose Doppler shifts differ by
# a few hundredths of a hertz then have a uniformly random phase between them.
_LONGEST_WAIT_S = 1000


@dataclass(frozen=True)
class Scenario:
    """A channel, the built-in profile that suits it, and the delay that the paper designs for."""

    model: str
    delay_spread_s: float
    max_doppler_hz: float
    profile: str
    max_delay_s: float
    fading: str = FADINGS[0]
    impairments: tuple[tuple[str, Any], ...] = ()  # These are further keywords of `Channel`.
    paths: OwnChannel | None = None  # With a user's own channel, `model` is the name of its file.

    @property
    def antennas(self) -> int:
        return int(dict(self.impairments).get("antennas", 1))

    @property
    def channel_settings(self) -> dict[str, Any]:
        """The keyword arguments that make this scenario's `Channel`."""
        return {"paths": self.paths} | dict(self.impairments) if self.paths else self.labels

    @property
    def labels(self) -> dict[str, Any]:
        """The channel's description in a result, as plain values."""
        keys = "model", "delay_spread_s", "max_doppler_hz", "fading"
        return {key: getattr(self, key) for key in keys} | dict(self.impairments)


SCENARIOS = {
    "I": Scenario("TDL-C", 302e-9, 1250.0, "narrow-15k", 2.62e-6),
    "II": Scenario("TDL-C", 302e-9, 3000.0, "narrow-15k", 2.62e-6),
    "III": Scenario("TDL-D", 85e-9, 6480.0, "narrow-30k", 1.17e-6),
    "IV": Scenario("TDL-C", 1148e-9, 0.0, "narrow-15k", 9.93e-6),
    "awgn": Scenario("awgn", 0.0, 0.0, "narrow-15k", 2.62e-6),
    # This one is not the paper's. It has a long delay and a high Doppler shift together.
    "hills": Scenario(
        "COST207-HT", actual_delay_spread_s("COST207-HT", 0), 6000.0, "hills-720k", 17.2e-6, "jakes"
    ),
}


class Channel:
    r"""A multipath channel with Doppler, frequency and clock offsets, interference and noise.

    Path :math:`i` has the gain :math:`h_i`, the delay :math:`\tau_i` and the Doppler shift
    :math:`\nu_i`:

    .. math:: r(t) = \sum_i h_i \, x(t - \tau_i) \, e^{j 2 \pi \nu_i (t - \tau_i)}

    Call the channel with complex samples of shape `(n,)`. It returns `(n,)`, or `(2, n)` with two
    antennas. Successive calls continue one stream, which comes out `latency` samples late. This
    example sends an impulse over a direct path and an echo that is 10 microseconds later:

    >>> import numpy as np
    >>> from gnuradio import zakotfs
    >>> channel = zakotfs.Channel(1e6, paths=[(0, 0, 1), (10e-6, 500, 0.5)])
    >>> response = abs(channel(np.pad([1], (0, 99))))[channel.latency :]
    >>> [(n, round(float(size), 2)) for n, size in enumerate(response) if size > 0.01]
    [(0, 1.0), (10, 0.5)]

    :param sample_rate_hz: The sample rate of the input and the output.
    :param bandwidth_hz: The band in which `snr_db` counts the noise. The default is the whole rate.
    :param model: `"awgn"` for no multipath; `"TDL-A"` to `"TDL-E"` (3GPP TR 38.901); `"TDLA30"`,
        `"TDLB100"` or `"TDLC300"` (TS 38.104); or `"COST207-RA"`, `"COST207-TU"`, `"COST207-BU"`
        or `"COST207-HT"`.
    :param delay_spread_s: The rms delay spread of TDL-A to TDL-E. Other models have fixed delays.
    :param max_doppler_hz: The maximum Doppler shift of a model's paths.
    :param snr_db: The ratio of `signal_power` to the noise in `bandwidth_hz`. None adds no noise.
    :param signal_power: The input's mean power, to which all levels in dB refer.
    :param cfo_hz: The carrier frequency offset.
    :param clock_offset_ppm: The sample clock offset.
    :param seed: The seed of the fading, the interference and the noise.
    :param fading: With `"shift"`, the paper's model, each tap is one path with a complex Gaussian
        gain and a uniform angle of arrival, and the power is 1 on average over draws. With
        `"jakes"` each tap fades continuously with the classical Doppler spectrum, and the power is
        1 on average over time. `"cost207"` is the same, except that the late taps of the COST 207
        models have that report's Gaussian spectra. A line of sight never fades.
    :param amplifier: `"gan"` or `"rapp"` puts a power amplifier in front of the channel.
    :param backoff_db: How far `signal_power` lies below the amplifier's input saturation.
    :param tones: Interfering tones, each (frequency in Hz, level in dB).
    :param bands: Interfering bands of noise, each (centre in Hz, width in Hz, level in dB).
    :param pulses: Interfering pulse trains, each (width in s, period in s, level in dB).
    :param paths: Your own channel in place of a model. A list of (delay in s, Doppler shift in Hz,
        complex gain) is played as it is. The name of a file is also accepted: paths in JSON or CSV,
        or a time-varying impulse response in `.npy`, `.npz` or `.mat`. A file's mean gain is
        normalised to 1. A delay may be up to 65,536 samples.
    :param antennas: The number of receive antennas, 1 or 2. They share the delays and the Doppler
        shifts, and have independent noise. A line of sight and your own `paths` reach both alike,
        and all interferers come from one other direction.
    :param correlation: The correlation between the two antennas' fading gains, from 0 to 1.
    :param time_spacing_s: The time between an impulse response's rows, if its file lacks that.
    :param delay_spacing_s: The delay between its columns, if its file lacks that.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        bandwidth_hz: float | None = None,
        *,
        model: str = "awgn",
        delay_spread_s: float = 0.0,
        max_doppler_hz: float = 0.0,
        snr_db: float | None = None,
        signal_power: float = 1.0,
        cfo_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        seed: int = 0,
        fading: str = FADINGS[0],
        amplifier: str | None = None,
        backoff_db: float = 8.0,
        tones: Interferers = (),
        bands: Interferers = (),
        pulses: Interferers = (),
        paths: PathsLike | None = None,
        antennas: int = 1,
        correlation: float = 0.0,
        time_spacing_s: float | None = None,
        delay_spacing_s: float | None = None,
    ) -> None:
        self.antennas = check_integer("antennas", antennas, 1, 2)
        self._correlation = check_number("correlation", correlation, 0, 1)
        rate = check_number("sample_rate_hz", sample_rate_hz, 1, 1e12)
        band = rate if bandwidth_hz is None else check_number("bandwidth_hz", bandwidth_hz, 1, rate)
        self._rate_hz = rate
        self._oversampling = rate / band
        self._interference = Interference(rate, tones, bands, pulses)
        self._amplifier = Amplifier(amplifier, backoff_db) if amplifier else None
        self._fading = Fading(model, delay_spread_s, fading)
        if paths is not None and (model != "awgn" or max_doppler_hz):
            raise InputError("paths take the place of model and max_doppler_hz; give only one")
        if isinstance(paths, str | os.PathLike):
            paths = load_channel(paths, time_spacing_s, delay_spacing_s)
        elif (time_spacing_s, delay_spacing_s) != (None, None):
            raise InputError("time_spacing_s and delay_spacing_s describe a file given as paths")
        self._is_from_file = isinstance(paths, OwnChannel)
        self._own = None
        # An impulse response is played in front of a single path, which adds the carrier offset.
        self._playback = None
        if isinstance(paths, ImpulseResponse):
            _check_delays(paths.delays_s, rate)
            self._playback = Playback(paths, rate, band)
        elif isinstance(paths, PathList):
            self._own = paths.arrays(rate)
        elif paths is not None:
            self._own = read_paths(paths, rate)
        taps_s = self._own.delays_s if self._own else self._fading.delays_s
        _check_delays(taps_s, rate)
        self._multipaths = [_kernels.Multipath(taps_s * rate) for _ in range(self.antennas)]
        self.delays_s = np.repeat(taps_s, self._fading.rays)
        self.clock_offset_ppm = check_number("clock_offset_ppm", clock_offset_ppm, -1e4, 1e4)
        # This part of the latency is the time that an impulse response takes to its first path.
        self.response_latency = self._playback.latency if self._playback else 0
        self.latency: int = _kernels.INTERPOLATOR_LATENCY + self.response_latency
        self._clocks = []
        if clock_offset_ppm:
            self._clocks = [_kernels.ClockOffset(clock_offset_ppm) for _ in range(self.antennas)]
            self.latency += _kernels.INTERPOLATOR_LATENCY
        self._settings: dict[str, float | None] = {}
        self._set(
            max_doppler_hz=max_doppler_hz, cfo_hz=cfo_hz, snr_db=snr_db, signal_power=signal_power
        )
        self._reseed(seed)
        self._draw(wait_s=0)

    def redraw(self, seed: int | None = None, samples: int = 0) -> None:
        """Draws new path gains and angles. A seed also restarts the noise and the interference.

        A channel from a file goes to a random instant instead. In an impulse response, that instant
        leaves room for `samples` more samples before the response has to repeat.
        """
        if seed is not None:
            self._reseed(seed)
        share = self._fading_rngs[0].random() if self._is_from_file else 0
        if self._playback:
            self._playback.seek(share, samples)
        self._draw(share * _LONGEST_WAIT_S)

    def _draw(self, wait_s: float) -> None:
        self.gains, self._cosines = self._fading.draw(self._fading_rngs[0])
        if self._own:
            self.gains = self._own.gains * phasor(self._own.dopplers_hz * wait_s)
        if self.antennas > 1:
            independent, _ = self._fading.draw(self._fading_rngs[1])
            self._second_gains = self._fading.correlated(self.gains, independent, self._correlation)
        self._load_paths()

    def retune(self, **settings: float | None) -> None:
        """Changes `max_doppler_hz`, `cfo_hz`, `snr_db` or `signal_power` without a phase jump."""
        old_dopplers_hz = self.dopplers_hz
        old_shifts_hz = self._shifts_hz()
        self._set(**settings)
        # Loading the paths resets their clock, so the phase reached so far goes into the gains.
        turns = old_shifts_hz * (self._elapsed / self._rate_hz)
        # A path's phase counts from when its signal was sent, so a new shift would also move it.
        turns += (self.dopplers_hz - old_dopplers_hz) * self.delays_s
        turns += (self._shifts_hz() - old_shifts_hz) * _kernels.INTERPOLATOR_LATENCY / self._rate_hz
        self.gains = self.gains * phasor(turns)
        if self.antennas > 1:
            self._second_gains = self._second_gains * phasor(turns)
        self._load_paths()

    @property
    def antenna_gains(self) -> list[Array]:
        """The paths' complex gains at each antenna."""
        return [self.gains, self._second_gains] if self.antennas > 1 else [self.gains]

    @property
    def dopplers_hz(self) -> Array:
        """Each path's Doppler shift."""
        if self._own:
            return self._own.dopplers_hz
        return self._cosines * self._settings["max_doppler_hz"]

    @property
    def cfo_hz(self) -> float:
        """The carrier frequency offset."""
        return self._settings["cfo_hz"] or 0.0

    @property
    def noise_power(self) -> float:
        """The variance of each output sample's noise."""
        snr_db = self._settings["snr_db"]
        signal_power = self._settings["signal_power"]
        if snr_db is None or signal_power is None:
            return 0.0
        return signal_power * 10 ** (-snr_db / 10) * self._oversampling

    def __call__(self, samples: Array) -> Array:
        """Returns the next complex64 samples. With a clock offset there are a few more or fewer."""
        samples = as_complex64(samples).ravel()
        if self._amplifier:
            samples = self._amplifier(samples, self._settings["signal_power"] or 1)
        if self._playback:
            samples = self._playback(samples)
        out = np.empty((self.antennas, len(samples)), np.complex64)
        for multipath, row in zip(self._multipaths, out, strict=True):
            multipath.apply(samples, row)
        self._elapsed += len(samples)
        if self._clocks:
            room = np.empty((self.antennas, self._clocks[0].max_output(len(samples))), np.complex64)
            counts = [clock.apply(out[i], room[i]) for i, clock in enumerate(self._clocks)]
            out = as_complex64(room[:, : counts[0]])
        if self._interference:
            interference = self._interference(out.shape[1])
            interference *= math.sqrt(self._settings["signal_power"] or 0)
            out[0] += interference
            if self.antennas > 1:
                out[1] += self._interferer_phase * interference
        if self.noise_power:
            for rng, row in zip(self._noise_rngs, out, strict=True):
                noise = rng.standard_normal(2 * len(row), np.float32)
                noise *= math.sqrt(self.noise_power / 2)
                row += noise.view(np.complex64)
        return out if self.antennas > 1 else out[0]

    def _reseed(self, seed: int) -> None:
        """The first antenna's streams come first, so a second antenna does not change them."""
        check_integer("seed", seed, 0, 2**128)
        streams = np.random.SeedSequence(int(seed)).spawn(1 + 2 * self.antennas)
        self._interference.restart(streams.pop(2))
        generators = [np.random.default_rng(stream) for stream in streams]
        self._fading_rngs = generators[0::2]
        self._noise_rngs = generators[1::2]
        if self.antennas > 1:
            turns = self._fading_rngs[1].uniform(*_INTERFERER_PHASE_TURNS)
            self._interferer_phase = np.complex64(phasor(turns))

    def _set(self, **settings: float | None) -> None:
        nyquist = self._rate_hz / 2
        limits = {
            "max_doppler_hz": (0, nyquist),
            "cfo_hz": (-nyquist, nyquist),
            "snr_db": (-100, 300),
            "signal_power": (0, 1e20),
        }
        for key, value in settings.items():
            low, high = limits[check_choice("setting", key, limits)]
            noiseless = key == "snr_db" and value in (None, math.inf)
            self._settings[key] = None if noiseless else check_number(key, value, low, high)

    def _shifts_hz(self) -> Array:
        return self.dopplers_hz + self._settings["cfo_hz"]

    def _load_paths(self) -> None:
        # The carrier offset rotates all paths alike. The kernel treats it as a Doppler shift,
        # whose phase depends on the delay, and this factor cancels that dependence.
        rotations = phasor(self.delays_s * self._settings["cfo_hz"])
        for multipath, gains in zip(self._multipaths, self.antenna_gains, strict=True):
            multipath.set_paths(as_complex64(gains * rotations), self._shifts_hz() / self._rate_hz)
        self._elapsed = 0


def _check_delays(delays_s: Array, rate_hz: float) -> None:
    if delays_s.max() * rate_hz > _MAX_DELAY_SAMPLES:
        raise InputError(
            f"the last path's delay of {delays_s.max():g} s is over the limit of "
            f"{_MAX_DELAY_SAMPLES} samples; delays are in seconds, as in 302e-9"
        )
