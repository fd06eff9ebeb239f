"""Delivery within one session. It applies the peer's PDUs, and builds the next PDU to send.

A MAC calls `poll` whenever it may transmit to this peer. The order of priority is:

1. A HARQ retransmission, unless an ACK is due and the last burst was not itself a lone ACK. A
   retransmission repeats an old PDU, and so cannot carry a new ACK. Taking turns keeps either from
   starving the other.
2. A new transport block, which also carries the ACK.
3. A lone ACK, which also serves as the keep-alive.

While full bursts arrive and decode, only every second one gets an ACK, as with TCP's delayed ACKs.
TCP's own ACKs wait with it. Any other packet, and any failure, is answered at once.
"""

import math
from collections import Counter
from typing import NamedTuple

from .adaptation import AVERAGING_S, BURST_S, Adaptation, Mode
from .arq import HEADER_NUMBERS, ArqReceiver, ArqSender, TransportBlock
from .fair_queue import FairQueue
from .pdus import BODY_OVERHEAD, Body, Report, Segment, parse_body
from .session import SEAL_OVERHEAD, Opened, Session
from .stream import WINDOW_BYTES, Reassembler, Segmenter
from .timers import KEEP_ALIVE_S, LOST_S, MAX_GIVE_UP_S, SILENCE_S, STALL_S

# A burst's header has an 8-bit block number. Its top bit is the sender's side, which tells a
# station's own echo from the peer's bursts. The other bits are 0 to 63 for a transport block, 64
# for a lone ACK, and 127 for a hello.
SIDE_WEIGHT = 128
_ACK_BLOCK = HEADER_NUMBERS
HELLO_BLOCK = SIDE_WEIGHT - 1

# An SNR jump of more than 8 dB resets the average. Flat Rayleigh fading, the worst case, scatters
# the SNR with a standard deviation of 5.6 dB, and this is about 1.5 times that.
_SNR_JUMP_DB = 8
# A stall needs this many attempts without an ACK, so that one lost packet is not taken for one. A
# channel that loses half of its bursts does that by chance once in 2^8 times.
_STALL_ATTEMPTS = 8
# An ACK is delayed only after a burst of about the usual full length. A shorter one shows that the
# peer's queue is empty, and waiting for another longer one could outlast the peer's timeout.
_LEAST_FULL_S = 0.9 * BURST_S
_MOST_FULL_S = 1.3 * BURST_S
# It waits this long for the next burst, which covers the longest of those and one step.
_ACK_DELAY_S = 1.5 * BURST_S


class Transmission(NamedTuple):
    """One burst to send. `block` and `attempt` go into its header."""

    pdu: bytes
    mode: Mode
    block: int
    attempt: int = 0
    # A scheduled MAC gives the time at which the burst must start, on the clock of `now_s`.
    start_s: float | None = None


class Reception(NamedTuple):
    """One burst whose header was read."""

    # This is None if the burst did not decode, or if an earlier attempt had decoded.
    pdu: bytes | None
    block: int
    attempt: int
    measured: Report
    duration_s: float
    # This is the time of the burst's first sample, on the same clock as `now_s`.
    start_s: float = math.nan


