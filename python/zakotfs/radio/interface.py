"""The one interface to a radio, which every back end implements.

A radio has one sample rate and one clock. Every time here is an integer count of samples on that
clock, so times stay exact even when GPS has set the clock to a billion seconds. Samples are
complex64 arrays of shape `(channels, n)`, with a full scale of 1.

One thread may receive while another sends and reads the events.
"""

import abc
import enum
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ..arrays import Array

Direction = Literal["rx", "tx"]

# A radio that moves no samples for this long has failed.
SILENCE_S = 5.0
# A burst starts with 200 µs of zeros, during which the transmit switch and filters settle. It
# ends with 100 µs of zeros, which flush the filters. Neither value was measured on a radio.
BURST_PREFIX_S = 200e-6
BURST_SUFFIX_S = 100e-6


class RadioError(RuntimeError):
    """A radio failed after it was opened. A setting that it cannot take raises InputError."""


def radio_failure(cause: object) -> str:
    """Returns the diagnosis to print for a radio that failed while it was streaming."""
    return f"radio failure: {' '.join(str(cause).split())}. Check its cable and power"


@dataclass(frozen=True)
class Capabilities:
    """What an open radio can do."""

    name: str
    # With timestamps, the device itself starts a burst at the given time. Without them, the clock
    # is the host's, times are ignored, and each burst follows the one before it.
    has_timestamps: bool = True
    # A full-duplex radio receives while it transmits.
    is_full_duplex: bool = True
    # These are the numbers of channels that are open. A direction that is not open has 0.
    rx_channels: int = 1
    tx_channels: int = 1
    # These ranges are (lowest, highest).
    rx_gain_range_db: tuple[float, float] = (0.0, 0.0)
    tx_gain_range_db: tuple[float, float] = (0.0, 0.0)


class Received(NamedTuple):
    """Consecutive samples. There are none if the wait timed out."""

    samples: Array
    # This is the time of the first sample.
    time: int
    # This is true if samples were lost just before these, as in an overflow.
    follows_gap: bool = False


class EventKind(enum.Enum):
    """What became of a burst. Each value is the name of the event's counter in a status."""

    SENT = "bursts_sent"
    LATE = "late_bursts"
    UNDERFLOW = "underflows"
    SEQUENCE_ERROR = "sequence_errors"


class Event(NamedTuple):
    """A report from the transmitter. `time` is None if the device does not give one."""

    kind: EventKind
    time: int | None = None


class Radio(abc.ABC):
    """An open radio. Every method raises RadioError if the device has failed.

    Use it in a `with` statement, which closes it. Send bursts through a `BurstSender`, which
    chooses their times and reads the events.
    """

    capabilities: Capabilities
    rate_hz: float
    # These are the settings in force for each open direction, under the keys that commands report.
    # A radio without tuning or gain has none.
    actual: dict[Direction, dict[str, Any]]
    # This counts the times that received samples were lost.
    overflows: int = 0
    # A back end that filters the samples counts here those that were at full scale before that.
    clipped_samples: int = 0

    @abc.abstractmethod
    def now(self) -> int:
        """Returns the time on the radio's clock. On hardware this costs a round trip."""

    @abc.abstractmethod
    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        """Starts a continuous stream at the time `at`, or as soon as possible.

        After the program stalls, a radio first delivers the old samples in its buffer. A program
        that prefers low latency to completeness gives `max_backlog_s`. Older samples may then be
        discarded, which counts as an overflow.
        """

    @abc.abstractmethod
    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        """Returns up to `most` samples in an array that the caller may keep.

        The stream goes on by itself after an overflow.
        """

    @abc.abstractmethod
    def stop_receiving(self) -> None:
        """Ends the stream, and discards the samples that have not been read."""

    @abc.abstractmethod
    def send(self, samples: Array, at: int | None = None) -> None:
        """Sends one whole burst of shape `(n,)` on the first channel, at the time `at` or now.

        Bursts must come in the order of their times. The call returns once the burst is queued.
        A burst that reaches the device after its time is reported as late, and is lost.
        """

    def waiting_s(self) -> float | None:
        """Returns the duration of the bursts that wait for a transmitter without timestamps.

        A radio with timestamps returns None, because the bursts' times say how far ahead they are.
        """
        return None

    def flush(self) -> None:
        """Waits until the device has taken every burst that the back end holds for it."""
        return

    @abc.abstractmethod
    def events(self, timeout_s: float = 0.0) -> list[Event]:
        """Returns the transmitter's new events, after waiting up to `timeout_s` for the first."""

    def set_gain(self, direction: Direction, gain_db: float) -> None:
        """Changes the gain. A radio without adjustable gain ignores this."""
        return

    @abc.abstractmethod
    def close(self) -> None:
        """Stops both directions and releases the device. Bursts that still wait are discarded.

        After a RadioError from this call, destroying the object may hang or abort the process.
        """

    def to_samples(self, seconds: float) -> int:
        """Converts a duration to a number of samples."""
        return round(seconds * self.rate_hz)

    def __enter__(self) -> "Radio":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
