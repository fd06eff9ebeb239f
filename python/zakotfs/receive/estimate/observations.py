"""The observation model: what the pilots of a slot reveal about the channel.

For every pilot pattern, the received slot `(F, M, N)` is reduced to a matrix O of W rows along
delay or frequency and S columns along time. Paths with frequency responses h and Doppler shifts v
give

    O = sum_paths outer(response(h), steering[:, v]) + leakage of the data + white noise.

Because delay acts only on the rows and Doppler only on the columns, the LMMSE estimator can treat
the two dimensions separately. S here counts columns, not data symbols.
"""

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

# This many rows or columns beyond those that hold the signal are kept, to measure the noise.
_SPARE = 8
# This is two tiles of the C++ kernel. With more pilot pulses, they are reduced to fewer columns.
_MAX_COLUMNS = 32
# This many delay bins before the pilot region are observed too.
_EARLY_BINS = 2
# At most this many are observed after a region that is wide enough for the design delay. Further
# out, the leakage from the data drowns the pilot's echoes.
_LATE_BINS = 7
# On pilot subcarriers, a component of the widest delay prior with less than this share of its power
# (-50 dB) is not observed.
_NEGLIGIBLE = 1e-5
# The channel's slope within a frame is estimated only if the unknowns of the mean and the slope
# number at most this share of the subcarriers. With more, separating them would amplify the noise.
_MAX_FILL = 0.6


class Observations(Protocol):
    """The observation model of one pilot pattern.

    Attributes:
        steering: `(S, G)`. The response of the columns to each shift of the Doppler bank's grid.
    """

    steering: Array

    def __call__(self, frames: Array) -> Array:
        """Return O, `(slots, W, S)`, for frames `(slots, F, M, N)`. White noise stays white."""

    def response(self, basis: Array) -> Array:
        """Return the response `(W, D)` of the rows to D frequency responses `(K, D)`."""

    def leakage(self, basis: Array) -> Array:
        """Return the covariance `(W, W)` of the data in a column, for channels from `basis`."""

    def carrier_covariance(self, variances: Array) -> Array:
        """Return a column's covariance `(W, W)` for noise of these variances on the subcarriers."""

    def time_covariance(self, blanked: Array) -> Array:
        """Return the covariance `(S, S)` of blanking's error in a row, over that row's power."""


