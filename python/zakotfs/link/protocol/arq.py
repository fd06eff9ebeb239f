"""The blocks that await acknowledgement, and when each goes again (selective repeat, with HARQ)."""

import itertools
import math
from dataclasses import dataclass

from .adaptation import Adaptation, Mode
from .pdus import ACK_BITS, Body, Piece, unwrap

BLOCK_NUMBERS = 2 * ACK_BITS  # that a burst's header tells apart
_ATTEMPTS = 4  # one for each redundancy version
# The timeout is RFC 6298's. The answer may also wait for a burst, and then ride on another.
_FIRST_TIMEOUT_S, _ANSWER_S, _MAX_TIMEOUT_S = 0.25, 0.025, 2.0


@dataclass
class Block:
    number: int
    frame: bytes
    mode: Mode
    pieces: list[Piece]
    attempts: int = 0  # so far
    turn: int = 0  # of its last attempt, among all that were sent
    ended_s: float = math.inf
    is_due: bool = False


class Repeats:
    def __init__(self, adaptation: Adaptation) -> None:
        self._adaptation = adaptation
        self.blocks: dict[int, Block] = {}
        self.next_number = 0
        self.round_trip_s = self._deviation_s = math.nan
        self._backoff, self._turns = 1, itertools.count()
        self._sent: dict[tuple[int, int], tuple[int, float]] = {}  # by block and attempt

    @property
    def has_room(self) -> bool:
        return self.next_number - next(iter(self.blocks), self.next_number) < ACK_BITS

    @property
    def first_missing(self) -> float:
        """The offset in the stream of the first byte that is under way."""
        return min((block.pieces[0].offset for block in self.blocks.values()), default=math.inf)

    def add(self, frame: bytes, mode: Mode, pieces: list[Piece]) -> Block:
        block = self.blocks[self.next_number] = Block(self.next_number, frame, mode, pieces)
        self.next_number += 1
        return block

    def due(self) -> Block | None:
        return next((block for block in self.blocks.values() if block.is_due), None)

    def note_sent(self, block: Block, now_s: float) -> int:
        """Returns the attempt."""
        attempt, block.turn, block.is_due = block.attempts, next(self._turns), False
        block.ended_s = now_s + self._adaptation.duration_s(block.mode, len(block.frame))
        self._sent[block.number % BLOCK_NUMBERS, attempt] = block.turn, block.ended_s
        block.attempts += 1
        return attempt

    def acknowledge(self, body: Body) -> int:
        """Returns the bytes of the stream that have newly arrived."""
        top, size = unwrap(body.next_block, 16, self.next_number) - 1, 0
        for block in list(self.blocks.values()):
            if 0 <= (age := top - block.number) < ACK_BITS and body.arrived >> age & 1:
                del self.blocks[block.number]
                size += sum(len(piece.data) for piece in block.pieces)
                if block.attempts == 1 and not block.is_due:
                    self._adaptation.note(block.mode, True)
        return size

    def note_heard(self, heard: tuple[int, int], now_s: float) -> None:
        """The air keeps its order, so what went up to that attempt and has not arrived is lost."""
        if not (sent := self._sent.pop(heard, None)):
            return
        turn, ended_s = sent
        self._time_round_trip(max(now_s - ended_s, 0))
        for block in self.blocks.values():
            if block.turn <= turn and not block.is_due:
                block.is_due = True
                # An earlier one most likely lost its head in a fade, which no MCS would cure.
                if block.attempts == 1 and block.turn == turn:
                    self._adaptation.note(block.mode, False)

    def abandoned(self, floor: int, now_s: float) -> list[Piece]:
        """Takes out the blocks that are better sent afresh, and gives their pieces.

        Those are the ones whose time is out, and those that repeats are unlikely to save.
        """
        timeout_s, bits, pieces = self._timeout_s(), self._adaptation.mode.bits, []
        has_timed_out = False
        for block in list(self.blocks.values()):
            is_late = not block.is_due and now_s > block.ended_s + timeout_s
            # Combined, n attempts are about as good as one at an n-th of the rate.
            is_weak = block.attempts == _ATTEMPTS or block.mode.bits > (block.attempts + 1) * bits
            if is_late or (block.is_due and is_weak) or block.pieces[-1].end <= floor:
                pieces += self.blocks.pop(block.number).pieces
                has_timed_out |= is_late
        self._backoff = min(self._backoff * (1 + has_timed_out), 64)
        return pieces

    def _timeout_s(self) -> float:
        usual_s = self.round_trip_s + 4 * self._deviation_s + _ANSWER_S
        return min(
            (_FIRST_TIMEOUT_S if math.isnan(usual_s) else usual_s) * self._backoff, _MAX_TIMEOUT_S
        )

    def _time_round_trip(self, sample_s: float) -> None:
        if math.isnan(self.round_trip_s):
            self.round_trip_s, self._deviation_s = sample_s, sample_s / 2
        sample_s = min(sample_s, self._timeout_s())
        self._deviation_s += (abs(sample_s - self.round_trip_s) - self._deviation_s) / 4
        self.round_trip_s += (sample_s - self.round_trip_s) / 8
        self._backoff = 1
