"""Reads a burst's header in a doubly spread channel, and measures the channel on it.

The header's symbols are a small CP-OFDM slot with pilots on every third carrier. They go through
the estimator and the equalizer that the payload goes through. They get no turbo passes, but are
QPSK at a code rate under 0.3, which needs less SINR than the MCS that they announce. Once the
header has decoded, all its symbols are known. They then give the delay of the first path, the
middle of the Doppler spectrum without any aliasing, and the noise.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ... import _kernels
from ...arrays import Array, as_complex64, phasor
from ...waiting import shows_progress
from ...waveform.head import FIRST_VERSION, HeadGrid, head_numerology, head_symbols
from ...waveform.layout import SlotLayout
from ...waveform.numerology import FRAMES_PER_SLOT
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import carrier_indices, slot_timing, unchecked_copy
from ..conditions import Conditions
from ..equalize.equalizer import Equalizer
from ..estimate.learning import LearningFit
from ..estimate.spread_model import SpreadModel
from ..estimate.spread_tables import DopplerLimits

# The preamble gives the carrier offset to within this share of the subcarrier spacing.
_PREAMBLE_OFFSET_ERROR = 0.4
# Echoes are sought this many delay bins beyond the prefix, on both sides of the strongest path.
_SPARE_BINS = 1.5
# The header is too short to resolve much in Doppler, so its spectrum is placed on a finer grid.
_DOPPLER_OVERSAMPLING = 6
# The updates of the delay profile in each step before the header is decoded, and after that.
_UPDATES_BY_STEP = (4, 3, 3)
_KNOWN_UPDATES = 2
# Each step's noise estimate holds the error that the step before it left. The steps end when it no
# longer falls below this share of the last one, which takes longer at a high SNR.
_SETTLED = 0.6
_MOST_KNOWN_STEPS = 6
# With this share of noise in what was received, the SNR is below -9 dB and no header can be read.
_ONLY_NOISE = 0.89
# A path counts if it has this share of the channel's power, -17 dB. A weaker one that falls
# outside the prefix leaves interference below -27 dB, as it misses a tenth of a symbol at most.
_PATH_SHARE = 0.02
# A path must also stand this many standard deviations above the noise.
_PATH_DEVIATIONS = 5
# The edges of a Doppler spectrum have these shares of its power beyond them. The first is more than
# the periodogram leaks. The second finds a path 20 dB down, but may mistake leakage for one.
_STRONG_SHARE = 0.04
_WEAK_SHARE = 0.004
# A spectrum that is wider than this multiple of the design Doppler leaves no room for far paths.
_WHOLE_SPECTRUM = 1.7
# An echo is reported once it is this many delay bins beyond the design delay.
_LONG_ECHO_BINS = 1.5


class Reading(NamedTuple):
    """A decoded header. Times are in samples and frequencies in the header's spacings."""

    packed: bytes  # The header's fields: 4 bytes in format 1, and 9 in the later formats.
    first_path: int  # The delay of the first path from the timing that was given.
    offset: float  # The middle of the Doppler spectrum.
    long_echo: float  # The delay of the last path from the first, if beyond the design's, or 0.
    delay_profile: Array  # (fft_size,) The power at each delay from the first path, cyclic.
    noises: list[float]  # The variance of the noise in a sample, for each antenna.
    skew: int | None  # How much later the second antenna's paths are than the first's.


_UNREADABLE = Reading(b"", 0, 0.0, 0.0, np.empty(0, np.float32), [], None)


