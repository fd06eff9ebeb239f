"""Delivery within one session: what has come, what is under way, and the next frame."""

import math
from collections import Counter
from typing import NamedTuple

from .adaptation import Adaptation, Mode
from .fair_queue import FairQueue
from .pdus import ACK_BITS, BODY_OVERHEAD, Body, Piece, Report, parse_body, unwrap
from .arq import BLOCK_NUMBERS, Block, Repeats
from .session import SEAL_OVERHEAD, Session
from .stream import WINDOW_BYTES, Incoming, Outgoing

# A header's block number is the sender's side times 128, plus a data block's own or else this one.
_SIDE, _CONTROL_BLOCK = 128, BLOCK_NUMBERS
HELLO_BLOCK = _SIDE - 1
_KEEP_ALIVE_S = 0.1
_SILENCE_S = 3.5 * _KEEP_ALIVE_S  # after which what was last measured no longer holds
_LOST_S = 1.0  # after which no data is sent
_AVERAGING_S, _JUMP_DB = 0.05, 8  # of air time in a report; a measure that starts it afresh


class Transmission(NamedTuple):
    """One burst to send."""

    frame: bytes
    mode: Mode
    block: int
    attempt: int = 0


class Reception(NamedTuple):
    """One burst whose header was read."""

    frame: bytes | None  # None if it did not decode, or had done so before
    block: int
    attempt: int
    measured: Report
    duration_s: float


class Connection:
    def __init__(
        self,
        session: Session,
        queue: FairQueue,
        adaptation: Adaptation,
        give_up_s: float,
        counts: Counter[str],
    ) -> None:
        self.session, self.adaptation, self._counts = session, adaptation, counts
        self._outgoing, self._incoming = Outgoing(queue, give_up_s), Incoming()
        self.repeats = Repeats(adaptation)
        self._next_block = self._arrived = 0
        self._last_heard: tuple[int, int] | None = None
        self._owes_answer = False
        self.measured: Report | None = None
        self.reported: Report | None = None
        self._averaged_s = 0.0
        self._measured_s = self._opened_s = self._sent_s = -math.inf

    def is_heard(self, now_s: float) -> bool:
        return now_s - self._opened_s < _LOST_S

    def hear(self, reception: Reception, now_s: float) -> list[bytes] | None:
        """The packets that a burst completes. None if it has no new frame of this session."""
        side, block = divmod(reception.block, _SIDE)
        if reception.frame is None:
            if side != self.session.side and block <= _CONTROL_BLOCK:
                self._note(reception, now_s)
            return None
        opened = self.session.open(reception.frame)
        if not (opened and (body := parse_body(opened[0]))):
            self._counts["frames_refused"] += side != self.session.side  # else it is our echo
            return None
        self._opened_s = now_s
        self._note(reception, now_s)
        self._counts["bytes_acknowledged"] += self.repeats.acknowledge(body)
        if opened[1] and not reception.attempt:  # else what it says is stale
            self.reported = body.report
            self.adaptation.update(body.report)
            if body.last_heard:
                self.repeats.note_heard(body.last_heard, now_s)
        if body.pieces and self._incoming.add(body.pieces):
            self._note_arrival(unwrap(body.number, 16, self._next_block))
        return self._incoming.packets(body.floor)

    def poll(self, now_s: float) -> Transmission | None:
        outgoing, repeats = self._outgoing, self.repeats
        if now_s - self._opened_s > _SILENCE_S:
            self.adaptation.update(None)
        if now_s - self._measured_s > _SILENCE_S:
            self.measured = None
        acknowledged = int(min(repeats.first_missing, outgoing.first_unsent))
        self._counts["packets_given_up"] += outgoing.expire(acknowledged, now_s)
        outgoing.put_back(repeats.abandoned(outgoing.floor, now_s))
        is_answer_due = self._owes_answer or now_s - self._sent_s >= _KEEP_ALIVE_S
        if self.is_heard(now_s):
            if block := repeats.due():
                # A repeat is the same frame again, and so has no news.
                return self._control(now_s) if is_answer_due else self._attempt(block, now_s)
            room = self.adaptation.room() - SEAL_OVERHEAD - BODY_OVERHEAD
            if pieces := outgoing.take(room * repeats.has_room, acknowledged + WINDOW_BYTES, now_s):
                frame = self._frame(pieces, now_s)
                block = repeats.add(frame, self.adaptation.mode_for(len(frame)), pieces)
                return self._attempt(block, now_s)
        return self._control(now_s) if is_answer_due else None

    def _attempt(self, block: Block, now_s: float) -> Transmission:
        attempt = self.repeats.note_sent(block, now_s)
        self._counts["repeats" if attempt else "blocks"] += 1
        number = self.session.side * _SIDE + block.number % BLOCK_NUMBERS
        return Transmission(block.frame, block.mode, number, attempt)

    def _control(self, now_s: float) -> Transmission:
        frame, number = self._frame([], now_s), self.session.side * _SIDE + _CONTROL_BLOCK
        return Transmission(frame, self.adaptation.mode_for(len(frame)), number)

    def _frame(self, pieces: list[Piece], now_s: float) -> bytes:
        self._owes_answer, self._sent_s = False, now_s
        control = self._next_block, self._arrived, self._last_heard, self.measured
        body = Body(*control, self._outgoing.floor, self.repeats.next_number, tuple(pieces))
        return self.session.seal(body.pack())

    def _note_arrival(self, number: int) -> None:
        if (ahead := number + 1 - self._next_block) > 0:
            self._next_block, self._arrived = number + 1, self._arrived << min(ahead, ACK_BITS)
        self._arrived |= 1 << min(self._next_block - 1 - number, ACK_BITS)
        self._arrived &= (1 << ACK_BITS) - 1

    def _note(self, reception: Reception, now_s: float) -> None:
        """Averages the measures by air time."""
        if (block := reception.block % _SIDE) < _CONTROL_BLOCK:
            self._last_heard, self._owes_answer = (block, reception.attempt), True
        new, old = reception.measured, self.measured
        if not old or abs(new.snr_db - old.snr_db) > _JUMP_DB:
            old, self._averaged_s = new, 0.0
        self._averaged_s = min(self._averaged_s + reception.duration_s, _AVERAGING_S)
        weight = min(reception.duration_s / self._averaged_s, 1)
        self.measured = Report._make(a + weight * (b - a) for a, b in zip(old, new, strict=True))
        self._measured_s = now_s
