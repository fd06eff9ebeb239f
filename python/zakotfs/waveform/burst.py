"""The description of one burst, which the transmitter and the receiver share."""

from dataclasses import dataclass

from .header import Header
from .pilots import SlotFormat
from .spans import Plan, plan_spans


@dataclass(frozen=True)
class Burst:
    """The contents of a burst's header, and the synchroniser's measurements of the burst.

    Attributes:
        mcs: The index of the modulation and coding scheme.
        length: The size in bytes of the packet in format 1, or of all framed packets in format 2.
        slots: The number of slots after the header.
        cfo_hz: The carrier frequency offset that the receiver measured.
        sample: The position of the burst in the received sample stream.
        header: The whole header in format 2, or None in format 1.
    """

    mcs: int
    length: int
    slots: int
    cfo_hz: float = 0.0
    sample: int = 0
    header: Header | None = None

    @classmethod
    def stated_by(cls, header: Header, cfo_hz: float = 0.0, sample: int = 0) -> "Burst":
        """Return the burst that a format-2 header describes."""
        return cls(header.mcs, header.length, plan_of(header).slots, cfo_hz, sample, header)

    @property
    def version(self) -> int:
        """The burst format: 1, 2 or 3."""
        return self.header.version if self.header else 1

    def last_frames(self, frames_per_slot: int) -> int:
        """Return the number of frames in the last slot, which format 2 may shorten."""
        if self.header is None:
            return frames_per_slot
        return plan_of(self.header).frames - (self.slots - 1) * frames_per_slot

    def slot_format(self, usual: SlotFormat) -> SlotFormat:
        """Return the format of the burst's full slots.

        A format-1 header does not state it, so the profile's format, `usual`, applies there.
        """
        return self.header.slot_format if self.header else usual


def plan_of(header: Header) -> Plan:
    """Return the division into spans and code blocks that follows from a header."""
    return plan_spans(header.slot_format, header.mcs, header.length)
