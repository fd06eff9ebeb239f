"""Lets users put their own channel estimator, equalizer or observer into the receive chain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_complex64, phasor
from ..errors import InputError, check_integer
from ..waveform.layout import slot_layout
from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile
from ..waveform.timing import carrier_indices, is_doubly_spread, slot_timing
from ..waveform.transforms import dfzt, idfzt
from .estimate.interface import Estimate

# A complex64 channel matrix for a frame of this many grid points takes 12 MB.
_MAX_MATRIX = 1200


class Slot:
    """One received slot, as the functions of a `CustomReceiver` see it.

    A slot has F frames, and each frame is a grid of M delay bins by N Doppler bins. The grid is
    the one that the burst's header states. An attribute is None until its stage has run.

    Attributes:
        profile: The receiver's `Profile`.
        received: `(F, M, N)` the received frames, in the delay-Doppler domain.
        pilots: `(F, M, N)` the pilots that were sent, with zero at the data.
        data_mask: `(F, M, N)` True at the grid points that carry data.
        noise: `(F,)` each frame's noise variance, including the error of the channel estimate.
        symbols: The unbiased estimates of the data symbols.
        variance: The variances of their errors.

    Example:
        >>> import numpy as np
        >>> from gnuradio import zakotfs
        >>> slots = []
        >>> demodulate = zakotfs.Demodulator(receiver=zakotfs.CustomReceiver(on_slot=slots.append))
        >>> packets = demodulate(np.pad(zakotfs.modulate_packet(b"hello"), 500))
        >>> slots[0].received.shape
        (14, 48, 1)
        >>> slots[0].response(delays_s=[0, 1e-6, 2e-6], dopplers_hz=[0, 500]).shape
        (3, 2)
    """

    def __init__(self, profile: Profile, slot_format: SlotFormat, received: Array) -> None:
        layout = slot_layout(slot_format)
        self.profile = profile
        self.received = received.copy()
        self.pilots = layout.pilots.copy()
        self.data_mask = layout.is_data.copy()
        self.noise: Array | None = None
        self.symbols: Array | None = None
        self.variance: Array | None = None
        self._timing = slot_timing(profile)
        self._channel: Array | None = None

    def response(self, delays_s: ArrayLike, dopplers_hz: ArrayLike) -> Array:
        """Returns the channel estimate in delay and Doppler, as complex `(delays, dopplers)`.

        A single path shows its gain at its own delay and Doppler shift. Delays count from the first
        path, and Doppler shifts from the carrier offset that the synchroniser removed.
        """
        terms = self._terms()
        moments = self._timing.moments(np.ravel(dopplers_hz).astype(float))[:, : terms.shape[2]]
        to_delay = self._responses(np.ravel(delays_s)).conj().T
        if is_doubly_spread(self.profile):
            # The frames' mean gains alias such Doppler shifts, so all terms are correlated.
            by_doppler = (terms @ moments.conj()).sum(axis=0)
        else:
            by_doppler = terms[0] @ (1 / moments[0])
        return as_complex64(to_delay @ by_doppler / terms[0].size)

    def matrix(self, frame: int) -> Array:
        """Returns one frame's estimated channel matrix H, of the shape `(MN, MN)`.

        With x the frame that was sent, `received[frame].ravel()` is `H @ x.ravel()` plus noise.
        MN may be at most 1200.
        """
        terms = self._terms()
        frames, m, n = self.received.shape
        size = m * n
        if size > _MAX_MATRIX:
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
        """Returns `(K, delays)` the frequency response of a path at each delay."""
        return phasor(-np.outer(carrier_indices(self.profile) * self.profile.spacing_hz, delays_s))


@dataclass(frozen=True)
class CustomReceiver:
    """The `slot` receiver with your own functions in it. Each function takes a `Slot`.

    Pass it as `receiver` to `Demodulator` or to the blocks. It takes one antenna, and its built-in
    equalizer never stops early.

    Args:
        estimator: Replaces the channel estimator, and returns `(paths, noise)`. Each path is
            `(delay_s, doppler_hz, gain)`. The gain is either one number, for the start of the slot,
            or one for each frame, at the end of its cyclic prefix. `noise` is the noise variance.
        equalizer: Replaces the equalizer, and returns `(frames, variance)`. `frames` is an unbiased
            estimate of what was sent, `(F, M, N)`, and `variance` is that of its errors.
        on_slot: Is called with each slot once that has been equalized.

    Example:
        This zero-forcing equalizer inverts each frame's channel matrix.

        >>> import numpy as np
        >>> from gnuradio import zakotfs
        >>> def zero_forcing(slot):
        ...     frames = [
        ...         np.linalg.solve(slot.matrix(index), frame.ravel())
        ...         for index, frame in enumerate(slot.received)
        ...     ]
        ...     return np.reshape(frames, slot.received.shape), 0.01
        >>> receiver = zakotfs.CustomReceiver(equalizer=zero_forcing)
        >>> samples = np.pad(zakotfs.modulate_burst([b"hello"]), 500)
        >>> [data for data, metadata in zakotfs.Demodulator(receiver=receiver)(samples)]
        [b'hello']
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
    """Wraps frames `(slots, 1, F, M, N)` for a user's functions, which get copies of all data."""
    slots = [Slot(profile, slot_format, each[0]) for each in frames]
    if estimate:
        for index, slot in enumerate(slots):
            slot._channel = estimate.channel[index, 0].copy()
            slot.noise = estimate.frame_noise[index, 0].copy()
    return slots


def estimate_with(estimator: Callable[[Slot], Any], slots: list[Slot]) -> Estimate:
    """Calls a user's estimator on each slot, and turns its paths into the equalizer's terms."""
    channels = []
    noises = []
    for slot in slots:
        paths, noise = _pair(estimator(slot), "an estimator gives (paths, noise)")
        frames = len(slot.received)
        timing = slot._timing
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
    """Calls a user's equalizer on each slot, and returns the data symbols and their variances."""
    symbols = []
    variances = []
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


def _pair(result: Any, usage: str) -> tuple[Any, Any]:
    if not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(f"{usage}, not {type(result).__name__}")
    return result


def _fitted(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    """Broadcasts a user's values to `shape`. `what` names them in the error if that fails."""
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
