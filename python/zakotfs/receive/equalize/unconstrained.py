"""The paper's frame and receiver for unconstrained Zak-OTFS (see waveform/pulse_shaping.py).

The receiver reads the channel's taps from the cross-ambiguity with the point pilot, and equalizes
the MN time samples y that the inverse discrete Zak transform (IDZT) gives for a frame `(M, N)`:

    x = D^H (D D^H + s R)^-1 (y - H pilot).

H is the channel matrix `(MN, MN)`, D is H restricted to the samples that carry data, s is the noise
variance, and R is the covariance of the matched filter's output for unit white noise. H and R are
cyclic band matrices, so the MMSE estimate takes a single banded solve.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from ...arrays import Array, as_complex64, as_float32, phasor
from ...waveform.pilots import place_strip
from ...waveform.pulse_shaping import PulseShaper
from ..estimate.paper_estimator import cross_ambiguity, guard_noise

# The matched filter's noise correlation falls below 1e-3 within this many samples.
_NOISE_REACH = 14
# The equalizer's gain is measured with trains of pulses. Its response does not extend over this
# many samples, so pulses that far apart do not disturb each other.
_PROBE_SPACING = 48


def idzt(frames: Array) -> Array:
    """Return x[k + qM] = N^-1/2 sum_l x[k, l] exp(j 2 pi q l / N), for frames `(..., M, N)`."""
    return np.fft.ifft(frames, norm="ortho").swapaxes(-1, -2).reshape(*frames.shape[:-2], -1)


def dzt(samples: Array, m: int) -> Array:
    """Apply the discrete Zak transform, the inverse of `idzt`, to samples `(..., MN)`."""
    return np.fft.fft(samples.reshape(*samples.shape[:-1], -1, m).swapaxes(-1, -2), norm="ortho")


class UnconstrainedModem:
    """The modem for one M x N frame, whose point pilot has as much energy as all its data.

    `taps` is the design delay L in delay bins, and `pulse` names the delay-Doppler pulse.
    """

    def __init__(self, m: int, n: int, taps: int, pulse: str) -> None:
        self.shaper = PulseShaper(m, n, pulse)
        self._taps = taps
        self._m = m
        size = m * n
        self._pilot_bin, strip = place_strip(m, n, 2 * taps + 3)
        self._is_data = np.ones((m, n), bool)
        self._is_data[strip] = False
        self.symbols = int(self._is_data.sum())
        self._pilot = np.zeros((m, n), np.complex64)
        self._pilot[self._pilot_bin] = math.sqrt(self.symbols)
        self._ks = np.arange(-1, taps + 1)
        self._ls = np.arange(n) - n // 2
        self._tones = phasor(np.outer(self._ls, np.arange(size)) / size)
        self._data_times = np.tile(self._is_data[:, 0], n)

        # Ordering the samples as 0, MN - 1, 1, MN - 2, ... turns a cyclic band matrix into an
        # ordinary band matrix of twice the width.
        times = np.arange(size)
        self._place = np.minimum(2 * times, 2 * (size - times) - 1)
        self._width = min(2 * max(_NOISE_REACH, taps + 1), size - 1)
        gram = idzt(self.shaper.demodulate(self.shaper.modulate(dzt(np.eye(size), m)))).T
        order = np.argsort(self._place)
        self._noise_band = self._band(gram[np.ix_(order, order)])
        self._spacing = m if n > 1 else min(m, _PROBE_SPACING)
        self._probes = times[:, None] % self._spacing == np.arange(self._spacing)

    def assemble(self, symbols: Array) -> Array:
        """Return the frame `(M, N)` that holds the pilot and these data symbols."""
        frame = self._pilot.copy()
        frame[self._is_data] = symbols
        return frame

    def channel_matrix(self, frame: Array) -> scipy.sparse.csr_array:
        """Estimate H, the channel matrix between IDZT samples, from a received frame's pilot."""
        taps = cross_ambiguity(frame, self._pilot_bin, self._ks, self._ls) / math.sqrt(self.symbols)
        size = frame.size
        columns = np.broadcast_to(np.arange(size), (len(self._ks), size))
        rows = (columns + self._ks[:, None]) % size
        return scipy.sparse.csr_array(
            ((taps @ self._tones).ravel(), (rows.ravel(), columns.ravel()))
        )

    def noise(self, frame: Array) -> float:
        """Estimate the noise variance from a frame's guard bins, and add the taps' own error."""
        noise = float(guard_noise(frame[None, None], self._pilot_bin, self._taps)[0]) + 1e-9
        return noise * (1 + len(self._ks) * len(self._ls) / self.symbols)

    def equalize(self, frame: Array) -> tuple[Array, Array]:
        """Return the unbiased data symbols of a received frame, and their error variances."""
        channel = self.channel_matrix(frame)[np.argsort(self._place)]
        data = channel.multiply(self._data_times).tocsr()
        covariance = self._band(data @ data.conj().T) + self.noise(frame) * self._noise_band
        rest = idzt(frame)[np.argsort(self._place)] - channel @ idzt(self._pilot)
        columns = np.column_stack([rest, data @ self._probes])
        solved = data.conj().T @ scipy.linalg.solveh_banded(covariance, columns, lower=True)
        gain = solved[:, 1:][self._probes].real.reshape(-1, self._m).mean(axis=0)
        gain = np.broadcast_to(np.clip(gain, 1e-3, 1 - 1e-6)[:, None], frame.shape)[self._is_data]
        symbols = dzt(solved[:, 0], self._m)[self._is_data]
        return as_complex64(symbols / gain), as_float32(1 / gain - 1)

    def _band(self, matrix: Array) -> Array:
        """Convert a Hermitian matrix to LAPACK's lower band storage."""
        band = np.zeros((self._width + 1, matrix.shape[0]), complex)
        entries = scipy.sparse.coo_array(matrix)
        below = entries.row - entries.col
        keep = (below >= 0) & (below <= self._width)
        band[below[keep], entries.col[keep]] = entries.data[keep]
        return band
