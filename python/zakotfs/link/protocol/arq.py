"""Selective-repeat ARQ with HARQ.

Up to 32 transport blocks await their ACKs at once. A block that the peer reports as missing gets a
HARQ retransmission: the same PDU with the next redundancy version, which the peer combines with
the soft bits that it kept. If that fails or times out, the block's segments go into new blocks.

The timeout follows RFC 6298, from each round trip R:

    deviation += (|R - mean| - deviation) / 4
    mean += (R - mean) / 8
    timeout = (mean + 4 deviation + ACK delay) * backoff
"""

import itertools
import math
from dataclasses import dataclass

from .adaptation import BURST_S, Adaptation, Mode
from .pdus import ACK_BITS, NUMBER_BITS, Body, Segment, unwrap
from .timers import MAX_ROUND_TRIP_S

# A burst's header carries the block's number modulo this. Selective repeat needs twice its window.
HEADER_NUMBERS = 2 * ACK_BITS
# There is one attempt for each redundancy version of the LDPC code.
_MAX_ATTEMPTS = 4
# This serves until a round trip has been measured. It is ten times that of an idle link.
_FIRST_TIMEOUT_S = 0.25
# A round trip is measured on the last header before an ACK. An earlier block's ACK may also have
# waited for two of the peer's bursts: the one in progress, and one HARQ retransmission. If instead
# the peer delays its ACKs and one is lost, the next comes three bursts later. Half a burst more
# allows for the preambles and gaps.
_ACK_DELAY_BURSTS = 3.5
# This takes the shortest timeout, 35 ms, to about the longest round trip.
_MAX_BACKOFF = 64


@dataclass
class TransportBlock:
    """A PDU with data that awaits its ACK."""

    number: int
    pdu: bytes
    mode: Mode
    segments: list[Segment]
    attempts: int = 0
    # This is the position of the block's last attempt among all of the session's attempts.
    turn: int = 0
    ended_s: float = math.inf
    is_missing: bool = False


