"""The interface between a channel estimator and the equalizer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...arrays import Array
from ..conditions import Conditions


@dataclass
class Estimate:
    """The channel estimate for a batch of slots.

    An estimator treats each antenna's slot as a separate slot, and `by_antenna` then splits that
    axis. waveform/timing.py defines the basis expansion model (BEM) and its P terms.

    Attributes:
        channel: `(slots, P, K, F)`, complex64. The BEM coefficients of each subcarrier and frame.
        frame_noise: `(slots, F)`, float32. The variance of the noise plus the estimation error.
        noise: `(slots,)`. The variance of the noise alone.
        priors: `(slots,)`. The priors that the slot estimator chose, or each `LearningFit` of
            the learning estimator. It is None from other estimators.
    """

    channel: Array
    frame_noise: Array
    noise: Array
    priors: Array | None = None

    def by_antenna(self, antennas: int) -> "Estimate":
        """Return a view whose first axis is split into `(slots, antennas)`."""
        return self._map(lambda values: values.reshape(-1, antennas, *values.shape[1:]))

    def __getitem__(self, slots: slice | int) -> "Estimate":
        return self._map(lambda values: values[slots])

    def __setitem__(self, slot: int, other: "Estimate") -> None:
        for name, values in vars(self).items():
            if values is not None:
                values[slot] = getattr(other, name)

    def _map(self, change: Callable[[Array], Array]) -> "Estimate":
        priors = None if self.priors is None else change(self.priors)
        return Estimate(change(self.channel), change(self.frame_noise), change(self.noise), priors)


# An estimator takes the received frames `(slots, F, M, N)`, and the impairments of those slots that
# had any, keyed by the slot's index.
Estimator = Callable[[Array, Mapping[int, Conditions]], Estimate]
