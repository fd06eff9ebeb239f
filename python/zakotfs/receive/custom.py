"""A user's own estimator, equalizer or observer, as Python callables in the one receive chain."""

import functools
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_complex64, phasor
from ..errors import InputError, check_integer
from ..waveform.layout import slot_layout
from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile
from ..waveform.timing import carrier_indices, slot_timing
from ..waveform.transforms import dfzt, idfzt
from .estimate.interface import Estimate

_MAX_MATRIX = 1200  # points; such a matrix takes 12 MB


class Slot:
    """One received slot. Each attribute is None until the stage that makes it has run.

    Attributes:
        received, pilots, data_mask: (F, M, N), on the grid that the burst's header states.
        noise: (F,) each frame's noise, with the channel estimate's own error added.
        symbols, variance: the equalized, unbiased data symbols, and the variances of their errors.
    """

    def __init__(self, profile: Profile, slot_format: SlotFormat, received: Array) -> None:
        layout = slot_layout(slot_format)
        self.profile, self.received = profile, received.copy()
        self.pilots, self.data_mask = layout.pilots.copy(), layout.is_data.copy()
        self.noise: Array | None = None
        self.symbols: Array | None = None
        self.variance: Array | None = None
        self._timing = slot_timing(profile)
        self._channel: Array | None = None

    def response(self, delays_s: ArrayLike, dopplers_hz: ArrayLike) -> Array:
        """The channel estimate in delay and Doppler, complex `(delays, dopplers)`.

        A lone path gives its gain at its own delay and Doppler. Delays count from the first path.
        """
        gains = self._terms()[0]
        means = self._timing.moments(np.ravel(dopplers_hz).astype(float))[0, : gains.shape[1]]
        to_delay = self._responses(np.ravel(delays_s)).conj().T
        return as_complex64(to_delay @ gains @ (1 / means) / gains.size)

    def matrix(self, frame: int) -> Array:
        """The estimated `(MN, MN)` matrix from a frame's points, flattened, to those received."""
        terms, (frames, m, n) = self._terms(), self.received.shape
        if (size := m * n) > _MAX_MATRIX:
            raise InputError(f"a channel matrix is for up to {_MAX_MATRIX} points, not {size}")
        gains = terms[:, :, check_integer("frame", frame, 0, frames - 1)]
        leaks = self._timing.interference(np.subtract.outer(np.arange(size), np.arange(size)))
        carriers = np.einsum("pij,pj->ij", leaks, gains)
        return dfzt(idfzt(np.eye(size).reshape(size, m, n)) @ carriers.T, m).reshape(size, size).T

    def _terms(self) -> Array:
        if self._channel is None:
            raise InputError("an estimator's slot has no channel estimate yet")
        return self._channel

    def _responses(self, delays_s: Array) -> Array:
        return phasor(-np.outer(carrier_indices(self.profile) * self.profile.spacing_hz, delays_s))


@dataclass(frozen=True)
class CustomReceiver:
    """The `slot` receiver with any of these in it, and with no early stop. Each takes a `Slot`.

    `estimator` gives `(paths, noise)`. A path is (delay in s, Doppler in Hz, gain), where the gain
    is that at the slot's start, or else one for each frame, at the end of its prefix.
    `equalizer` gives `(frames, variance)`: unbiased estimates of what was sent, `(F, M, N)`, and
    their errors' variances. `on_slot` is shown each slot once it is equalized.
    """

    estimator: Callable[[Slot], tuple[Any, ArrayLike]] | None = None
    equalizer: Callable[[Slot], tuple[ArrayLike, ArrayLike]] | None = None
    on_slot: Callable[[Slot], object] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (value is None or callable(value)):
                raise InputError(f"{name} must be a function of a slot, not {value!r}")


def slots_of(
    profile: Profile, slot_format: SlotFormat, frames: Array, estimate: Estimate | None = None
) -> list[Slot]:
    """For frames `(slots, 1, F, M, N)`."""
    slots = [Slot(profile, slot_format, each[0]) for each in frames]
    for index, slot in enumerate(slots if estimate else ()):
        assert estimate
        slot._channel, slot.noise = (
            estimate.channel[index, 0].copy(),
            estimate.frame_noise[index, 0].copy(),
        )
    return slots


def estimate_with(estimator: Callable[[Slot], Any], slots: list[Slot]) -> Estimate:
    channels, noises = [], []
    for slot in slots:
        paths, noise = _pair(estimator(slot), "an estimator gives (paths, noise)")
        frames, timing = len(slot.received), slot._timing
        channel = np.zeros((timing.terms, slot.profile.carriers, frames), complex)
        for path in paths:
            if len(path) != 3:
                raise InputError(f"a path is (delay_s, doppler_hz, gain), not {path!r}")
            delay_s, doppler_hz = _fitted(path[:2], (2,), "a path's delay and Doppler").real
            turns = timing.moments(np.array([doppler_hz]))[:, :frames, 0]
            if np.ndim(path[2]):
                turns = timing.window_moments(np.array([doppler_hz / slot.profile.spacing_hz]))
            gains = turns * _fitted(path[2], (frames,), "a path's gain")
            channel += gains[:, None] * slot._responses(np.array([delay_s]))
        channels.append(channel)
        noises.append(_variances(noise, (frames,), "an estimator's noise"))
    frame_noise = np.array(noises, np.float32)
    return Estimate(as_complex64(channels), frame_noise, frame_noise.mean(axis=1)).by_antenna(1)


def equalize_with(equalizer: Callable[[Slot], Any], slots: list[Slot]) -> tuple[Array, Array]:
    symbols, variances = [], []
    for slot in slots:
        mask = slot.data_mask.copy()
        frames, variance = _pair(equalizer(slot), "an equalizer gives (frames, variance)")
        if np.shape(frames) != mask.shape:
            raise InputError(
                f"an equalizer's frames have shape {mask.shape}, not {np.shape(frames)}"
            )
        symbols.append(_fitted(np.asarray(frames)[mask], (mask.sum(),), "an equalizer's frames"))
        variances.append(_variances(variance, mask.shape, "an equalizer's variance")[mask])
    return as_complex64(symbols), np.array(variances, np.float32)


@functools.cache
def load_receiver(name: str) -> CustomReceiver:
    """From `FILE.py:NAME`. This runs the file."""
    path, _, variable = name.rpartition(":")
    if not Path(path).is_file():
        raise InputError(f"there is no file {path!r}; one's own receiver is written FILE.py:NAME")
    found = runpy.run_path(path).get(variable)
    if not isinstance(found, CustomReceiver):
        raise InputError(f"{path} must set {variable} to a zakotfs.CustomReceiver")
    return found


def _pair(result: Any, usage: str) -> tuple[Any, Any]:
    if not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(f"{usage}, not {type(result).__name__}")
    return result


def _fitted(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    try:
        fitted = np.broadcast_to(np.asarray(values, complex), shape)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers that fit the shape {shape}") from None
    if not np.isfinite(fitted).all():
        raise InputError(f"{what} must be finite")
    return fitted


def _variances(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    variances = _fitted(values, shape, what).real
    if (variances < 0).any():
        raise InputError(f"{what} must not be negative")
    return np.maximum(variances, 1e-30)
