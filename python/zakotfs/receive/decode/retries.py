"""What the receiver tries after a code block has failed its CRC."""

from collections.abc import Callable

from ...arrays import Array
from ...waveform.timing import learns_delay_profile
from ..equalize.turbo import TurboEqualizer
from ..pacing import Pacer
from ..slot_receiver import SlotReceiver, SoftSlots

# The slots that a code block occupies. Each is a run of equalized slots and an index into it.
SlotRows = list[tuple[SoftSlots, int]]


class Retries:
    """Equalizes the slots of a failed code block again, in the caller's thread."""

    def __init__(self, receiver: SlotReceiver, is_turbo: bool, pacer: Pacer) -> None:
        self._receiver = receiver
        self._pacer = pacer
        self.is_turbo = is_turbo
        # In a doubly spread channel the estimate's error outweighs the equalizer's, so a turbo pass
        # gains far more for the same time.
        self._skips_refining = is_turbo and learns_delay_profile(receiver.profile)

    def can_refine(self, slots: SlotRows) -> bool:
        """Returns whether `refine` would equalize any of these slots further."""
        if self._skips_refining:
            return False
        return any(soft.is_short is not None and soft.is_short[row] for soft, row in slots)

    def refine(self, slots: SlotRows, decode: Callable[[], bool]) -> bool:
        """Resumes an equalizer that stopped early, until `decode` succeeds. Returns if it did."""
        while self.can_refine(slots):
            for soft, row in slots:
                self._receiver.finish(soft, row)
            if decode():
                return True
        return False

    @property
    def needs_beliefs(self) -> bool:
        """Whether a turbo pass could follow, for which the decoder must compute its beliefs."""
        return self.is_turbo and self._pacer.has_time

    def may_iterate(self) -> bool:
        """Returns whether this is the turbo receiver, and has time for another pass."""
        return self.is_turbo and self._pacer.may_iterate()

    def iterate(
        self,
        slots: SlotRows,
        decode: Callable[[Array, Array], bool],
        beliefs: tuple[Array, Array],
        needed_bits: float,
    ) -> bool:
        """Runs turbo passes until `decode` succeeds, and returns whether it did.

        `decode` takes equalized symbols and their variances. It must update `beliefs`, which are
        the posterior mean and variance of each symbol. `needed_bits` is as in `TurboEqualizer`.
        """
        turbo = None
        while self.may_iterate():
            turbo = turbo or TurboEqualizer(self._receiver, slots, needed_bits)
            if not turbo.improve(*beliefs):
                break
            if decode(*turbo.soft):
                return True
        return False
