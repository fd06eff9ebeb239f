import inspect
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..arrays import Array
from ..errors import check_number
from ._plumbing.base import Block, Port
from ._plumbing.tags import PACKET_LENGTH, TRANSMIT_TIME

_EVENTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_bursts",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
_IN = pmt.intern("async_msgs")
_PIECE = 1 << 20  # samples that go out in one call: 16 slots at any rate
_MAX_HELD = 4 * _PIECE  # a longer burst starts once this much of it is here
_MAX_LEAD_S = 0.5  # the sink waits only 1 s for a radio to take samples
_AHEAD_S = 0.1  # how far beyond the lead bursts are booked
_TURNAROUND_S = 20e-6  # a radio takes a burst that starts just as the last one ends for late
_NAP_S = 0.01


@dataclass
class _Held:
    length: int
    pieces: deque[Array] = field(default_factory=deque)
    gathered: int = 0
    sent: int = 0


class burst_timer(Block):
    """Hands a USRP sink whole bursts, each with a `tx_time` at least `lead_s` ahead of its clock.

    `usrp` is the sink, or a function that gives it once the flowgraph runs. With the sink's
    `async_msgs` connected, the lead doubles whenever a burst comes late or runs dry.
    """

    def __init__(self, usrp: Any, lead_s: float = 0.02) -> None:
        self._lead_s = check_number("lead_s", lead_s, 1e-4, _MAX_LEAD_S)
        super().__init__([Port(np.complex64)], [Port(np.complex64)], _PIECE)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._on_event)
        self._usrp, self._rate_hz = usrp, 0.0
        self._held: deque[_Held] = deque()
        self._free_at = 0  # in samples of the radio's clock
        self._doubled_at = -1
        self._counts = Counter(dict.fromkeys(["bursts", *_EVENTS.values()], 0))

    def stats(self) -> dict[str, float]:
        """`bursts`, the radio's `underflows`, `late_bursts` and `sequence_errors`, and `lead_s`."""
        if not self.is_running:  # those that came after the flowgraph ended
            while self.gateway.nmsgs(_IN):
                self._count(self.gateway.delete_head_nowait(_IN))
        return {**self._counts, "lead_s": self._lead_s}

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def seconds_left(self) -> float:
        """Until the radio has sent all that it was given."""
        return (self._free_at - self._now()) / self._rate_hz if self._rate_hz else 0.0

    def start(self) -> bool:
        # A restart empties the buffers on both sides, so parts of bursts are of no use.
        if self._held and self._held[0].sent:
            self._held.popleft()
        if self._held and self._is_unfinished(self._held[-1]):
            self._held.pop()
        self._rate_hz = 0.0
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._is_ready() else 1]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._rate_hz:
            self._usrp = self._usrp() if inspect.isroutine(self._usrp) else self._usrp
            self._rate_hz = self._usrp.get_samp_rate()
        taken = self._gather(inputs[0])
        made = self._release(outputs[0]) if self._is_ready() else 0
        if not (taken or made):
            time.sleep(_NAP_S)  # enough is booked
        return self.advance_items([taken], [made])

    def _gather(self, samples: Array) -> int:
        room = _MAX_HELD - sum(burst.gathered - burst.sent for burst in self._held)
        count, first = min(len(samples), room), self.gateway.nitems_read(0)
        tags = self.gateway.get_tags_in_range(0, first, first + count, PACKET_LENGTH)
        starts = sorted((tag.offset - first, pmt.to_long(tag.value)) for tag in tags)
        ends = [*(at for at, _ in starts), count]
        for (at, length), end in zip([(0, 0), *starts], ends, strict=True):
            if length:
                if self._held and self._is_unfinished(self._held[-1]):
                    self._held.pop()  # cut short by a restart
                self._held.append(_Held(length))
            if self._held and self._is_unfinished(burst := self._held[-1]):
                burst.pieces.append(samples[at:end][: burst.length - burst.gathered].copy())
                burst.gathered += len(burst.pieces[-1])
        return count

    @staticmethod
    def _is_unfinished(burst: _Held) -> bool:
        return burst.gathered < burst.length

    def _is_ready(self) -> bool:
        if not self._held:
            return False
        burst = self._held[0]
        return burst.gathered >= (burst.sent + 1 if burst.sent else min(burst.length, _MAX_HELD))

    def _release(self, out: Array) -> int:
        made, now = 0, self._now()
        soonest = now + round(self._lead_s * self._rate_hz)
        # Nothing leaves until this call ends, so it must be short against its first burst's lead.
        most = min(len(out), (max(self._free_at, soonest) - now) // 4)
        while made < len(out) and self._is_ready():
            burst = self._held[0]
            if not burst.sent:
                is_booked = self._free_at > soonest + _AHEAD_S * self._rate_hz
                if is_booked or (made and burst.length > most - made):
                    break
                self._book(max(self._free_at, soonest), burst.length, made)
            piece = burst.pieces.popleft()
            if len(piece) > len(out) - made:
                burst.pieces.appendleft(piece[len(out) - made :])
                piece = piece[: len(out) - made]
            out[made : made + len(piece)] = piece
            made, burst.sent = made + len(piece), burst.sent + len(piece)
            if burst.sent == burst.length:
                self._held.popleft()
        return made

    def _book(self, start: int, length: int, made: int) -> None:
        seconds, rest = divmod(start / Fraction(self._rate_hz), 1)  # exact on a clock set by GPS
        when = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(float(rest)))
        offset = self.gateway.nitems_written(0) + made
        self.gateway.add_item_tag(0, offset, TRANSMIT_TIME, when)
        self.gateway.add_item_tag(0, offset, PACKET_LENGTH, pmt.from_long(length))
        self._free_at = start + length + round(_TURNAROUND_S * self._rate_hz)
        self._counts["bursts"] += 1

    def _now(self) -> int:
        now = self._usrp.get_time_now()
        return round((now.get_full_secs() + now.get_frac_secs()) * self._rate_hz)

    def _count(self, message: Any) -> set[str]:
        codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
        names = (pmt.symbol_to_string(pmt.nth(i, codes)) for i in range(pmt.length(codes)))
        found = {_EVENTS[name] for name in names if name in _EVENTS}
        self._counts.update(found)
        return found

    def _on_event(self, message: Any) -> None:
        try:
            # Bursts that were booked before the lead last grew say nothing of the new one.
            if self._count(message) - {"sequence_errors"} and self._now() > self._doubled_at:
                self._lead_s = min(2 * self._lead_s, _MAX_LEAD_S)
                self._doubled_at = self._free_at
        except Exception as error:  # GNU Radio would end this block without a word
            self.fail(error)
