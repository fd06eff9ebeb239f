"""What a channel estimator gives the equalizer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...arrays import Array
from ..conditions import Conditions


@dataclass
class Estimate:
    """For whole slots. timing.SlotTiming defines the channel's terms.

    An estimator sees each antenna's slot as one more slot. `by_antenna` then splits that axis.
    """

    channel: Array  # (slots, P, K, F) complex64
    frame_noise: Array  # (slots, F) float32: noise plus the estimate's own error
    noise: Array  # (slots,) noise alone
    priors: Array | None = None  # (slots,) those that the slot estimator chose

    def by_antenna(self, antennas: int) -> "Estimate":
        """The same with `(slots, antennas)` in place of the first axis."""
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


# From received frames (slots, F, M, N), and the conditions of those among them that had any
Estimator = Callable[[Array, Mapping[int, Conditions]], Estimate]
