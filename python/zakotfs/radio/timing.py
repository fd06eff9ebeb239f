"""Timed transmission: when each burst starts, and how far ahead it is handed to the radio.

The *lead* is the time between handing a burst to the radio and its start. It must cover the
latency of the host and the cable, which is unknown and changes with the load. So it adapts:

    start = max(end of the previous burst + spacing, now + lead)
    lead  = min(2 lead, highest)    after a late burst or an underflow
    lead  = max(lead / 2, lowest)   after a hold time without either

A halving that makes bursts late again doubles the hold time. A host whose latency stays high
therefore loses ever fewer bursts to these trials. All times are in samples of the radio's clock.
"""

import threading
import time
from collections import Counter, deque

from ..arrays import Array
from .interface import SILENCE_S, Event, EventKind, Radio, RadioError

# The default lead is several scheduler periods of a desktop system. It was not measured on a radio.
DEFAULT_LEAD_S = 0.02
# The lead stays under the 1 s for which GNU Radio's USRP sink waits for a radio to take samples.
MAX_LEAD_S = 0.5
# A USRP reports a burst as late if it starts on the very sample at which the previous one ends.
_SPACING_S = 20e-6
# With this hold time, a lead that one stall took from 8 to 128 ms is back after 8 s.
_FIRST_HOLD_S = 2.0
# With this hold time, a host with a steady high latency loses about one batch of bursts a minute.
_MAX_HOLD_S = 64.0
# UHD queues 1,000 events, so older bursts than this can no longer be reported.
_MAX_UNREPORTED = 4096
# After the last burst has ended, its report is awaited for this long.
_REPORT_S = 0.1
_POLL_S = 0.01


class BurstSchedule:
    """Chooses the bursts' times and adapts the lead. It does no input or output."""

    def __init__(
        self, rate_hz: float, lead_s: float = DEFAULT_LEAD_S, max_lead_s: float = MAX_LEAD_S
    ) -> None:
        self.rate_hz = rate_hz
        self.lead_s = lead_s
        # This is the earliest time at which another burst can start.
        self.free_at = 0
        self._min_lead_s = lead_s
        self._max_lead_s = max(max_lead_s, lead_s)
        self._hold_s = _FIRST_HOLD_S
        self._held_since = 0
        self._was_halved = False
        # Bursts that start before this time were booked with an earlier, shorter lead.
        self._doubled_from = 0
        # These are the start and the length of each burst that the radio has not reported on.
        self._unreported: deque[tuple[int, int]] = deque(maxlen=_MAX_UNREPORTED)
        self._counts = Counter(bursts=0, late_bursts=0, underflows=0, sequence_errors=0)

    def earliest(self, now: int) -> int:
        """Returns the earliest time for a burst that is handed to the radio now."""
        return max(self.free_at, now + self.lead(now))

    def lead(self, now: int) -> int:
        """Returns the lead in samples, which falls once its hold time has passed."""
        self._relax(now)
        return round(self.lead_s * self.rate_hz)

    def has_room(self, now: int, ahead_s: float) -> bool:
        """Tells whether the booked bursts end within the lead plus `ahead_s` after `now`."""
        return self.free_at < now + round((self.lead_s + ahead_s) * self.rate_hz)

    def book(self, start: int, length: int) -> None:
        """Records that a burst of `length` samples was handed to the radio."""
        self.free_at = start + length + round(_SPACING_S * self.rate_hz)
        self._unreported.append((start, length))
        self._counts["bursts"] += 1

    def report(self, event: Event, now: int) -> None:
        """Counts an event from the radio, and doubles the lead if a burst was not in time."""
        when = now if event.time is None else event.time
        if event.kind is EventKind.SENT:
            # An acknowledgement comes at about the end of its burst, which may be just after the
            # start of the next. So it settles only the bursts that are more than half over.
            self._settle(when, 0.5)
            return
        if event.kind is EventKind.LATE:
            # Some radios report every packet of a late burst. Each burst is counted only once.
            if not self._unreported or self._unreported[0][0] > when:
                return
            start, _ = self._unreported.popleft()
        else:
            start = max(self._settle(when, 0), default=when)
        self._counts[event.kind.value] += 1
        if event.kind is not EventKind.SEQUENCE_ERROR and start >= self._doubled_from:
            self._double(now)

    @property
    def has_unreported_bursts(self) -> bool:
        return bool(self._unreported)

    def stats(self) -> dict[str, float]:
        """Returns `bursts`, `late_bursts`, `underflows`, `sequence_errors` and `lead_s`."""
        return {**self._counts, "lead_s": self.lead_s}

    def _settle(self, when: int, share: float) -> list[int]:
        """Forgets the bursts of which more than `share` is past at `when`. Returns their starts."""
        starts = []
        while self._unreported:
            start, length = self._unreported[0]
            if start + round(share * length) >= when:
                break
            starts.append(start)
            self._unreported.popleft()
        return starts

    def _double(self, now: int) -> None:
        if self._was_halved:
            self._hold_s = min(2 * self._hold_s, _MAX_HOLD_S)
        self.lead_s = min(2 * self.lead_s, self._max_lead_s)
        self._was_halved = False
        self._doubled_from = self.free_at
        self._held_since = now

    def _relax(self, now: int) -> None:
        if now - self._held_since < self._hold_s * self.rate_hz:
            return
        self._was_halved = self.lead_s > self._min_lead_s
        if not self._was_halved:
            self._hold_s = _FIRST_HOLD_S
        self.lead_s = max(self.lead_s / 2, self._min_lead_s)
        self._held_since = now


