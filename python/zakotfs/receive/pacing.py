"""Load shedding: the work that a live receiver skips when it falls behind its radio."""

import enum
import math
import time
from collections import Counter
from collections.abc import Mapping

from ..waveform.burst import Burst
from ..waveform.profile import Profile
from ..waveform.spans import MAX_SPAN_SLOTS
from ..waveform.timing import learns_delay_profile

# Turbo passes may delay the receiver by this much, and each further 40 ms of delay raises the level
# of shedding by one. So the last level starts at 80 ms, before the buffers between a radio and the
# equalizer overflow: at the highest sample rate they hold about 100 ms.
_MAX_BACKLOG_S = 0.04
# A doubly spread profile relies on turbo passes, which start only when a whole span has arrived and
# take about as long as the span lasts. Its backlog may be this many spans, of which they get half.
_BACKLOG_SPANS = 4
SHED_COUNTS = ("passes_shed", "slots_hurried", "bursts_shed")


class Shedding(enum.IntEnum):
    """The levels of load shedding. Each includes those before it."""

    PASSES = 0  # Turbo passes are skipped where they would add to the backlog.
    ITERATIONS = 1  # The equalizer keeps its first solution, and does not iterate.
    BURSTS = 2  # New bursts are dropped whole.


class Pacer:
    """Compares the stream's time with the clock, and sets the level of `shedding`.

    Nothing is shed unless `live` is set. `most_slots` is the backlog that the input buffer allows.
    """

    def __init__(self, profile: Profile, live: bool = False, most_slots: float = math.inf) -> None:
        self.live = live
        self.counts = Counter(dict.fromkeys(SHED_COUNTS, 0))
        self.shedding = Shedding.PASSES
        self._rate_hz = profile.sample_rate_hz
        self._slot_s = profile.slot_samples / self._rate_hz
        self.backlog_limit_s = _MAX_BACKLOG_S
        if learns_delay_profile(profile):
            spans_s = _BACKLOG_SPANS * MAX_SPAN_SLOTS * self._slot_s
            self.backlog_limit_s = max(_MAX_BACKLOG_S, spans_s)
        self.backlog_limit_slots = min(most_slots, self.backlog_limit_s / self._slot_s)
        self.restart()

    def restart(self) -> None:
        """Forgets the stream's timing, as is needed when a flowgraph stops."""
        self._deadline_s = math.inf  # Turbo passes may run until this time on the clock.
        self._origin_s = math.nan  # This is the time on the clock of the stream's first sample.
        self._stream_s = 0.0  # This is the time in the stream of the next slot.
        self._took_all = False  # This is true if the last batch left no slot waiting.

    def update(self, waiting_slots: int, slots: int, starts: Mapping[int, Burst]) -> None:
        """Call this before each batch of `slots` slots, with the number waiting at the input."""
        if not self.live:
            return
        now_s = time.monotonic()
        # Turbo passes get half of the time that is left before the backlog reaches its limit.
        self._deadline_s = now_s + (self.backlog_limit_slots - waiting_slots) * self._slot_s / 2
        if starts:
            last = max(starts)
            self._stream_s = starts[last].sample / self._rate_hz - last * self._slot_s
        late_s = now_s - self._origin_s - self._stream_s
        # Any lag beyond what the buffer explains comes from lost samples or from the radio's clock.
        late_s = 0.0 if math.isnan(late_s) else min(late_s, self._most_late_s(waiting_slots))
        self._origin_s = now_s - self._stream_s - late_s
        self._took_all = slots == waiting_slots
        self.shedding = Shedding(min(max(int(late_s / self.backlog_limit_s), 0), Shedding.BURSTS))
        self._stream_s += slots * self._slot_s

    def _most_late_s(self, waiting_slots: int) -> float:
        """Returns how late the receiver can be, judged by its input buffer."""
        if waiting_slots < self.backlog_limit_slots / 4:
            return 0.0
        # A radio with long buffers delivers many slots at once, so the buffer is never nearly
        # empty. If the last batch emptied it, the receiver is late only by what has come since.
        if self._took_all and waiting_slots < self.backlog_limit_slots:
            return waiting_slots * self._slot_s
        # A full buffer sets no bound. A slow receiver fills it, but so does a file that is read
        # faster than real time, and only the clock tells them apart.
        return math.inf

    def allow_passes(self, seconds: float) -> None:
        """Lets turbo passes start for this long. A caller that tracks its own backlog uses this."""
        self._deadline_s = time.monotonic() + seconds

    @property
    def has_time(self) -> bool:
        """Whether a turbo pass may start now."""
        return time.monotonic() < self._deadline_s

    def may_iterate(self) -> bool:
        """Returns whether there is time for another turbo pass, and counts each refusal."""
        if self.has_time:
            return True
        self.counts["passes_shed"] += 1
        return False

    def stats(self) -> dict[str, int]:
        """Returns the counts of what was shed. There are none unless the receiver is live."""
        return dict(self.counts) if self.live else {}


def describe_shedding(stats: dict[str, int]) -> str | None:
    """Returns a line of text about the work that was shed, or None if there was none."""
    if not any(stats.get(key) for key in SHED_COUNTS):
        return None
    return (
        "gave up turbo passes {passes_shed:,} times, hurried {slots_hurried:,} slots "
        "and dropped {bursts_shed:,} bursts".format(**stats)
    )
