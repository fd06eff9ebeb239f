"""Flow control for a station whose radio is a pair of continuous sample streams.

The station sends a *lead* of 5 ms, and then one sample for each that it receives:

    samples sent <= samples received + lead

So the lead circulates between the stations, and whatever joins them sets the pace. If samples are
lost on the way, nothing may be left to circulate, and both stations would wait for ever. A station
cannot tell that from a mere pause, so it recovers in two steps that suit either case.

1. While nothing arrives, it sends extra samples as a *loan*.
2. When samples arrive again, it repays the loan by not answering as many. After a pause that
   restores the old latency. After a loss the stream stops once more, which shows that nothing is
   left in flight. The station then writes off the loan, and sends one fresh lead.
"""

import enum

# The lead covers the time that the peer needs to decode a burst.
STREAM_LEAD_S = 0.005
# The first loan is one lead, and each is twice the last, up to 315 ms in all. Later loans are one
# lead each, because a long pause should not queue up much silence.
_DOUBLINGS = 6
# The stream is healthy again once this much has been answered. That is more than any loan which
# ZeroMQ's queues can hold (512 messages of one lead), so the peer's loans alone cannot reach it.
_HEALTHY_S = 3.0


class _Phase(enum.Enum):
    """Each value is the wall-clock time without samples after which the station acts."""

    # This is much longer than a busy host's scheduling delays.
    LENDING = 0.5
    # Writing off a loan by mistake would add latency for good, so it needs a longer silence.
    REPAYING = 1.0
    # The peer may still be repaying. It must write off its loan before we lend again.
    SETTLING = 2.5


class StreamCredit:
    """Counts how many samples may be sent. Times in seconds are those of a monotonic wall clock."""

    def __init__(self, rate_hz: float, now_s: float) -> None:
        self.lead = round(STREAM_LEAD_S * rate_hz)
        # This is the index of the next sample to receive, counting those that were lost.
        self.received = 0
        self.sent = 0
        self._allowed = self.lead
        self._healthy_samples = round(_HEALTHY_S * rate_hz)
        self._healthy_from = 0
        self._active_s = now_s
        self._is_lending = False
        # Silence at the start usually means that the peer is not running yet, so loans stay small.
        self._phase = _Phase.SETTLING
        self._loans = _DOUBLINGS

    @property
    def due(self) -> int:
        """The number of samples to send now."""
        return self._allowed - self.sent

    def note_sent(self, count: int, now_s: float) -> None:
        self.sent += count
        self._active_s = now_s

    def note_received(self, count: int, now_s: float) -> None:
        self.received += count
        self._allowed = max(self._allowed, self.received + self.lead)
        self._active_s = now_s
        self._loans = 0
        if self._is_lending:
            self._is_lending = False
            self._phase = _Phase.REPAYING
        if self.received >= self._healthy_from:
            self._phase = _Phase.LENDING

    def is_overdue(self, now_s: float) -> bool:
        """Returns whether everything has been sent, and nothing has come back for too long."""
        return self.due == 0 and now_s - self._active_s >= self._phase.value

    def note_silence(self, now_s: float) -> bool:
        """Records that no samples are waiting. Returns True if that shows some to be lost."""
        if not self.is_overdue(now_s):
            return False
        is_lost = self._phase is _Phase.REPAYING
        if is_lost:
            self.received = self._allowed
            self._allowed += self.lead
            self._phase = _Phase.SETTLING
        else:
            self._allowed += self.lead * (2**self._loans if self._loans < _DOUBLINGS else 1)
            self._loans += 1
            self._is_lending = True
            self._phase = _Phase.LENDING
        self._healthy_from = self._allowed + self._healthy_samples
        return is_lost
