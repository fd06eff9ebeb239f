"""What a slot's pilots show of the channel: a matrix, W along delay by S along time."""

import functools
import math
from typing import Protocol

import numpy as np
import scipy.linalg

from ...arrays import Array, as_complex64, phasor, power
from ...waveform.layout import SlotLayout, slot_layout
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.timing import slot_timing
from ...waveform.transforms import idfzt
from ..equalize.blanking import lost_shares
from .priors import delay_bases, doppler_bank, leading_vectors, term_steering

_SPARE = 8  # rows or columns kept beyond the signal's, to show the noise
_MAX_COLUMNS = 32  # two of the kernel's tiles; beyond this, pulses are combined
# Delay bins observed before a strip, and after one that is wide enough for the design delay.
# Further out, the data's leakage drowns what the pilot's echoes would add.
_EARLY_BINS, _LATE_BINS = 2, 7
# An eigenvalue's share of the widest delay prior, on the pilots' carriers, that is not observed
_NEGLIGIBLE = 1e-5
# The slope within a frame is estimated only if it and the mean take under this share of the
# carriers. Nearer to all of them, separating the two would amplify the noise.
_MAX_FILL = 0.6


class Observations(Protocol):
    """A path of frequency response h and Doppler v adds outer(response(h), steering[:, v])."""

    steering: Array  # (S, G) for each Doppler of the bank's grid

    def __call__(self, frames: Array) -> Array:
        """(slots, W, S) from received frames (slots, F, M, N). White noise stays white."""

    def response(self, basis: Array) -> Array:
        """(W, D) for frequency responses (K, D)."""

    def leakage(self, basis: Array) -> Array:
        """(W, W) covariance of the data in a column, for channels drawn from `basis`."""

    def carrier_covariance(self, variances: Array) -> Array:
        """(W, W) of noise with these variances on the carriers."""

    def time_covariance(self, blanked: Array) -> Array:
        """(S, S) of the error that blanking leaves in a row, over that row's power."""


class StripObservations:
    """Pilots in a strip of delay bins. In time they are N pulses, which sample the channel."""

    def __init__(self, profile: Profile, layout: SlotLayout, strip: slice) -> None:
        timing, (frames, m, n) = slot_timing(profile), layout.shape
        # Every frame's pilot is the first one's times a phase.
        first = layout.pilots[0]
        phases = np.tensordot(layout.pilots, first.conj()) / power(first).sum()
        k_p, l_p = (strip.start + strip.stop) // 2, power(first).sum(axis=0).argmax()
        late = profile.delay_taps + 1
        if strip.stop - strip.start > 2 * late:
            late = min(late, _LATE_BINS)
        self._timing, self._shape, self._strip = timing, layout.shape, strip
        self._rows = slice(max(strip.start - _EARLY_BINS, 0), min(strip.stop + late, m))
        self._size = size = profile.carriers
        self._pilot = idfzt(first)
        self._data_spectrum = np.fft.fft(np.tile(layout.is_data[0, :, 0], n)) / size

        pulses = phasor(np.outer(np.arange(n) - l_p, np.arange(n)) / n) / math.sqrt(n)
        combiner = np.kron(np.diag(phases.conj()), pulses)
        within = timing.bin_positions(m)[k_p] * profile.fft_size - timing.backoff
        times_s = np.add.outer(timing.starts[:frames], within).ravel() / profile.sample_rate_hz
        self.steering = phasor(np.outer(times_s, doppler_bank(profile).dopplers_hz))
        if frames * n > _MAX_COLUMNS:
            rank = leading_vectors(self.steering).shape[1]
            kept = np.linalg.svd(self.steering, full_matrices=False)[0][:, : rank + _SPARE].conj()
            combiner, self.steering = combiner @ kept, kept.T @ self.steering
        self._combiner = as_complex64(combiner)
        self._phases = as_complex64(phases.conj())

    def __call__(self, frames: Array) -> Array:
        strip = frames[:, :, self._rows].transpose(0, 2, 1, 3)
        if frames.shape[-1] == 1:
            return np.multiply(strip[..., 0], self._phases, order="C")
        return strip.reshape(*strip.shape[:2], -1) @ self._combiner

    @functools.cached_property
    def _to_bins(self) -> Array:
        bins, size = np.arange(self._rows.start, self._rows.stop), self._size
        return phasor(np.outer(bins, np.arange(size)) / size) / math.sqrt(size)

    def response(self, basis: Array) -> Array:
        return (self._to_bins * self._pilot) @ basis

    def leakage(self, basis: Array) -> Array:
        # Channel and data are both stationary across carriers, so their product is Toeplitz.
        column = basis @ basis[0].conj() * self._data_spectrum
        spread = scipy.linalg.matmul_toeplitz((column, column.conj()), self._to_bins.conj().T)
        return self._to_bins @ spread

    def carrier_covariance(self, variances: Array) -> Array:
        return scipy.linalg.toeplitz(np.fft.ifft(variances)[: self._rows.stop - self._rows.start])

    def time_covariance(self, blanked: Array) -> Array:
        frames, m, _ = self._shape
        lost = lost_shares(self._timing, m, blanked[:frames])[:, self._strip].mean(axis=1).ravel()
        return (self._combiner.T * lost) @ self._combiner.conj()


