"""The delay and Doppler dictionaries from which the learning estimator builds its priors.

A channel is `basis @ c`, where `basis` (K, W) spans every delay that the receiver allows, and
c (W, P F) holds P terms for each of the F frames. The terms describe how the gain changes within a
frame, in the basis expansion model of waveform/timing.py.

In Doppler, the prior is flat over a range of shifts, which is called a window here. A window's
tones span only a few orthogonal functions of time, and the estimate is a mixture of those. Windows
lie on a grid that is finer than the Doppler resolution, which is one over the frames' duration.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ... import _kernels
from ...arrays import Array, as_complex64, as_float32, phasor, power
from ...waveform.timing import SlotTiming
from .priors import leading_vectors

# The delay grid has three points to a delay bin. Two neighbouring points then represent any path
# between them to -28 dB, and three represent it to better than -45 dB.
_POINTS_PER_DELAY_BIN = 3
# A basis function with less than this share of the channel's power (-50 dB) is left out.
_NEGLIGIBLE = 1e-5
# The energies of a window's functions are about equal at first, and then fall quickly. Those above
# this share of the largest count as equal, and the rest are rounded to steps of this factor.
_FULL_ENERGY = 0.4
_ENERGY_STEP = 4
# Doppler windows grow in steps of 8% of their width. A window that is one step too wide raises the
# estimation error by 0.3 dB.
_WIDTH_STEP = 1.08
# A window that pilots choose ends within this share of the pilot rate from zero. That is half a
# period, and a tenth for the error of the header's frequency estimate. It ends sooner if it would
# reach the alias of a path within the design.
_PERIOD_REACH = 0.6
# Windows end where the basis expansion holds less than this share of a tone. Beyond that, moving a
# window would no longer keep its functions orthogonal.
_MODELLED_SHARE = 0.98


class DelayDictionary(NamedTuple):
    """The frequency responses of paths on a fine grid of delays, in an orthogonal basis."""

    delays: Array  # (G,) The grid, in delay bins of 1 / bandwidth.
    basis: Array  # (K, W) Orthogonal columns, each with a mean square of 1.
    atoms: Array  # (W, G) The coordinates of each grid point's response.


@functools.lru_cache(maxsize=16)
def delay_dictionary(carriers: int, first_bin: float, last_bin: float) -> DelayDictionary:
    """The dictionary for paths from `first_bin` to `last_bin`."""
    first = math.floor(first_bin * _POINTS_PER_DELAY_BIN)
    last = math.ceil(last_bin * _POINTS_PER_DELAY_BIN)
    delays = np.arange(first, last + 1) / _POINTS_PER_DELAY_BIN
    # The basis is the Karhunen-Loeve expansion of the paths' responses S, from the eigenvectors of
    # S^H S. About the band's exact centre, that matrix is real: it is a Dirichlet kernel.
    kernel = scipy.special.diric(2 * np.pi * (delays - delays[0]) / carriers, carriers)
    values, real_vectors = _toeplitz_eigenvectors(kernel, _NEGLIGIBLE * len(delays))
    centre = (carriers - 1) / 2 - carriers // 2
    vectors = as_complex64(phasor(centre * delays / carriers)[:, None] * real_vectors)
    gains = as_float32(np.sqrt(values))
    # The delays lie on a regular grid, so multiplying by S is a zero-padded FFT.
    size = _POINTS_PER_DELAY_BIN * carriers
    indices = np.arange(carriers) - carriers // 2
    responses = scipy.fft.fft((vectors / gains).T, size)[:, indices]
    basis = responses * as_complex64(phasor(-first * indices / size))
    return DelayDictionary(delays, as_complex64(basis.T), as_complex64((vectors.conj() * gains).T))


def _toeplitz_eigenvectors(row: Array, least: float) -> tuple[Array, Array]:
    """Return a symmetric Toeplitz matrix's eigenvalues above `least`, descending, and vectors.

    Each eigenvector is even or odd about its middle. Finding the two kinds separately, from
    matrices of half the size, takes a quarter of the time.
    """
    count = len(row)
    half = np.arange((count + 1) // 2)
    direct = row[np.abs(half[:, None] - half)]
    mirrored = row[count - 1 - half[:, None] - half]
    # A middle point is its own mirror image, and must not count twice.
    weights = np.where(2 * half == count - 1, math.sqrt(0.5), 1)[:, None]
    all_values = []
    all_vectors = []
    for sign in (1, -1):
        values, halves = np.linalg.eigh(weights * (direct + sign * mirrored) * weights.T)
        is_kept = values > least
        padded = np.pad(weights * halves[:, is_kept], ((0, count // 2), (0, 0)))
        all_values.append(values[is_kept])
        all_vectors.append((padded + sign * padded[::-1]) * math.sqrt(0.5))
    values = np.concatenate(all_values)
    order = np.argsort(-values)
    return values[order], np.hstack(all_vectors)[:, order]


def bin_powers(delays: Array, carriers: int, delay_bins: int) -> Array:
    """Return `(G, M)`: the share of each path's power that it moves by each number of delay bins.

    A path's impulse response is a Dirichlet kernel, whose power is summed over the N delay periods.
    """
    size = _POINTS_PER_DELAY_BIN * carriers
    period = _POINTS_PER_DELAY_BIN * delay_bins
    pulse = scipy.special.diric(2 * np.pi * np.arange(size) / size, carriers) ** 2
    folded = as_float32(pulse.reshape(-1, period).sum(axis=0))
    points = np.round(delays * _POINTS_PER_DELAY_BIN).astype(int)
    return folded[(np.arange(0, period, _POINTS_PER_DELAY_BIN) - points[:, None]) % period]


class DopplerLimits(NamedTuple):
    """The Doppler spectra that an estimator allows for. Each is flat over a window."""

    likely_hz: float  # The half-width that is assumed before anything is learned.
    widest_hz: float  # The largest half-width.
    offset_hz: float  # The largest distance of a window's centre from zero.
    pilot_rate_hz: float = math.inf  # The pilots cannot tell apart shifts this far apart.
    # The grid's points in one unit of Doppler resolution. Two are a periodogram's Nyquist rate.
    oversampling: int = 2


class Window(NamedTuple):
    """A range of Doppler shifts, in grid points. It covers 2 `half_width` + 1 of them."""

    centre: int
    half_width: int


class DopplerDictionary:
    """Tones on a grid of Doppler shifts, and the windows of that grid that a spectrum may fill.

    Attributes:
        analysis: `(P F, grid points)`. The matched filter of each tone.
        windows: `(windows, 3)`. The fields of each `DopplerWindow` of channel_learner.h.
        first_window: The window to assume before anything has been learned.
    """

    def __init__(self, timing: SlotTiming, frames: int, limits: DopplerLimits) -> None:
        self._frames = frames
        self._oversampling = limits.oversampling
        self.step_hz = 1 / (frames * timing.frame_s * self._oversampling)
        # Every Doppler shift below is in grid points. `alias` is the pilot rate, and `reach` is the
        # largest shift that the basis expansion can hold.
        alias = round(limits.pilot_rate_hz / self.step_hz, 6)
        reach = _modelled_points(timing, self.step_hz)
        self._widest = max(int(min(limits.widest_hz / self.step_hz + self._oversampling, reach)), 1)
        self._unaliased = max(int(min(self._widest, alias / 2)), 1)
        likely = math.ceil(limits.likely_hz / self.step_hz)
        self.first_window = Window(0, min(likely, self._unaliased))
        offset = math.ceil(min(limits.offset_hz / self.step_hz, alias / 2 - 1))
        # The half resolution is the margin that `chosen_window` adds.
        self._middle = min(self._widest + offset, reach) + self._oversampling // 2
        dopplers_hz = np.arange(-self._middle, self._middle + 1) * self.step_hz
        self._dopplers_hz = dopplers_hz
        self._tones = timing.moments(dopplers_hz)[:, :frames].reshape(-1, len(dopplers_hz))
        self.analysis = _tapered_analysis(timing, frames, dopplers_hz)

        count = math.ceil(math.log(self._widest, _WIDTH_STEP)) + 1
        steps = np.round(np.geomspace(1, self._widest, count)).astype(int)
        half_widths = np.union1d(steps, [self._unaliased])
        centres, half_widths = np.meshgrid(np.arange(-offset, offset + 1), half_widths)
        is_modelled = np.abs(centres) + half_widths <= reach
        self._centres = centres[is_modelled]
        self._half_widths = half_widths[is_modelled]
        # The pilots cannot tell a shift from one that differs by their rate. The header has centred
        # the spectrum on zero, so they may choose only windows within about half their rate of it.
        # A window almost as wide as that rate must also be centred exactly. Otherwise it could
        # count one strong path twice, once at each of its edges.
        period_reach = min(_PERIOD_REACH * alias, max(alias - likely, alias / 2))
        is_inside = np.abs(self._centres) + self._half_widths <= period_reach
        is_narrow = self._half_widths <= alias / 2 - 2 * self._oversampling
        is_centred = (self._centres == 0) & (self._half_widths <= self._unaliased)
        suits_pilots = is_inside & is_narrow | is_centred
        first = self._middle + self._centres - self._half_widths
        self.windows = np.column_stack([first, 2 * self._half_widths + 1, suits_pilots])
        self._shape = functools.cache(self._window_shape)
        self.time_basis = functools.lru_cache(maxsize=128)(self._time_basis)

    def edges_hz(self, spectrum: Array, share: float) -> Array:
        """Return the two Doppler shifts beyond each of which a spectrum has this share of power."""
        spectrum = spectrum.astype(float) + 1e-300
        shares = (np.cumsum(spectrum) - spectrum / 2) / spectrum.sum()
        return np.interp([share, 1 - share], shares, self._dopplers_hz)

    def chosen_window(self, index: int, is_aliased: bool) -> Window:
        """Return the window of that index, half a resolution wider. -1 gives `first_window`."""
        if index < 0:
            return self.first_window
        widest = self._unaliased if is_aliased else self._widest
        half_width = min(int(self._half_widths[index]) + self._oversampling // 2, widest)
        return Window(int(self._centres[index]), half_width)

    def searched_window(self, window: Window) -> Window:
        """Return the window in which to learn the delay profile, while `window` holds the paths.

        It stays as wide as at first, because the Doppler window is chosen only from the delays that
        have power. If those delays came only from the chosen window in turn, a weak path with both
        a delay and a Doppler shift of its own could never be found.
        """
        spare = self.first_window.half_width - window.half_width
        if spare <= 0:
            return window
        centre = min(max(0, window.centre - spare), window.centre + spare)
        return Window(centre, self.first_window.half_width)

    def _window_shape(self, half_width: int) -> tuple[Array, Array]:
        """Return the orthonormal mixtures `(Q, 2h + 1)` of a centred window's tones, and energies.

        The energies are rounded, because the kernel inverts a matrix for each distinct value.
        """
        tones = self._tones[:, self._middle - half_width : self._middle + half_width + 1]
        vectors = leading_vectors(tones.conj().T, _NEGLIGIBLE)
        values = power(vectors).sum(axis=0)
        energies = values / tones.shape[1]
        is_full = energies > _FULL_ENERGY * energies[0]
        full = energies[is_full].mean()
        steps = np.maximum(np.round(np.log(full / energies) / math.log(_ENERGY_STEP)), 1)
        rounded = np.where(is_full, full, full / _ENERGY_STEP**steps)
        return (vectors / values).T, as_float32(rounded)

    def _time_basis(self, window: Window) -> Any:
        """Return the kernel's basis. Moving a window in Doppler keeps its functions orthogonal."""
        centre, half_width = window
        first = self._middle + centre - half_width
        mixtures, energies = self._shape(half_width)
        functions = mixtures @ self._tones[:, first : first + 2 * half_width + 1].T
        functions /= np.sqrt(power(functions).sum(axis=1, keepdims=True))
        return _kernels.TimeBasis(as_complex64(functions), energies, self._frames)


