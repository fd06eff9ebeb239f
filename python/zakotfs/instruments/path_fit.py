"""Estimates a channel's paths by Newtonized orthogonal matching pursuit (NOMP).

The sent signal x and the received signal r, both of shape `(n,)`, are fitted by

    r(t) = sum_i h_i x(t - tau_i) exp(j 2 pi nu_i (t - tau_i))

The highest peak in the cross-ambiguity function of x and the residual adds a path. Gauss-Newton
steps then move that path and its neighbours off the search grid, and the gains h follow by least
squares. An *atom* is one path's signal at a gain of 1, so the atoms have the shape `(paths, n)`.
A *cell* is the resolution: 1 / bandwidth in delay, and 1 / duration in Doppler.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _kernels
from ..arrays import Array, as_complex64, phasor, power
from ..waveform.profile import Profile

MAX_PATHS = 24  # This is the number of taps in 3GPP's TDL-C.
# Paths more than 30 dB below the strongest are not reported.
_FLOOR = 1e-3
# The power of noise in a cell is exponentially distributed, so a threshold of 25 times its mean has
# a false-alarm probability of e^-25, or about 1e-11, for each cell.
_OVER_NOISE = 25
# A refinement takes at most this many Gauss-Newton steps.
_STEPS = 4
# A new path is refined together with the paths within this many cells of it.
_NEIGHBOURHOOD = 4
# Two paths within this many cells in both delay and Doppler would fit noise with large, opposite
# gains, so they are kept apart.
_LEAST_SEPARATION = 0.5
# This diagonal loading, relative to an atom's energy, keeps the least-squares gains bounded.
_RIDGE = 1e-5
# The fitted sample clock offset is limited to 200 ppm, far beyond that of two radios.
_MAX_CLOCK_OFFSET = 2e-4
# Doppler shifts are searched for up to this multiple of the design's, because they count from the
# synchroniser's frequency estimate. A strong path pulls that to one edge of the spectrum, which
# puts the other edge at twice the design's. The rest is a margin.
_DOPPLER_REACH = 2.2


class Paths(NamedTuple):
    """The fitted paths, as arrays of shape `(paths,)`, and the sample clock's offset."""

    delays_s: Array
    dopplers_hz: Array
    gains: Array
    clock_offset_ppm: float


