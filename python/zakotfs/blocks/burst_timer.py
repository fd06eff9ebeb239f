"""The block that hands a USRP sink whole, timed bursts. radio/timing.py chooses their times."""

import inspect
import time
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..arrays import Array
from ..errors import check_number
from ..radio.interface import Event, EventKind
from ..radio.timing import DEFAULT_LEAD_S, MAX_LEAD_S, BurstSchedule
from ._plumbing.base import Block, Port
from ._plumbing.tags import PACKET_LENGTH, TRANSMIT_TIME

# These are the event codes in the USRP sink's messages.
_EVENT_KINDS = {
    "burst_ack": EventKind.SENT,
    "underflow": EventKind.UNDERFLOW,
    "underflow_in_packet": EventKind.UNDERFLOW,
    "time_error": EventKind.LATE,
    "seq_error": EventKind.SEQUENCE_ERROR,
    "seq_error_in_burst": EventKind.SEQUENCE_ERROR,
}
_EVENT_PORT = pmt.intern("async_msgs")
# One call gives out up to this many samples, which is 16 slots of the widest built-in profile.
_PIECE_SAMPLES = 1 << 20
# A burst that is longer than this starts as soon as this much of it has come.
_MAX_HELD_SAMPLES = 4 * _PIECE_SAMPLES
# Bursts are booked this far beyond the lead, so that a short stall leaves no pause between them.
_AHEAD_S = 0.1
_NAP_S = 0.01


@dataclass
class _HeldBurst:
    """A burst on its way through the block. The counts are in samples."""

    length: int
    pieces: deque[Array] = field(default_factory=deque)
    gathered: int = 0
    sent: int = 0

    @property
    def is_whole(self) -> bool:
        return self.gathered >= self.length