def _modelled_points(timing: SlotTiming, step_hz: float) -> int:
    """Return how many grid points on each side of zero the basis expansion can represent."""
    spacing_hz = timing.profile.spacing_hz
    # P terms cannot represent a shift of P / 2 spacings, so the search ends there.
    shifts = (
        np.arange(math.ceil(timing.terms / 2 * spacing_hz / step_hz) + 1) * step_hz / spacing_hz
    )
    is_modelled = power(timing.window_moments(shifts)).sum(axis=0) > _MODELLED_SHARE
    return max(int(np.argmin(is_modelled)) - 1, 1)


def _tapered_analysis(timing: SlotTiming, frames: int, dopplers_hz: Array) -> Array:
    """(P F, grid points) The matched filters of tones under a sine taper, with unit energy.

    The taper keeps a strong line from leaking over the whole spectrum. Its Fourier transform is
    two lines, half the resolution to each side.
    """
    half_bin_hz = 0.5 / (frames * timing.frame_s)
    above = timing.moments(dopplers_hz + half_bin_hz)
    below = timing.moments(dopplers_hz - half_bin_hz)
    tones = (above - below)[:, :frames].reshape(-1, len(dopplers_hz))
    return as_complex64(tones.conj() / np.sqrt(power(tones).sum(axis=0) + 1e-12))