class SpreadHeaderReader:
    """The `read_header` call of the synchroniser's kernel. One object serves one thread."""

    def __init__(self, profile: Profile, antennas: int) -> None:
        self._profile = profile
        self._antennas = antennas
        symbols = head_numerology(profile)
        # Paths may lie on either side of the strongest, so the FFT window must open in the middle
        # of the prefix. Setting the design delay of this copy to zero puts it there.
        self._symbols = unchecked_copy(
            symbols, max_delay_s=0.0, max_doppler_hz=0.0, window="rectangular"
        )
        self._backoff = slot_timing(self._symbols).backoff
        self._bin_samples = symbols.fft_size / symbols.carriers  # In one delay bin.
        self._design = profile.max_delay_s * profile.sample_rate_hz
        prefix = min(profile.prefix_lengths)
        longest = max(self._design, min(prefix, 2 * self._design + 2 * self._bin_samples))
        self._reach_bins = longest / self._bin_samples + _SPARE_BINS
        self._stages = functools.cache(self._make_stages)

    @shows_progress()
    def prepare(self, lengths: list[int]) -> None:
        """Build the tables for headers of these numbers of symbols now."""
        for symbols in lengths:
            for multiple in (1, 2):
                self._stages(min(symbols, FRAMES_PER_SLOT + 1), multiple)

    def _make_stages(
        self, symbols: int, multiple: int
    ) -> tuple[SpreadModel, Equalizer, Equalizer, list[HeadGrid]]:
        """Return the stages for Doppler shifts of up to `multiple` times the design's.

        They are the model, an equalizer for one antenna and one for all, and the grid of each
        burst format. The chirp is left out, as it cannot tell a delay from a Doppler shift.
        """
        error_hz = _PREAMBLE_OFFSET_ERROR * self._symbols.spacing_hz
        doppler_hz = multiple * self._profile.max_doppler_hz + error_hz
        numerology = unchecked_copy(self._symbols, max_doppler_hz=doppler_hz)
        carriers = self._symbols.carriers
        grids = [HeadGrid(carriers, symbols, version=2)]
        if self._profile.has_nr_prefix and symbols == head_symbols(self._profile, FIRST_VERSION, 0):
            grids.append(HeadGrid(carriers, symbols, FIRST_VERSION))
        slot_format = SlotFormat(symbols - 1, 1, carriers, "header", 0, 0)
        layout = SlotLayout(
            slot_format, (as_complex64(grids[0].pilots[1:, None]), grids[0].is_data[1:, None])
        )
        limits = DopplerLimits(
            likely_hz=doppler_hz,
            widest_hz=1.3 * doppler_hz,
            offset_hz=doppler_hz,
            oversampling=_DOPPLER_OVERSAMPLING,
        )
        model = SpreadModel(
            slot_timing(numerology), layout, -self._reach_bins, self._reach_bins, limits
        )
        single = Equalizer(numerology, layout, pads_fully=True)
        combining = Equalizer(numerology, layout, self._antennas)
        return model, single, combining, grids

    def __call__(self, samples: Array, offset: float, symbols: int) -> Reading | None:
        """Read the first `symbols` of a preamble and header from `samples` `(antennas, n)`.

        The samples begin after the chirp's prefix, on the strongest path. The result is None if
        the header's pilots are not there, and has no bytes if they are but the header fails.
        """
        samples = samples.reshape(self._antennas, -1)
        symbols = min(symbols, FRAMES_PER_SLOT + 1)
        model, single, combining, grids = self._stages(symbols, 1)
        frames = self._demodulate(samples, 0, offset, symbols)
        fits = [LearningFit(model, single, Conditions(), each) for each in frames]
        for step, updates in enumerate(_UPDATES_BY_STEP):
            for fit in fits:
                fit.step(model.layout.pilots, model.data_variance, updates, iterates=step > 0)
            if decoded := self._decode(frames, fits, combining, grids):
                break
            if step and all(
                fit.noise[0] > _ONLY_NOISE * fit.learner.received_power for fit in fits
            ):
                return None
        else:
            return _UNREADABLE
        packed, sent = decoded

        # Move the FFT windows so that the paths lie in the prefix, and measure the channel again.
        first, last = self._extent(model, fits)
        shift = round((first + last) / 2)
        low_hz, high_hz = model.doppler.edges_hz(self._doppler_snrs(fits), _STRONG_SHARE)
        if high_hz - low_hz < _WHOLE_SPECTRUM * self._profile.max_doppler_hz:
            # These paths may lie at one end of the design's range, and weaker ones at the other.
            model, single, _, _ = self._stages(symbols, 2)
        else:
            offset += (low_hz + high_hz) / 2 / self._symbols.spacing_hz
        frames = self._demodulate(samples, shift, offset, symbols)
        fits = [LearningFit(model, single, Conditions(), each) for each in frames]
        certain = np.zeros(sent.shape[1:], np.float32)
        for fit in fits:
            fit.step(sent, certain, _KNOWN_UPDATES)
            noise = math.inf
            for _ in range(_MOST_KNOWN_STEPS):
                fit.step(sent, certain, _KNOWN_UPDATES, iterates=True)
                if fit.noise[0] > _SETTLED * noise:
                    break
                noise = fit.noise[0]
        return self._reading(packed, model, fits, shift, offset)

    def _demodulate(self, samples: Array, start: int, offset: float, symbols: int) -> Array:
        """Return the frames `(antennas, symbols - 1, 1, K)` that follow the chirp."""
        size = self._symbols.fft_size
        backoff = self._backoff
        bodies = start + np.arange(1, symbols) * (size + self._symbols.prefix_lengths[0])
        within = (np.arange(size) + backoff) % size - backoff
        turns = phasor(-offset / size * bodies)[:, None] * phasor(-offset / size * within)
        cut = samples.take(bodies[:, None] + within, axis=1, mode="clip") * as_complex64(turns)
        spectra = scipy.fft.fft(cut, norm="ortho")
        return spectra.take(carrier_indices(self._symbols), axis=-1)[:, :, None]

    def _decode(
        self, frames: Array, fits: list[LearningFit], equalizer: Equalizer, grids: list[HeadGrid]
    ) -> tuple[bytes, Array] | None:
        """Return the header's bytes and the frames that were sent, if its CRC holds."""
        channel = np.array([fit.channel for fit in fits])
        noise = np.array([fit.frame_noise for fit in fits])
        (points,), (variance,) = equalizer(frames, channel, np.maximum(noise, 1e-12 * noise.max()))
        matched = as_complex64(points / variance).view(np.float32)
        for grid in grids:
            bits = (
                _kernels.HEADER_CODED_BITS
                if grid.version == FIRST_VERSION
                else _kernels.HEADER2_CODED_BITS
            )
            descrambled = matched * grid.signs[grid.is_data].view(np.float32)
            soft = np.bincount(np.arange(len(matched)) % bits, descrambled, bits)
            if found := _kernels.decode_any_header(soft.astype(np.float32)):
                packed, coded = found
                return packed, as_complex64(grid.fill(coded)[None, 1:, None])
        return None

    def _delay_snrs(self, fits: list[LearningFit]) -> Array:
        """Return the SNR of each point of the delay grid, summed over the antennas."""
        return np.sum([fit.learner.delay_powers / fit.noise[0] for fit in fits], axis=0)

    def _doppler_snrs(self, fits: list[LearningFit]) -> Array:
        """Return the SNR of each point of the Doppler grid, summed over the antennas."""
        return np.sum(
            [fit.learner.doppler_spectrum() / float(fit.noise[0]) for fit in fits], axis=0
        )

    def _middle_hz(self, model: SpreadModel, fits: list[LearningFit]) -> float:
        """Return the Doppler shift halfway between the outermost paths, weak ones included.

        It is limited so that the strong paths stay within the design Doppler of it.
        """
        spectrum = self._doppler_snrs(fits)
        low_hz, high_hz = model.doppler.edges_hz(spectrum, _STRONG_SHARE)
        middle_hz = (low_hz + high_hz) / 2
        # A path is wider in the spectrum than in truth, by the header's resolution on each side.
        blur_hz = _DOPPLER_OVERSAMPLING * model.doppler.step_hz
        room_hz = max(self._profile.max_doppler_hz - max((high_hz - low_hz) / 2 - blur_hz, 0), 0)
        weak_middle_hz = model.doppler.edges_hz(spectrum, _WEAK_SHARE).mean()
        return float(np.clip(weak_middle_hz, middle_hz - room_hz, middle_hz + room_hz))

    def _extent(self, model: SpreadModel, fits: list[LearningFit]) -> tuple[float, float]:
        """Return the delays, in samples, of the first and the last path."""
        delays = model.delay.delays * self._bin_samples
        snrs = self._delay_snrs(fits)
        by_bin = np.convolve(snrs, np.ones(3), "same")
        # Noise gives each of the n resolvable Doppler shifts of a delay an SNR of 1 / points, on
        # average. Learning removes that mean, and leaves a deviation of sqrt(n) / points.
        shifts = 1 + 2 * fits[0].window.half_width / _DOPPLER_OVERSAMPLING
        deviation = math.sqrt(shifts) / model.layout.points
        threshold = max(_PATH_SHARE * snrs.sum(), _PATH_DEVIATIONS * deviation)
        padded = np.pad(snrs, 1)
        is_peak = (snrs >= padded[:-2]) & (snrs >= padded[2:])
        paths = delays[is_peak & (by_bin >= min(threshold, by_bin[is_peak].max()))]
        return float(paths[0]), float(paths[-1])

    def _reading(
        self, packed: bytes, model: SpreadModel, fits: list[LearningFit], shift: int, offset: float
    ) -> Reading:
        size = self._symbols.fft_size
        delays = model.delay.delays * self._bin_samples
        snrs = self._delay_snrs(fits)
        first, last = self._extent(model, fits)
        long_echo = (
            last - first if last - first > self._design + _LONG_ECHO_BINS * self._bin_samples else 0
        )
        span = max(self._design, min(self._profile.prefix_lengths)) + self._bin_samples
        if last - first > span:
            # Not all paths fit in the prefix, so start at the path that brings the most power in.
            starts = delays[(delays >= first) & (delays <= last - span + self._bin_samples)]
            is_inside = (
                np.abs(delays - starts[:, None] - (span - self._bin_samples) / 2) <= span / 2
            )
            first = float(starts[np.argmax(is_inside @ snrs)])
        first_path = round(first)
        lags = np.fft.fftfreq(size, 1 / size)
        near = np.flatnonzero(np.abs(lags) <= 2 * delays[-1])
        delay_profile = np.zeros(size, np.float32)
        distances = (lags[near, None] + first_path - delays) / self._bin_samples
        delay_profile[near] = np.sinc(distances) ** 2 @ (snrs / snrs.max())

        return Reading(
            packed,
            shift + first_path,
            offset + self._middle_hz(model, fits) / self._symbols.spacing_hz,
            long_echo,
            delay_profile,
            [float(fit.noise[0]) for fit in fits],
            self._skew(model, fits),
        )

    def _skew(self, model: SpreadModel, fits: list[LearningFit]) -> int | None:
        """Return the lag at which two antennas' delay profiles match, if both have a signal."""
        profiles = [self._delay_snrs([fit]) for fit in fits]
        if len(profiles) < 2 or min(each.sum() for each in profiles) < 1:
            return None
        first, second = (np.convolve(np.sqrt(each), np.ones(3), "same") for each in profiles)
        lag = int(np.correlate(second, first, "full").argmax()) - (len(first) - 1)
        return round(lag * (model.delay.delays[1] - model.delay.delays[0]) * self._bin_samples)