class burst_timer(Block):
    """Hands a USRP sink whole bursts, each with a `tx_time` at least `lead_s` ahead of its clock.

    `usrp` is the sink, or a function that returns it once the flowgraph runs. If the sink's
    `async_msgs` port is connected to this block's, the lead doubles whenever a burst is late or
    underflows, and falls back to `lead_s` while bursts are in time.

    Example::

        transmitter = zakotfs.transmitter("narrow-15k", gap_s=100e-6, lead_s=200e-6)
        timer = zakotfs.burst_timer(usrp, lead_s=0.02)
        graph.connect(transmitter, timer, usrp)
        graph.msg_connect(usrp, "async_msgs", timer, "async_msgs")
    """

    def __init__(self, usrp: Any, lead_s: float = DEFAULT_LEAD_S) -> None:
        # The schedule learns the sample rate when the flowgraph runs.
        self._schedule = BurstSchedule(0.0, check_number("lead_s", lead_s, 1e-4, MAX_LEAD_S))
        super().__init__([Port(np.complex64)], [Port(np.complex64)], _PIECE_SAMPLES)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(_EVENT_PORT)
        self.set_msg_handler(_EVENT_PORT, self._on_event)
        self._usrp = usrp
        self._is_rate_known = False
        self._held: deque[_HeldBurst] = deque()

    def stats(self) -> dict[str, float]:
        """Returns `bursts`, `late_bursts`, `underflows`, `sequence_errors` and `lead_s`."""
        if not self.is_running:
            # The radio reports on the last bursts after the flowgraph has ended.
            while self.gateway.nmsgs(_EVENT_PORT):
                self._report(self.gateway.delete_head_nowait(_EVENT_PORT))
        return self._schedule.stats()

    @property
    def is_holding(self) -> bool:
        """Whether the block holds samples that it has not yet given to the sink."""
        return bool(self._held)

    def seconds_left(self) -> float:
        """Returns the time until the radio has sent all that it was given."""
        if not self._is_rate_known:
            return 0.0
        return (self._schedule.free_at - self._now()) / self._schedule.rate_hz

    def start(self) -> bool:
        # A restart empties the buffers on both sides, so parts of bursts are of no use.
        if self._held and self._held[0].sent:
            self._held.popleft()
        self._drop_unfinished()
        self._is_rate_known = False
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._is_ready() else 1]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._is_rate_known:
            self._usrp = self._usrp() if inspect.isroutine(self._usrp) else self._usrp
            self._schedule.rate_hz = self._usrp.get_samp_rate()
            self._is_rate_known = True
        taken = self._gather(inputs[0])
        made = self._release(outputs[0]) if self._is_ready() else 0
        if not (taken or made):
            # Enough bursts are booked, so there is nothing to do until the radio's clock moves on.
            time.sleep(_NAP_S)
        return self.advance_items([taken], [made])

    def _gather(self, samples: Array) -> int:
        """Sorts input samples into bursts by their length tags. Returns how many were taken."""
        room = _MAX_HELD_SAMPLES - sum(burst.gathered - burst.sent for burst in self._held)
        count = min(len(samples), room)
        first = self.gateway.nitems_read(0)
        tags = self.gateway.get_tags_in_range(0, first, first + count, PACKET_LENGTH)
        starts = sorted((tag.offset - first, pmt.to_long(tag.value)) for tag in tags)
        ends = [*(at for at, _ in starts), count]
        # The samples before the first tag continue the previous burst, which a length of 0 marks.
        for (at, length), end in zip([(0, 0), *starts], ends, strict=True):
            if length:
                self._drop_unfinished()
                self._held.append(_HeldBurst(length))
            if self._held and not self._held[-1].is_whole:
                burst = self._held[-1]
                burst.pieces.append(samples[at:end][: burst.length - burst.gathered].copy())
                burst.gathered += len(burst.pieces[-1])
        return count

    def _drop_unfinished(self) -> None:
        """Drops a burst that a restart of the flowgraph has cut short."""
        if self._held and not self._held[-1].is_whole:
            self._held.pop()

    def _is_ready(self) -> bool:
        if not self._held:
            return False
        burst = self._held[0]
        if burst.sent:
            return burst.gathered > burst.sent
        return burst.gathered >= min(burst.length, _MAX_HELD_SAMPLES)

    def _release(self, out: Array) -> int:
        """Copies bursts to the output, booking each as it starts. Returns the samples made."""
        schedule = self._schedule
        now = self._now()
        # Nothing reaches the sink until this call ends, so after its first burst it copies no more
        # than a quarter of the time that is left until that burst starts.
        most = min(len(out), (schedule.earliest(now) - now) // 4)
        made = 0
        while made < len(out) and self._is_ready():
            burst = self._held[0]
            if not burst.sent:
                if not schedule.has_room(now, _AHEAD_S) or (made and made + burst.length > most):
                    break
                self._book(schedule.earliest(now), burst.length, made)
            piece = burst.pieces.popleft()
            if len(piece) > len(out) - made:
                burst.pieces.appendleft(piece[len(out) - made :])
                piece = piece[: len(out) - made]
            out[made : made + len(piece)] = piece
            made += len(piece)
            burst.sent += len(piece)
            if burst.sent == burst.length:
                self._held.popleft()
        return made

    def _book(self, start: int, length: int, made: int) -> None:
        # Exact fractions keep the time precise on a clock that GPS has set to a billion seconds.
        seconds, rest = divmod(start / Fraction(self._schedule.rate_hz), 1)
        when = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(float(rest)))
        offset = self.gateway.nitems_written(0) + made
        self.gateway.add_item_tag(0, offset, TRANSMIT_TIME, when)
        self.gateway.add_item_tag(0, offset, PACKET_LENGTH, pmt.from_long(length))
        self._schedule.book(start, length)

    def _now(self) -> int:
        now = self._usrp.get_time_now()
        return self._to_samples(now.get_full_secs(), now.get_frac_secs())

    def _to_samples(self, seconds: int, fraction: float) -> int:
        return round((seconds + Fraction(fraction)) * Fraction(self._schedule.rate_hz))

    def _on_event(self, message: Any) -> None:
        try:
            self._report(message)
        except Exception as error:
            # GNU Radio would end this block without a word.
            self.fail(error)

    def _report(self, message: Any) -> None:
        fields = pmt.cdr(message)
        channel = pmt.dict_ref(fields, pmt.intern("channel"), pmt.from_uint64(0))
        # Every transmit channel reports each burst, so only the first is counted.
        if pmt.to_uint64(channel) != 0 or not self._schedule.rate_hz:
            return
        stamp = pmt.dict_ref(fields, pmt.intern("time_spec"), pmt.PMT_NIL)
        when = None if pmt.is_null(stamp) else self._to_samples(*pmt.to_python(stamp))
        codes = pmt.dict_ref(fields, pmt.intern("event_code"), pmt.PMT_NIL)
        names = [pmt.symbol_to_string(pmt.nth(index, codes)) for index in range(pmt.length(codes))]
        for kind in {_EVENT_KINDS[name] for name in names if name in _EVENT_KINDS}:
            # An acknowledgement with a time needs no round trip to read the clock.
            now = when if kind is EventKind.SENT and when is not None else self._now()
            self._schedule.report(Event(kind, when), now)