class PathFit:
    """Fits the paths of one burst. `sent` and `received` both start `margin` samples before it.

    Internally a path's *place* is its delay in samples and its Doppler shift in cycles per sample.
    """

    @staticmethod
    def margin(profile: Profile) -> int:
        return _longest_delay(profile) + _kernels.INTERPOLATOR_LATENCY

    def __init__(self, profile: Profile, sent: Array, received: Array, offset_hz: float) -> None:
        self._rate_hz = profile.sample_rate_hz
        doppler_spacings = max(1, _DOPPLER_REACH * profile.max_doppler_hz / profile.spacing_hz)
        self._doppler_reach = doppler_spacings / profile.fft_size
        # The search treats the Doppler phase as constant within a block. That lasts an eighth of a
        # symbol, or less if the fastest path would otherwise turn by over a quarter of a cycle.
        self._block = min(profile.fft_size // 8, int(0.25 / self._doppler_reach))
        size = len(received) // self._block * self._block
        self._size = size
        self._times = np.arange(size, dtype=np.float32)
        centred = (received - received.mean())[:size]
        self._raw = as_complex64(centred * phasor(-offset_hz / self._rate_hz * np.arange(size)))
        self._received = self._raw
        self._stretch = 0.0
        count = scipy.fft.next_fast_len(size + 2 * self.margin(profile))
        sent = np.pad(as_complex64(sent[:count]), (0, max(count - len(sent), 0)))
        self._spectrum = scipy.fft.fft(sent)
        self._frequencies = scipy.fft.fftfreq(count).astype("f4")
        self._energy = float(power(sent[:size]).sum())
        self._cell = np.array([profile.fft_size / profile.carriers, 1 / size])
        # Delays are searched for within one and a half cyclic prefixes of the burst's timing.
        reach = min(3 * min(profile.prefix_lengths) // 2, _longest_delay(profile))
        self._reach = reach
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(sent.conj(), reach), 2 * reach + 1
        )
        self._shifted = windows[:size, ::-1].reshape(-1, self._block, 2 * reach + 1)
        self._places = np.empty((0, 2))
        self._gains = np.empty(0, complex)
        self._residual = self._raw

    def response(self) -> tuple[Array, Array, Array]:
        """Returns the cross-ambiguity function and its axes in s and Hz. Call `paths` first."""
        surface, delays, dopplers = self._ambiguity(self._received)
        return surface, delays / self._rate_hz, dopplers * self._rate_hz

    def paths(self) -> Paths:
        """Runs the fit, and returns the paths with the strongest first."""
        while len(self._gains) < MAX_PATHS and self._add_path():
            if len(self._gains) <= 2:
                self._follow_clock()
        self._follow_clock()
        self._refine(np.ones(len(self._gains), bool))
        powers = power(self._gains)
        order = [i for i in np.argsort(-powers) if powers[i] >= _FLOOR * powers.max()]
        delays, dopplers = self._places[order].T
        gains = self._gains[order] * phasor(delays * dopplers)
        return Paths(delays / self._rate_hz, dopplers * self._rate_hz, gains, 1e6 * self._stretch)

    def _ambiguity(self, samples: Array) -> tuple[Array, Array, Array]:
        sums = np.einsum("bn,bnd->db", samples.reshape(-1, self._block), self._shifted)
        count = scipy.fft.next_fast_len(3 * sums.shape[1])
        dopplers = scipy.fft.fftshift(scipy.fft.fftfreq(count, self._block))
        kept = np.abs(dopplers) <= self._doppler_reach
        surface = scipy.fft.fftshift(scipy.fft.fft(sums, count), axes=1)[:, kept] / self._energy
        surface *= phasor(-dopplers[kept] * (self._block - 1) / 2)
        return surface, np.arange(-self._reach, self._reach + 1.0), dopplers[kept]

    def _add_path(self) -> bool:
        """Adds the residual's highest peak as a path. Returns False if that is only noise."""
        surface, delays, dopplers = self._ambiguity(self._residual)
        levels = power(surface)
        for delay, doppler in self._places:
            near = np.abs(delays - delay) < _LEAST_SEPARATION * self._cell[0]
            levels[np.ix_(near, np.abs(dopplers - doppler) < _LEAST_SEPARATION * self._cell[1])] = 0
        row, column = np.unravel_index(levels.argmax(), levels.shape)
        noise_level = power(self._residual).mean() * self._cell[0] / self._energy
        least = max(_OVER_NOISE * noise_level, _FLOOR / 2 * power(self._gains).max(initial=0))
        if len(self._gains) and not levels[row, column] > least:
            return False
        place = np.array([delays[row], dopplers[column]])
        self._places = np.vstack([self._places, place])
        self._gains = np.append(self._gains, 0)
        self._refine((np.abs(self._places - place) < _NEIGHBOURHOOD * self._cell).all(axis=1))
        return True

    def _atoms(self, places: Array) -> tuple[Array, Array]:
        """Returns the atoms, and their derivatives with respect to delay."""
        delays, dopplers = places.astype(np.float32).T[:, :, None]
        spectra = self._spectrum * _phasor32(-delays * self._frequencies)
        turns = _phasor32(dopplers * self._times)
        slopes = spectra * (np.complex64(-2j * np.pi) * self._frequencies)
        atoms, by_delay = (scipy.fft.ifft(s)[:, : self._size] * turns for s in (spectra, slopes))
        return atoms, by_delay

    def _refine(self, chosen: Array) -> None:
        """Moves the chosen paths, with the others fixed, for as long as the residual falls."""
        places = self._places[chosen]
        best = math.inf
        atoms, by_delay = self._atoms(places)
        target = self._residual + as_complex64(self._gains[chosen]) @ atoms
        for _ in range(_STEPS + 1):
            gains = np.linalg.solve(*self._normal(atoms, target))
            residual: Array = target - as_complex64(gains) @ atoms
            misfit = float(power(residual).sum(dtype=float))
            if misfit >= best:
                return
            self._places[chosen] = places
            self._gains[chosen] = gains
            self._residual = residual
            step = self._step(atoms, by_delay, gains, residual)
            if np.abs(step).max() < 2e-3:
                return
            moved = self._places.copy()
            moved[chosen] += step.clip(-0.4, 0.4) * self._cell
            is_near = (np.abs(moved[:, None] - moved) < _LEAST_SEPARATION * self._cell).all(axis=2)
            best = misfit
            places = np.where(is_near.sum(axis=1)[chosen, None] > 1, places, moved[chosen])
            atoms, by_delay = self._atoms(places)

    def _step(
        self, atoms: Array, by_delay: Array, gains: Array, residual: Array, *more: Array
    ) -> Array:
        """Returns the Gauss-Newton step in cells, `(paths, 2)`, with the gains projected out.

        Given the derivatives of `more` parameters, it returns only the steps of those.
        """
        weights = as_complex64(gains)[:, None]
        by_doppler = atoms * (np.complex64(2j * np.pi / self._size) * self._times)
        moves = [by_delay * (weights * np.float32(self._cell[0])), by_doppler * weights, *more]
        gram, pull = self._normal(np.vstack([atoms, *moves]), residual, ridge=0)
        count = len(atoms)
        inner = gram[:count, :count] + _RIDGE * self._energy * np.eye(count)
        cross = np.linalg.solve(inner, gram[:count, count:]).conj().T
        curvature = (gram[count:, count:] - cross @ gram[:count, count:]).real
        curvature += np.diag(1e-4 * curvature.diagonal() + 1e-30)
        step = np.linalg.solve(curvature, (pull[count:] - cross @ pull[:count]).real)
        return step[2 * count :] if more else step.reshape(2, count).T

    def _normal(self, rows: Array, target: Array, ridge: float = _RIDGE) -> tuple[Array, Array]:
        """Returns both sides of the normal equations for fitting `rows` to `target`."""
        adjoint = rows.conj()
        return adjoint @ rows.T + ridge * self._energy * np.eye(len(rows)), adjoint @ target

    def _follow_clock(self) -> None:
        """Fits a delay that grows with time, common to all paths, and resamples to undo it."""
        for _ in range(_STEPS):
            atoms, by_delay = self._atoms(self._places)
            gains = as_complex64(self._gains)
            drift = (gains @ by_delay) * (self._times / self._size)
            (samples,) = self._step(atoms, by_delay, gains, self._residual, drift[None])
            if abs(samples) < 0.02 * self._cell[0]:
                return
            stretch = self._stretch - samples / self._size
            self._stretch = float(np.clip(stretch, -_MAX_CLOCK_OFFSET, _MAX_CLOCK_OFFSET))
            clock = _kernels.ClockOffset(-1e6 * self._stretch)
            latency = _kernels.INTERPOLATOR_LATENCY
            padded = np.pad(self._raw, (0, 4 * latency + math.ceil(_MAX_CLOCK_OFFSET * self._size)))
            out = np.empty(clock.max_output(len(padded)), np.complex64)
            clock.apply(padded, out)
            self._received = out[latency : latency + self._size]
            self._residual = self._received - gains @ atoms
            self._refine(np.ones(len(gains), bool))


def _longest_delay(profile: Profile) -> int:
    """Returns the limit of the search in samples: a quarter of a symbol, or a longer prefix."""
    return max(profile.fft_size // 4, min(profile.prefix_lengths))


def _phasor32(turns: Array) -> Array:
    """Returns `phasor(turns)` in single precision, which is several times faster."""
    angles = np.float32(2 * np.pi) * turns
    out = np.empty(turns.shape, np.complex64)
    out.real = np.cos(angles)
    out.imag = np.sin(angles)
    return out