class BurstSender:
    """Sends bursts through a radio, one after another, each at least the lead ahead of its clock.

    `lead_s` is the first and the lowest lead. One object serves one thread.
    """

    def __init__(
        self, radio: Radio, lead_s: float = DEFAULT_LEAD_S, max_lead_s: float = MAX_LEAD_S
    ) -> None:
        self.radio = radio
        # Without timestamps no burst can be late, and the lead only bounds those that wait.
        if not radio.capabilities.has_timestamps:
            max_lead_s = lead_s
        self.schedule = BurstSchedule(radio.rate_hz, lead_s, max_lead_s)

    def has_room(self, now: int, ahead_s: float) -> bool:
        """Tells whether the bursts already sent end within the lead plus `ahead_s` after `now`.

        A program that makes its bursts only while this holds keeps its latency low.
        """
        # Without timestamps the transmitter's clock may differ from the one that gives `now`, and
        # a difference of 40 ppm would add 0.14 s to the queue each hour. So the queue is measured.
        if (waiting_s := self.radio.waiting_s()) is not None:
            return waiting_s < self.schedule.lead_s + ahead_s
        return self.schedule.has_room(now, ahead_s)

    def wait_for_room(self, ahead_s: float, stop: threading.Event) -> bool:
        """Waits until `has_room` holds. Returns False if `stop` is set first."""
        if not self.radio.capabilities.has_timestamps:
            while not (self.has_room(0, ahead_s) or stop.is_set()):
                self.poll(_POLL_S)
            return not stop.is_set()
        lead = self.radio.to_samples(self.schedule.lead_s + ahead_s)
        return self._wait_until(self.schedule.free_at - lead, stop)

    def earliest(self) -> int:
        """Returns the earliest time at which another burst can start."""
        self.poll()
        return self.schedule.earliest(self.radio.now())

    def send(self, samples: Array, not_before: int = 0) -> int:
        """Sends a burst of shape `(n,)` as soon as the lead allows, and returns its start time."""
        start = max(self.earliest(), not_before)
        self.send_at(samples, start)
        return start

    def send_at(self, samples: Array, start: int) -> None:
        """Sends a burst at a fixed time, which should be no sooner than `earliest()`."""
        self.schedule.book(start, len(samples))
        self.radio.send(samples, start)

    def poll(self, timeout_s: float = 0.0) -> None:
        """Reads the radio's events. `send` does so too, so only an idle program needs this."""
        events = self.radio.events(timeout_s)
        if events:
            now = self.radio.now()
            for event in events:
                self.schedule.report(event, now)

    def drain(self) -> None:
        """Waits until the radio has sent every burst, and has reported on them."""
        if not self.radio.capabilities.has_timestamps:
            self.radio.flush()
            self.poll()
            return
        self._wait_until(self.schedule.free_at, threading.Event())
        self.radio.flush()
        deadline_s = time.monotonic() + _REPORT_S
        while self.schedule.has_unreported_bursts and time.monotonic() < deadline_s:
            self.poll(_POLL_S)

    def stats(self) -> dict[str, float]:
        """Returns `bursts`, `late_bursts`, `underflows`, `sequence_errors` and `lead_s`."""
        return self.schedule.stats()

    def _wait_until(self, until: int, stop: threading.Event) -> bool:
        """Reads events until the radio's clock reaches `until`. Returns False if `stop` is set."""
        last = None
        moved_s = time.monotonic()
        while (now := self.radio.now()) < until and not stop.is_set():
            if now != last:
                last = now
                moved_s = time.monotonic()
            elif time.monotonic() - moved_s > SILENCE_S:
                raise RadioError("its clock has stopped")
            self.poll(_POLL_S)
        return not stop.is_set()
