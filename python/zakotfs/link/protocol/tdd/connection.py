"""A session's delivery when its bursts must fit the air time that the schedule gives them."""

import math
from collections import Counter

from ....coding.mcs import MAX_MCS
from ..adaptation import Adaptation, Mode
from ..arq import HEADER_NUMBERS, ArqSender, TransportBlock
from ..connection import SIDE_WEIGHT, Connection, Reception, Transmission
from ..fair_queue import FairQueue
from ..pdus import SEGMENT_OVERHEAD
from ..session import Opened, Session
from ..stream import WINDOW_BYTES
from .air_time import ACK_BYTES, ROUNDING_S, AirTime
from .messages import DATA_NUMBERS, NUMBERS_PER_SEAT, REQUEST_BYTES, Request, parse_request

# The window stays under the count of header numbers, so that no number is used twice within it.
_WINDOW_BLOCKS = 24
# If an ACK is lost, the next one comes a cycle later. This is two cycles of a loaded link.
_ACK_WAIT_S = 0.08
# A burst that has room for less data than this is not worth its preamble.
_LEAST_DATA_BYTES = 32
# At the lowest MCSs a burst may last this many full ones, so that its overhead stays small.
_LONGEST_BURSTS = 3
# Only a full burst is sure of a turn. If a longer one has waited this long to be retransmitted,
# which is the longest cycle, its data goes into new blocks.
_RETRANSMISSION_WAIT_S = 0.25
# A sender that had data within this time keeps asking for room for a small packet, such as an
# IPv6 ping of 104 bytes. So pings at the usual interval of 1 s never wait for a request's answer.
ACTIVE_S = 1.5
_SMALL_PDU_BYTES = ACK_BYTES + SEGMENT_OVERHEAD + 112
# An idle sender asks for that room too, if it takes no more than this share of a full burst.
_IDLE_SHARE = 0.3
# A request is answered a cycle or two later. So beside its backlog, a sender asks for room for
# this many times the data of its recent turns, which it forgets with this time constant. Both
# were chosen by trial, as the least with which TCP fills the link.
_FORECAST = 1.5
_FORECAST_S = 0.15

# A beacon or a lone ACK is too short to average over fades. Its MCS has a Shannon limit this far
# under the SNR, which is 6 dB more margin than data gets in fading.
_CONTROL_MARGIN_DB = 13
# Above MCS 10 the header is no shorter, and so such a burst would save little more time.
_MAX_CONTROL_MCS = 10