class CombObservations:
    """Pilots on the same carriers of some frames, which show the channel's mean in those frames.

    If the other carriers there are empty, the pilots' interference in them shows its slope too.
    Each frame is reduced by least squares to the span of the delays, and a few rows of noise.
    """

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        timing, size = slot_timing(profile), profile.carriers
        self._frames = layout.pilot_frames
        self._comb = comb = np.flatnonzero(layout.pilots[self._frames[0]])
        pilots = layout.pilots[self._frames, 0][:, comb]
        self._amplitude = float(np.abs(pilots[0, 0]))
        widest = delay_bases(profile)[-1][comb]
        self._span = scipy.linalg.orth(leading_vectors(widest, _NEGLIGIBLE))
        rank = self._span.shape[1]
        terms = 1 if layout.is_data[self._frames].any() or 2 * rank > _MAX_FILL * size else 2
        self._carriers = rows = comb if terms == 1 else np.arange(size)
        self._spare = min(_SPARE, (len(rows) - terms * rank) // terms)
        coupling = timing.interference(np.subtract.outer(rows, comb))[:terms]
        projections = []
        for pilot in pilots / self._amplitude:
            signal = np.hstack(list(coupling @ (pilot[:, None] * self._span)))
            probes = np.random.default_rng(0).standard_normal((len(rows), terms * self._spare))
            quiet = np.linalg.qr(np.hstack([signal, probes]))[0][:, terms * rank :].conj().T
            parts = [p.reshape(terms, -1, len(rows)) for p in (np.linalg.pinv(signal), quiet)]
            projections.append(np.concatenate(parts, axis=1))
        self._projections = as_complex64(np.array(projections).transpose(0, 1, 3, 2))
        steering = term_steering(profile)[:terms, self._frames].transpose(1, 0, 2)
        self.steering = steering.reshape(-1, steering.shape[-1])

    def __call__(self, frames: Array) -> Array:
        symbols = frames[:, self._frames, 0].take(self._carriers, axis=-1).transpose(1, 0, 2)
        seen = symbols[:, None] @ self._projections
        return as_complex64(seen.reshape(-1, *seen.shape[2:]).transpose(1, 2, 0))

    def response(self, basis: Array) -> Array:
        seen = self._amplitude * self._span.conj().T @ basis[self._comb]
        return np.pad(seen, ((0, self._spare), (0, 0)))

    def leakage(self, basis: Array) -> Array:
        return np.zeros((self._span.shape[1] + self._spare,) * 2)

    def carrier_covariance(self, variances: Array) -> Array:
        seen = variances[self._comb]
        inside = (self._span.conj().T * seen) @ self._span
        return scipy.linalg.block_diag(inside, seen.mean() * np.eye(self._spare))

    def time_covariance(self, blanked: Array) -> Array:
        terms = len(self.steering) // len(self._frames)
        return np.diag(np.repeat(blanked[self._frames].mean(axis=1), terms))


def observations(profile: Profile, slot_format: SlotFormat) -> Observations:
    layout = slot_layout(slot_format)
    if layout.strip:
        return StripObservations(profile, layout, layout.strip)
    return CombObservations(profile, layout)
