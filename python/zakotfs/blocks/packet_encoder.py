from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from ..arrays import Array
from ..coding.mcs import check_mcs
from ..errors import InputError, check_number
from ..waveform.burst import Burst
from ..waveform.encoder import BurstEncoder, check_numbering
from ..waveform.framing import as_packets
from ..waveform.modulator import DEFAULT_MCS
from ..waveform.packet import check_packet_length
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ..waveform.spans import MAX_SPAN_SLOTS
from ._plumbing.base import WORK_DONE, Block, Port, batch_slots
from ._plumbing.in_flight import InFlight
from ._plumbing.packet_queue import MAX_BYTES, PacketQueue, Parcel
from ._plumbing.pdus import pdu_bytes
from ._plumbing.tags import add_burst

_IN, _MCS, _WAKE = pmt.intern("in"), pmt.intern("mcs"), pmt.intern("wake")
_NO_SYMBOLS = np.empty((0, 0), np.complex64)


class packet_encoder(Block):
    """PDUs on `in` to QAM symbols, whole slots at a time, with a `burst` tag on each burst.

    In `burst_format` 2 a burst takes the packets that are waiting, as far as their slots fit
    `max_burst_s`; None is 16 slots. No packet waits for others.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        mcs: int = DEFAULT_MCS,
        burst_format: int = 1,
        max_burst_s: float | None = None,
    ) -> None:
        profile, self._mcs = load_profile(profile), check_mcs(mcs)
        self._encode, self._max_slots = BurstEncoder(profile, burst_format), MAX_SPAN_SLOTS
        if max_burst_s is not None:
            samples = check_number("max_burst_s", max_burst_s, 0, 10) * profile.sample_rate_hz
            self._max_slots = round(samples) // profile.slot_samples
        super().__init__([], [Port(np.complex64, self._slot_items())], batch_slots(profile))
        self._queue = PacketQueue()
        self._finishing = False
        self._counts = {"packets_sent": 0, "packets_rejected": 0, "packets_dropped": 0}
        self._next_block = 0
        self._in_hand: Parcel | None = None
        self.in_flight: InFlight | None = None
        self._burst, self._slot = Burst(0, 0, 0), 0
        self._pieces: Iterator[Array] = iter(())
        self._symbols = _NO_SYMBOLS
        for port, handler in ((_IN, self._on_pdu), (_MCS, self._on_mcs), (_WAKE, self._on_wake)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def set_mcs(self, mcs: int) -> None:
        """Applies from the next packet to be encoded."""
        self._mcs = check_mcs(mcs)

    def send(self, data: bytes, timeout_s: float | None = None) -> bool:
        """Queues a packet, waiting for room. False if there was none within `timeout_s`."""
        data = memoryview(data).tobytes()
        check_packet_length(len(data), self._encode.max_packet_bytes)
        return self._queue.put(data, timeout_s, on_first=self._wake)

    def send_burst(
        self,
        packets: Iterable[bytes],
        timeout_s: float | None = None,
        *,
        block: int | None = None,
        attempt: int = 0,
    ) -> bool:
        """As `send`, for the packets of one burst. The keywords are those of `modulate_burst`."""
        parcel = Parcel(as_packets(packets), block, attempt)
        if self._encode.burst_format == 1:
            if len(parcel.packets) > 1 or attempt:
                raise InputError("several packets in a burst, or a repeat, need burst_format=2")
            return self.send(parcel.packets[0], timeout_s)
        check_numbering(block or 0, attempt)
        return self._queue.put(parcel, timeout_s, on_first=self._wake)

    def finish(self) -> None:
        """Ends the stream once every queued packet has gone."""
        self._finishing = True
        self._wake()

    def stats(self) -> dict[str, int]:
        """`packets_sent`, `packets_rejected` (malformed) and `packets_dropped` (queue full)."""
        return dict(self._counts)

    def start(self) -> bool:
        """The bursts that a stop left in the buffers go again, or alone the one it cut short."""
        unsent = [self._in_hand] if self._in_hand and self._slot < self._burst.slots else []
        if self.in_flight:
            unsent = self.in_flight.reclaim()
        self._queue.put_back(unsent)
        self._counts["packets_sent"] -= sum(len(parcel.packets) for parcel in unsent)
        self._slot = self._burst.slots
        return super().start()

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (out,) = self.whole_units(inputs, outputs)
        finishing, done = self._finishing, 0
        while done < len(out) and (self._slot < self._burst.slots or self._next_burst()):
            offset = self.gateway.nitems_written(0) + done * out.shape[1]
            if self._slot == 0:
                add_burst(self, offset, self._burst)
            symbols = self._symbols if len(self._symbols) else next(self._pieces)
            count = min(len(symbols), len(out) - done)
            self._write(symbols[:count], out[done : done + count], offset)
            self._symbols, self._slot, done = symbols[count:], self._slot + count, done + count
        if finishing and not done:
            self._finishing = False
            if self.in_flight:
                self.in_flight.reclaim()  # the flowgraph goes on until they have left
            return WORK_DONE
        return self.advance(done)

    def _slot_items(self) -> int:
        return self._encode.layout.symbols

    def _write(self, symbols: Array, out: Array, offset: int) -> None:
        out[:] = symbols

    def _next_burst(self) -> bool:
        # The scheduler hands over messages only between calls, and not at all once a source ends.
        for _ in range(self.gateway.nmsgs(_IN)):
            self._on_pdu(self.gateway.delete_head_nowait(_IN))
        mcs = self._mcs
        while parcel := self._queue.take(self._encode.room(mcs, self._max_slots)):
            block = self._next_block if parcel.block is None else parcel.block
            self._next_block = block + 1
            try:
                self._burst, self._pieces = self._encode(parcel.packets, mcs, block, parcel.attempt)
            except InputError as error:
                if self._encode.burst_format == 1:
                    raise  # no packet would fit
                self._report("packets_rejected", str(error))
                continue
            self._symbols, self._slot = _NO_SYMBOLS, 0
            self._in_hand = parcel._replace(block=block)
            if self.in_flight:
                self.in_flight.encoded(self._in_hand)
            self._counts["packets_sent"] += len(parcel.packets)
            return True
        return False

    def _on_pdu(self, message: Any) -> None:
        if pmt.is_eof_object(message):
            self._finishing = True
            return
        try:
            if not self._queue.offer(pdu_bytes(message, self._encode.max_packet_bytes)):
                self._report("packets_dropped", f"{MAX_BYTES >> 20} MB are already waiting")
        except InputError as error:
            self._report("packets_rejected", str(error))

    def _report(self, counter: str, cause: str) -> None:
        self._counts[counter] += 1
        count = self._counts[counter]
        if count <= 10 or count.bit_count() == 1:
            self.logger.warn(f"PDU not sent ({count} so far): {cause}")

    def _on_mcs(self, message: Any) -> None:
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        try:
            is_number = pmt.is_integer(value) or pmt.is_real(value)
            self.set_mcs(pmt.to_python(value) if is_number else pmt.write_string(value)[:40])
        except InputError as error:
            self.logger.warn(f"MCS stays {self._mcs}: {error}")

    def _wake(self) -> None:
        self.to_basic_block()._post(_WAKE, pmt.PMT_T)

    def _on_wake(self, message: Any) -> None:
        """The message has done its job by waking the scheduler."""