class Connection:
    """The ARQ and the channel reports for one session. It adds its events to `counts`."""

    def __init__(
        self,
        session: Session,
        queue: FairQueue,
        adaptation: Adaptation,
        give_up_s: float,
        counts: Counter[str],
    ) -> None:
        self.session = session
        self._adaptation = adaptation
        self._counts = counts
        self._segmenter = Segmenter(queue, give_up_s)
        self._reassembler = Reassembler()
        self._sender = ArqSender(adaptation)
        self._receiver = ArqReceiver()
        self._owes_ack = False
        self._ack_delayed_until_s = -math.inf
        self._was_lone_ack = False
        self._ack_sent_s = -math.inf
        # `measured` is our report on the peer's bursts, and `reported` is its report on ours.
        self.measured: Report | None = None
        self.reported: Report | None = None
        self._averaged_s = 0.0
        self._measured_s = -math.inf
        # These are the times of the peer's first PDU, of its newest, and of its newest report.
        self._confirmed_s = math.inf
        self._received_s = -math.inf
        self._reported_s = -math.inf
        # These describe the attempts that were made since the last ACK of new data.
        self._unanswered_attempts = 0
        self._unanswered_since_s = math.inf
        self._is_inconsistent = False

    @property
    def round_trip_s(self) -> float:
        return self._sender.round_trip_s

    def is_receiving(self, now_s: float) -> bool:
        """Returns whether the peer's PDUs are arriving."""
        return now_s - self._received_s < LOST_S

    def is_two_way(self, now_s: float, within_s: float = LOST_S) -> bool:
        """Returns whether the peer has lately reported that our bursts arrive too."""
        return now_s - self._reported_s < within_s

    def is_one_way(self, now_s: float) -> bool:
        """Returns whether the peer's PDUs arrive, but have long had no report on our bursts."""
        return self.is_receiving(now_s) and self.outage_s(self._received_s) > SILENCE_S

    def outage_s(self, now_s: float) -> float:
        """Returns the time since the session last worked both ways, or else since its first PDU."""
        return max(now_s - max(self._reported_s, self._confirmed_s), 0.0)

    def is_stalled(self, now_s: float) -> bool:
        """Returns whether data keeps going without an ACK, although the peer is responding."""
        is_long = now_s - self._unanswered_since_s > STALL_S
        return is_long and self._unanswered_attempts >= _STALL_ATTEMPTS

    def is_broken(self, now_s: float) -> bool:
        """Returns whether the session should end, so that a new one can take its place."""
        is_expired = self.outage_s(now_s) > MAX_GIVE_UP_S
        return self._is_inconsistent or is_expired or self.is_stalled(now_s)

    def receive(self, reception: Reception, now_s: float) -> list[bytes] | None:
        """Returns the packets that a burst completes, or None without a new PDU of this session."""
        side, block = divmod(reception.block, SIDE_WEIGHT)
        is_echo = side == self.session.side
        if reception.pdu is None:
            if not is_echo and block <= _ACK_BLOCK:
                self._note_burst(reception, now_s)
            return None
        opened = self._open(reception.pdu)
        body = parse_body(opened.body) if opened else None
        if not (opened and body):
            if not is_echo:
                self._counts["frames_refused"] += 1
            return None
        self._note_burst(reception, now_s)
        self._apply_ack(body)
        if body.reads_256qam:
            self._adaptation.peer_reads_256qam = True
        if opened.is_newest:
            self._confirmed_s = min(self._confirmed_s, now_s)
            self._received_s = now_s
            # A floor never falls. If this one has, a forged PDU has made us skip genuine data.
            if self._reassembler.has_passed(body.floor):
                self._is_inconsistent = True
            # A HARQ retransmission carries the feedback of its first attempt, which is stale.
            if reception.attempt == 0:
                self._apply_feedback(body, now_s)
        if body.segments:
            self._sender.note_peer_burst(reception.duration_s)
            if self._reassembler.add(body.segments):
                self._receiver.note_arrival(body.number, opened.is_newest)
        return self._reassembler.packets(body.floor)

    def poll(self, now_s: float) -> Transmission | None:
        """Returns the next burst to send, if any."""
        acknowledged = self._run_timers(now_s)
        is_ack_due = self._owes_ack or now_s - self._ack_sent_s >= KEEP_ALIVE_S
        if self._may_send_data(now_s):
            missing = self._sender.next_retransmission()
            if not missing and self._delays_ack(now_s):
                return None
            if missing and is_ack_due and not self._was_lone_ack:
                return self.lone_ack(now_s)
            block = missing or self._new_block(acknowledged, now_s)
            if block:
                return self._attempt(block, now_s)
        return self.lone_ack(now_s) if is_ack_due else None

    def lone_ack(self, now_s: float) -> Transmission:
        """Returns a burst that has the ACK and the channel report, but no data."""
        self._was_lone_ack = True
        pdu = self._build_pdu([], now_s)
        number = self.session.side * SIDE_WEIGHT + _ACK_BLOCK
        mode = self._adaptation.robust_mode(len(pdu))
        self._adaptation.note_sent(mode, len(pdu))
        return Transmission(pdu, mode, number)

    def _delays_ack(self, now_s: float) -> bool:
        return self._owes_ack and now_s < self._ack_delayed_until_s and self._segmenter.can_wait

    def _may_send_data(self, now_s: float) -> bool:
        return self.is_receiving(now_s) and self.outage_s(now_s) < LOST_S

    def _run_timers(self, now_s: float) -> int:
        """Expires reports, packets and blocks. Returns the offset up to which data has arrived."""
        if now_s - self._received_s > SILENCE_S:
            self._adaptation.update(None)
        if now_s - self._measured_s > SILENCE_S:
            self.measured = None
        if not self._may_send_data(now_s):
            self._reset_stall()
        segmenter = self._segmenter
        acknowledged = int(min(self._sender.first_unacknowledged, segmenter.first_unsent))
        self._counts["packets_given_up"] += segmenter.advance_floor(acknowledged, now_s)
        segmenter.put_back(self._sender.abandon_blocks(segmenter.floor, now_s))
        return acknowledged

    def _new_block(self, acknowledged: int, now_s: float) -> TransportBlock | None:
        if not self._sender.has_room:
            return None
        room = self._adaptation.full_pdu_bytes() - SEAL_OVERHEAD - BODY_OVERHEAD
        segments = self._segmenter.take(room, acknowledged + WINDOW_BYTES, now_s)
        if not segments:
            return None
        pdu = self._build_pdu(segments, now_s)
        return self._sender.add(pdu, self._adaptation.data_mode(len(pdu)), segments)

    def _attempt(self, block: TransportBlock, now_s: float) -> Transmission:
        attempt = self._sender.note_sent(block, now_s)
        self._counts["blocks" if attempt == 0 else "repeats"] += 1
        self._was_lone_ack = False
        self._unanswered_attempts += 1
        self._unanswered_since_s = min(self._unanswered_since_s, now_s)
        number = self.session.side * SIDE_WEIGHT + block.number % HEADER_NUMBERS
        self._adaptation.note_sent(block.mode, len(block.pdu))
        return Transmission(block.pdu, block.mode, number, attempt)

    def _build_pdu(self, segments: list[Segment], now_s: float) -> bytes:
        self._owes_ack = False
        self._ack_sent_s = now_s
        body = Body(
            next_block=self._receiver.next_block,
            arrived=self._receiver.arrived,
            last_header=self._receiver.last_header,
            # Headers alone may be another link's, so they do not show that we receive the peer.
            report=self.measured if self.is_receiving(now_s) else None,
            floor=self._segmenter.floor,
            number=self._sender.next_number,
            segments=tuple(segments),
            reads_256qam=True,
        )
        return self._seal(body.pack(), now_s)

    def _seal(self, body: bytes, now_s: float) -> bytes:
        return self.session.seal(body)

    def _open(self, pdu: bytes) -> Opened | None:
        return self.session.open(pdu)

    def _apply_ack(self, body: Body) -> None:
        size = self._sender.acknowledge(body)
        self._counts["bytes_acknowledged"] += size
        if size:
            self._reset_stall()

    def _apply_feedback(self, body: Body, now_s: float) -> None:
        self.reported = body.report
        self._adaptation.update(body.report)
        if body.report:
            self._reported_s = now_s
        if body.last_header:
            self._sender.note_last_header(body.last_header, now_s)

    def _reset_stall(self) -> None:
        self._unanswered_attempts = 0
        self._unanswered_since_s = math.inf

    def _note_burst(self, reception: Reception, now_s: float) -> None:
        """Records a header for the next ACK, and averages the measurements by their durations."""
        block = reception.block % SIDE_WEIGHT
        if block < _ACK_BLOCK:
            self._receiver.last_header = block, reception.attempt
            is_routine = reception.pdu is not None and reception.attempt == 0
            is_full = _LEAST_FULL_S <= reception.duration_s <= _MOST_FULL_S
            may_wait = is_routine and is_full and not self._owes_ack
            self._ack_delayed_until_s = now_s + _ACK_DELAY_S if may_wait else -math.inf
            self._owes_ack = True
        new = reception.measured
        old = self.measured
        if not old or abs(new.snr_db - old.snr_db) > _SNR_JUMP_DB:
            old = new
            self._averaged_s = 0.0
        self._averaged_s = min(self._averaged_s + reception.duration_s, AVERAGING_S)
        weight = min(reception.duration_s / self._averaged_s, 1)
        self.measured = Report._make(a + weight * (b - a) for a, b in zip(old, new, strict=True))
        self._measured_s = now_s