class StripObservations:
    """The observations for Zak-OTFS, whose rows are the delay bins in and near the pilot region.

    In the time domain a frame's pilot is N pulses. Each samples the channel at one instant, and
    gives one column.
    """

    def __init__(self, profile: Profile, layout: SlotLayout, strip: slice) -> None:
        timing = slot_timing(profile)
        frames, m, n = layout.shape
        # Every frame's pilot is the first frame's pilot times a phase.
        first = layout.pilots[0]
        phases = np.tensordot(layout.pilots, first.conj()) / power(first).sum()
        k_p = (strip.start + strip.stop) // 2
        l_p = power(first).sum(axis=0).argmax()
        late = profile.delay_taps + 1
        if strip.stop - strip.start > 2 * late:
            late = min(late, _LATE_BINS)
        self._timing = timing
        self._shape = layout.shape
        self._strip = strip
        self._rows = slice(max(strip.start - _EARLY_BINS, 0), min(strip.stop + late, m))
        size = profile.carriers
        self._size = size
        self._pilot = idfzt(first)
        self._data_spectrum = np.fft.fft(np.tile(layout.is_data[0, :, 0], n)) / size

        # An inverse DFT along Doppler separates the N pulses, and the frame's phase is removed.
        pulses = phasor(np.outer(np.arange(n) - l_p, np.arange(n)) / n) / math.sqrt(n)
        combiner = np.kron(np.diag(phases.conj()), pulses)
        within = timing.bin_positions(m)[k_p] * profile.fft_size - timing.backoff
        times_s = np.add.outer(timing.starts[:frames], within).ravel() / profile.sample_rate_hz
        self.steering = phasor(np.outer(times_s, doppler_bank(profile).dopplers_hz))
        if frames * n > _MAX_COLUMNS:
            # Only the subspace that the bank's Doppler shifts can reach is kept, and a few more.
            rank = leading_vectors(self.steering).shape[1]
            kept = np.linalg.svd(self.steering, full_matrices=False)[0][:, : rank + _SPARE].conj()
            combiner = combiner @ kept
            self.steering = kept.T @ self.steering
        self._combiner = as_complex64(combiner)
        self._phases = as_complex64(phases.conj())

    def __call__(self, frames: Array) -> Array:
        strip = frames[:, :, self._rows].transpose(0, 2, 1, 3)
        if frames.shape[-1] == 1:
            return np.multiply(strip[..., 0], self._phases, order="C")
        return strip.reshape(*strip.shape[:2], -1) @ self._combiner

    @functools.cached_property
    def _to_bins(self) -> Array:
        """The rows `(W, K)` of the inverse DFT from subcarriers to the observed delay bins."""
        bins = np.arange(self._rows.start, self._rows.stop)
        size = self._size
        return phasor(np.outer(bins, np.arange(size)) / size) / math.sqrt(size)

    def response(self, basis: Array) -> Array:
        return (self._to_bins * self._pilot) @ basis

    def leakage(self, basis: Array) -> Array:
        # The channel and the data are both stationary across the subcarriers, so the covariance of
        # their product is a Toeplitz matrix.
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
    """The observations for CP-OFDM, with pilots on the same subcarriers of some frames.

    These pilots give the channel's mean in each such frame. If the subcarriers between them are
    empty, the inter-carrier interference there gives the channel's slope too, as a second column.
    Each frame is projected by least squares onto the subspace of the possible delays, and onto a
    few more rows that hold only noise.
    """

    def __init__(self, profile: Profile, layout: SlotLayout) -> None:
        timing = slot_timing(profile)
        size = profile.carriers
        self._frames = layout.pilot_frames
        comb = np.flatnonzero(layout.pilots[self._frames[0]])
        self._comb = comb
        pilots = layout.pilots[self._frames, 0][:, comb]
        self._amplitude = float(np.abs(pilots[0, 0]))
        widest = delay_bases(profile)[-1][comb]
        self._span = scipy.linalg.orth(leading_vectors(widest, _NEGLIGIBLE))
        rank = self._span.shape[1]
        terms = 1 if layout.is_data[self._frames].any() or 2 * rank > _MAX_FILL * size else 2
        rows = comb if terms == 1 else np.arange(size)
        # OpenBLAS 0.3.21 reads one value past a complex vector that multiplies a matrix, which
        # crashes at the end of a mapping. One more carrier is therefore taken, and not used.
        self._carriers = np.append(rows, 0)
        self._spare = min(_SPARE, (len(rows) - terms * rank) // terms)
        coupling = timing.interference(np.subtract.outer(rows, comb))[:terms]
        projections = []
        for pilot in pilots / self._amplitude:
            signal = np.hstack(list(coupling @ (pilot[:, None] * self._span)))
            # Orthogonalising fixed random vectors against the signal gives the noise-only rows.
            probes = np.random.default_rng(0).standard_normal((len(rows), terms * self._spare))
            quiet = np.linalg.qr(np.hstack([signal, probes]))[0][:, terms * rank :].conj().T
            parts = [p.reshape(terms, -1, len(rows)) for p in (np.linalg.pinv(signal), quiet)]
            projections.append(np.concatenate(parts, axis=1))
        self._projections = as_complex64(np.array(projections).transpose(0, 1, 3, 2))
        steering = term_steering(profile)[:terms, self._frames].transpose(1, 0, 2)
        self.steering = steering.reshape(-1, steering.shape[-1])

    def __call__(self, frames: Array) -> Array:
        symbols = frames[:, self._frames, 0].take(self._carriers, axis=-1).transpose(1, 0, 2)
        observed = symbols[:, None, :, :-1] @ self._projections
        return as_complex64(observed.reshape(-1, *observed.shape[2:]).transpose(1, 2, 0))

    def response(self, basis: Array) -> Array:
        observed = self._amplitude * self._span.conj().T @ basis[self._comb]
        return np.pad(observed, ((0, self._spare), (0, 0)))

    def leakage(self, basis: Array) -> Array:
        return np.zeros((self._span.shape[1] + self._spare,) * 2)

    def carrier_covariance(self, variances: Array) -> Array:
        observed = variances[self._comb]
        inside = (self._span.conj().T * observed) @ self._span
        return scipy.linalg.block_diag(inside, observed.mean() * np.eye(self._spare))

    def time_covariance(self, blanked: Array) -> Array:
        terms = len(self.steering) // len(self._frames)
        return np.diag(np.repeat(blanked[self._frames].mean(axis=1), terms))


def observations(profile: Profile, slot_format: SlotFormat) -> Observations:
    """Return the observation model for a slot format's pilot pattern."""
    layout = slot_layout(slot_format)
    if layout.strip:
        return StripObservations(profile, layout, layout.strip)
    return CombObservations(profile, layout)