class ArqSender:
    """The transport blocks that await their ACKs, and the decision when to send each again.

    A header carries a block's number modulo `numbers`, and `window` blocks may await their ACKs.
    A peer that must wait for its turn to transmit has an `ack_wait_s`, which the timeout allows
    for. Each of its ACKs covers a whole turn of ours.
    """

    def __init__(
        self,
        adaptation: Adaptation,
        numbers: int = HEADER_NUMBERS,
        window: int = ACK_BITS,
        ack_wait_s: float = 0.0,
    ) -> None:
        self._numbers = numbers
        self._window = window
        self._ack_wait_s = ack_wait_s
        self._adaptation = adaptation
        self._blocks: dict[int, TransportBlock] = {}
        self.next_number = 0
        self.round_trip_s = math.nan
        self._deviation_s = math.nan
        self._backoff = 1
        self._peer_burst_s = BURST_S
        self._turns = itertools.count()
        # This maps a header's block number and attempt to that burst's turn and end time.
        self._sent: dict[tuple[int, int], tuple[int, float]] = {}

    @property
    def has_room(self) -> bool:
        """Whether one ACK could still cover the oldest block and a new one."""
        oldest = next(iter(self._blocks), self.next_number)
        return self.next_number - oldest < self._window

    @property
    def first_unacknowledged(self) -> float:
        """The lowest stream offset that awaits its ACK, or infinity if there is none."""
        return min((block.segments[0].offset for block in self._blocks.values()), default=math.inf)

    def add(self, pdu: bytes, mode: Mode, segments: list[Segment]) -> TransportBlock:
        block = TransportBlock(self.next_number, pdu, mode, segments)
        self._blocks[block.number] = block
        self.next_number += 1
        return block

    def next_retransmission(self) -> TransportBlock | None:
        return next((block for block in self._blocks.values() if block.is_missing), None)

    def note_sent(self, block: TransportBlock, now_s: float) -> int:
        """Records an attempt at a block, and returns that attempt's number, counted from 0."""
        attempt = block.attempts
        block.attempts += 1
        block.turn = next(self._turns)
        block.is_missing = False
        block.ended_s = now_s + self._adaptation.duration_s(block.mode, len(block.pdu))
        self._sent[block.number % self._numbers, attempt] = block.turn, block.ended_s
        return attempt

    def note_peer_burst(self, duration_s: float) -> None:
        """Tracks the peer's longest recent bursts, with the gain of the round trip's mean."""
        decayed_s = self._peer_burst_s + (BURST_S - self._peer_burst_s) / 8
        self._peer_burst_s = max(decayed_s, duration_s)

    def acknowledge(self, body: Body) -> int:
        """Applies an ACK, and returns the number of bytes that it newly acknowledges."""
        highest = unwrap(body.next_block, NUMBER_BITS, self.next_number) - 1
        size = 0
        for block in list(self._blocks.values()):
            age = highest - block.number
            if 0 <= age < ACK_BITS and (body.arrived >> age) & 1:
                del self._blocks[block.number]
                size += sum(len(segment.data) for segment in block.segments)
                if block.attempts == 1 and not block.is_missing:
                    self._adaptation.note_success(block.mode)
        return size

    def note_last_header(self, header: tuple[int, int], now_s: float) -> None:
        """Takes the last header that the peer read, which serves as a negative ACK.

        Bursts arrive in order. So a block is missing if it was sent no later than that header and
        has not been acknowledged.
        """
        if header not in self._sent:
            return
        turn, ended_s = self._sent.pop(header)
        self._measure_round_trip(max(now_s - ended_s, 0))
        for block in self._blocks.values():
            if block.turn <= turn and not block.is_missing:
                block.is_missing = True
                # If the peer answers every failure at once, an earlier block probably lost its
                # header in a fade, which no MCS would cure.
                if block.attempts == 1 and (block.turn == turn or self._ack_wait_s):
                    self._adaptation.note_failure(block.mode)

    def abandon_blocks(self, floor: int, now_s: float) -> list[Segment]:
        """Removes the blocks that HARQ is unlikely to deliver, and returns their segments."""
        if not self._blocks:
            return []
        timeout_s = self._timeout_s()
        usable_bits = self._adaptation.mode.bits
        segments: list[Segment] = []
        has_timed_out = False
        for block in list(self._blocks.values()):
            is_late = not block.is_missing and now_s > block.ended_s + timeout_s
            # Once combined, n attempts are about as robust as one at 1/n of the rate.
            is_too_fast = block.mode.bits / (block.attempts + 1) > usable_bits
            is_hopeless = block.is_missing and (block.attempts == _MAX_ATTEMPTS or is_too_fast)
            if is_late or is_hopeless or block.segments[-1].end <= floor:
                segments += self.abandon(block)
                has_timed_out = has_timed_out or is_late
        if has_timed_out:
            self._backoff = min(2 * self._backoff, _MAX_BACKOFF)
        return segments

    def abandon(self, block: TransportBlock) -> list[Segment]:
        """Removes one block, and returns its segments."""
        return self._blocks.pop(block.number).segments

    def _timeout_s(self) -> float:
        if math.isnan(self.round_trip_s):
            timeout_s = _FIRST_TIMEOUT_S
        else:
            ack_delay_s = _ACK_DELAY_BURSTS * self._peer_burst_s
            timeout_s = self.round_trip_s + 4 * self._deviation_s + ack_delay_s
        return min((timeout_s + self._ack_wait_s) * self._backoff, MAX_ROUND_TRIP_S)

    def _measure_round_trip(self, sample_s: float) -> None:
        if math.isnan(self.round_trip_s):
            self.round_trip_s = sample_s
            self._deviation_s = sample_s / 2
        # An ACK that comes after an outage says nothing about the round trip.
        sample_s = min(sample_s, self._timeout_s())
        self._deviation_s += (abs(sample_s - self.round_trip_s) - self._deviation_s) / 4
        self.round_trip_s += (sample_s - self.round_trip_s) / 8
        self._backoff = 1


class ArqReceiver:
    """The fields of the next ACK, which `Body` describes."""

    def __init__(self) -> None:
        self.next_block = 0
        self.arrived = 0
        self.last_header: tuple[int, int] | None = None

    def note_arrival(self, sent_number: int, is_newest_pdu: bool) -> None:
        """Records a decoded block."""
        number = unwrap(sent_number, NUMBER_BITS, self.next_block)
        ahead = number + 1 - self.next_block
        if ahead > 0:
            self.next_block = number + 1
            self.arrived <<= min(ahead, ACK_BITS)
        elif is_newest_pdu:
            # The newest PDU always has the highest number, so our record is wrong. A forged
            # block causes that, as does an outage in which the peer's numbers wrapped round.
            self.next_block = number + 1
            self.arrived = 0
        self.arrived |= 1 << min(self.next_block - 1 - number, ACK_BITS)
        self.arrived &= (1 << ACK_BITS) - 1