class TddConnection(Connection):
    """One end of the session between the hub and the station in `seat`.

    Attributes:
        floor: A station's requests ask for at least this much, and state its reaction time.
        request: At the hub, the request in the PDU that `receive` has just taken, if it is fresh.
    """

    def __init__(
        self,
        session: Session,
        queue: FairQueue,
        adaptation: Adaptation,
        give_up_s: float,
        counts: Counter[str],
        air: AirTime,
        seat: int,
        is_hub: bool,
    ) -> None:
        super().__init__(session, queue, adaptation, give_up_s, counts)
        self._sender = ArqSender(adaptation, DATA_NUMBERS, _WINDOW_BLOCKS, _ACK_WAIT_S)
        adaptation.peer_reads_256qam = True
        self._queue = queue
        self._air = air
        self._first_number = seat * NUMBERS_PER_SEAT
        self._is_hub = is_hub
        self.floor = Request(0.0, 0.0)
        self.request: Request | None = None
        self._was_retransmission = False
        # These are the data of the present turn, the recent peak of that, and the peak's time.
        self._turn_bytes = 0
        self._peak_bytes = 0.0
        self._peak_s = 0.0
        self._data_sent_s = -math.inf

    @property
    def reported_once(self) -> bool:
        """Whether the session has ever worked in both directions."""
        return self._reported_s > -math.inf

    def receive(self, reception: Reception, now_s: float) -> list[bytes] | None:
        number = reception.block - self._first_number
        if not 0 <= number <= DATA_NUMBERS:
            return None
        self.request = None
        # The base class expects the numbering of the two-frequency link.
        block = HEADER_NUMBERS if number == DATA_NUMBERS else number
        block += (1 - self.session.side) * SIDE_WEIGHT
        packets = super().receive(reception._replace(block=block), now_s)
        if reception.attempt:
            self.request = None
        return packets

    def begin_turn(self) -> None:
        """Marks the start of a grant or of a cycle's downlink, by which demand is forecast."""
        self._turn_bytes = 0

    def next_burst(self, now_s: float, room_s: float, keep_alive_s: float) -> Transmission | None:
        """Returns a burst that lasts no longer than `room_s`, if there is anything to send.

        A HARQ retransmission cannot carry a new ACK or request, so it takes turns with new PDUs.
        """
        acknowledged = self._run_timers(now_s)
        is_ack_due = self._owes_ack or now_s - self._ack_sent_s >= keep_alive_s
        if self._may_send_data(now_s):
            block = self._sender.next_retransmission()
            if block and self._is_stranded(block, now_s):
                self._segmenter.put_back(self._sender.abandon(block))
                block = None
            is_new_pdu_due = is_ack_due and self._was_retransmission
            if not block or is_new_pdu_due or self._block_s(block) > room_s + ROUNDING_S:
                block = self._fitting_block(acknowledged, now_s, room_s)
            if block:
                sent = self._attempt(block, now_s)
                self._was_retransmission = sent.attempt > 0
                return sent._replace(block=self._first_number + block.number % DATA_NUMBERS)
        return self._fitting_ack(now_s, room_s) if is_ack_due else None

    def has_data(self, now_s: float) -> bool:
        is_waiting = self._backlog_bytes() or self._sender.next_retransmission()
        return bool(is_waiting) and self._may_send_data(now_s)

    def demand(self, now_s: float) -> Request:
        """Returns the air time that this end wants in its next turn."""
        air = self._air
        small_s = air.duration_s(self._data_mode(_SMALL_PDU_BYTES, math.inf), _SMALL_PDU_BYTES)
        ack_s = self.ack_s()
        if not (self.has_data(now_s) or now_s - self._data_sent_s < ACTIVE_S):
            is_cheap = small_s <= _IDLE_SHARE * air.full_s
            return Request(max(small_s, ack_s) if is_cheap else ack_s, 0.0)
        size = self._backlog_bytes() + round(_FORECAST * self._recent_bytes(now_s))
        full_bytes = air.capacity(self._adaptation.mode, air.full_s) - ACK_BYTES
        full_bursts, rest = divmod(size, max(full_bytes, 1))
        rest += ACK_BYTES + SEGMENT_OVERHEAD
        wanted_s = full_bursts * air.full_s + air.duration_s(self._data_mode(rest, math.inf), rest)
        least_s = max(min(small_s, air.full_s), ack_s)
        missing = self._sender.next_retransmission()
        if missing:
            wanted_s += self._block_s(missing)
            least_s = max(least_s, self._block_s(missing))
        return Request(max(wanted_s, least_s), least_s)

    def control_mode(self) -> Mode:
        """Returns the mode that the peer receives reliably even in a short burst."""
        mode = self._adaptation.mode
        if not self.reported:
            return self._air.safest
        bits = math.log2(1 + 10 ** ((self.reported.snr_db - _CONTROL_MARGIN_DB) / 10))
        return _within(mode._replace(mcs=min(mode.mcs, _MAX_CONTROL_MCS)), min(bits, mode.bits / 2))

    def ack_s(self) -> float:
        """Returns the duration of a lone ACK."""
        return self._air.duration_s(self.control_mode(), ACK_BYTES)

    def _fitting_block(
        self, acknowledged: int, now_s: float, room_s: float
    ) -> TransportBlock | None:
        air = self._air
        backlog = self._backlog_bytes()
        if not (backlog and self._sender.has_room):
            return None
        mode = self._adaptation.mode
        usual_s = air.duration_s(mode, self._adaptation.full_pdu_bytes())
        limit_s = min(room_s, max(usual_s, air.full_s), _LONGEST_BURSTS * air.full_s)
        # Two equal bursts waste less than a full one and a remnant that is too short to use.
        if limit_s < room_s < 2 * limit_s and backlog > air.capacity(mode, limit_s):
            limit_s = room_s / 2
        room = air.capacity(mode, limit_s) - ACK_BYTES
        if room < _LEAST_DATA_BYTES:
            return None
        segments = self._segmenter.take(room, acknowledged + WINDOW_BYTES, now_s)
        if not segments:
            return None
        self._turn_bytes += sum(len(segment.data) for segment in segments)
        self._peak_bytes = max(self._recent_bytes(now_s), self._turn_bytes)
        self._peak_s = self._data_sent_s = now_s
        pdu = self._build_pdu(segments, now_s)
        return self._sender.add(pdu, self._data_mode(len(pdu), limit_s), segments)

    def _fitting_ack(self, now_s: float, room_s: float) -> Transmission | None:
        """A station uses a higher MCS than it would like if its grant is short, to ask for more."""
        wanted = self.control_mode()
        highest = wanted.mcs if self._is_hub else MAX_MCS
        mode = self._lowest_fitting(wanted, highest, ACK_BYTES, room_s)
        if not mode:
            return None
        self._was_retransmission = False
        pdu = self._build_pdu([], now_s)
        self._adaptation.note_sent(mode, len(pdu))
        return Transmission(pdu, mode, self._first_number + DATA_NUMBERS)

    def _data_mode(self, pdu_bytes: int, limit_s: float) -> Mode:
        """A short PDU gets a lower MCS, but not so low as to take over twice its time."""
        full = self._adaptation.mode
        robust = self._adaptation.data_mode(pdu_bytes)
        half_s = self._air.duration_s(_within(full, full.bits / 2), pdu_bytes)
        return self._lowest_fitting(robust, full.mcs, pdu_bytes, min(limit_s, half_s)) or full

    def _lowest_fitting(self, lowest: Mode, highest: int, size: int, limit_s: float) -> Mode | None:
        for mcs in range(lowest.mcs, highest + 1):
            mode = Mode(mcs, lowest.slot_format)
            if self._air.duration_s(mode, size) <= limit_s + ROUNDING_S:
                return mode
        return None

    def _is_stranded(self, block: TransportBlock, now_s: float) -> bool:
        is_old = now_s - block.ended_s > self.round_trip_s + _RETRANSMISSION_WAIT_S
        return is_old and self._block_s(block) > self._air.full_s

    def _block_s(self, block: TransportBlock) -> float:
        return self._air.duration_s(block.mode, len(block.pdu))

    def _backlog_bytes(self) -> int:
        return self._queue.size + self._segmenter.unsent_bytes

    def _recent_bytes(self, now_s: float) -> float:
        return self._peak_bytes * math.exp(min(self._peak_s - now_s, 0) / _FORECAST_S)

    def _seal(self, body: bytes, now_s: float) -> bytes:
        if self._is_hub:
            return self.session.seal(body)
        request = Request._make(map(max, self.demand(now_s), self.floor))
        return self.session.seal(request.pack() + body)

    def _open(self, pdu: bytes) -> Opened | None:
        opened = self.session.open(pdu)
        if not (opened and self._is_hub):
            return opened
        if opened.is_newest:
            self.request = parse_request(opened.body)
        return opened._replace(body=opened.body[REQUEST_BYTES:])


def _within(highest: Mode, bits: float) -> Mode:
    """Returns the highest mode up to `highest` with at most `bits` in a symbol, or else MCS 0."""
    mcs = highest.mcs
    while mcs > 0 and Mode(mcs, highest.slot_format).bits > bits:
        mcs -= 1
    return Mode(mcs, highest.slot_format)
