"""The first block of the transmit chain, which turns packets into coded QAM symbols."""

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
from ._plumbing.packet_queue import MAX_BYTES, BurstRequest, PacketQueue
from ._plumbing.pdus import pdu_bytes
from ._plumbing.tags import add_burst

_IN = pmt.intern("in")
_MCS = pmt.intern("mcs")
_WAKE = pmt.intern("wake")
_NO_SYMBOLS = np.empty((0, 0), np.complex64)
_MAX_BURST_LIMIT_S = 10
# So many lost PDUs are each logged. After that, a loss is logged when the count is a power of two.
_ALWAYS_LOGGED = 10


class packet_encoder(Block):
    """Turns the PDUs that arrive on `in` into LDPC-coded QAM symbols, in whole slots.

    The first symbol of each burst has a `burst` tag. The block has the same message ports and
    methods as `transmitter`.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param mcs: The index of the modulation and coding scheme.
    :param burst_format: Format 1 has one packet in a burst, and release 1.0 can read it. Format 2
        lets the packets that are waiting share a burst, and supports HARQ.
    :param max_burst_s: Packets share a burst as long as their slots fit in this time. None allows
        16 slots. No packet ever waits for others.

    Example::

        encoder = zakotfs.packet_encoder("narrow-15k", mcs=10, burst_format=2)
        graph.connect(encoder, zakotfs.dd_frame_source("narrow-15k"), precoder)
        encoder.send(b"Hello")
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        mcs: int = DEFAULT_MCS,
        burst_format: int = 1,
        max_burst_s: float | None = None,
    ) -> None:
        profile = load_profile(profile)
        self._encode = BurstEncoder(profile, burst_format)
        self.set_mcs(mcs)
        self._max_slots = MAX_SPAN_SLOTS
        if max_burst_s is not None:
            seconds = check_number("max_burst_s", max_burst_s, 0, _MAX_BURST_LIMIT_S)
            self._max_slots = round(seconds * profile.sample_rate_hz) // profile.slot_samples
        super().__init__([], [Port(np.complex64, self._slot_items())], batch_slots(profile))
        self._queue = PacketQueue()
        self._finishing = False
        self._counts = {"packets_sent": 0, "packets_rejected": 0, "packets_dropped": 0}
        self._next_block = 0
        self.in_flight: InFlight | None = None
        # The burst being encoded: its request, its next slot, and its symbols still to be written.
        self._request: BurstRequest | None = None
        self._burst = Burst(0, 0, 0)
        self._slot = 0
        self._pieces: Iterator[Array] = iter(())
        self._symbols = _NO_SYMBOLS
        for port, handler in ((_IN, self._on_pdu), (_MCS, self._on_mcs), (_WAKE, self._on_wake)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def set_mcs(self, mcs: int) -> None:
        """Changes the MCS, from the next burst to be encoded."""
        mcs = check_mcs(mcs)
        # This raises InputError if no burst format can state the MCS with this profile's pilots.
        self._encode.format_at(mcs)
        self._mcs = mcs

    def send(self, data: bytes, timeout_s: float | None = None) -> bool:
        """Queues a packet, waiting while 1 MB is queued. Returns False after `timeout_s`."""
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
        """Works like `send`, for packets that must share one burst. See `transmitter`."""
        request = BurstRequest(as_packets(packets), block, attempt)
        if self._encode.burst_format == 1:
            if len(request.packets) > 1 or attempt:
                raise InputError(
                    "several packets in one burst, or a HARQ retransmission, need burst_format=2"
                )
            return self.send(request.packets[0], timeout_s)
        check_numbering(block or 0, attempt)
        return self._queue.put(request, timeout_s, on_first=self._wake)

    def finish(self) -> None:
        """Ends the stream once every queued packet has been sent."""
        self._finishing = True
        self._wake()

    def stats(self) -> dict[str, int]:
        """Returns counts of `packets_sent`, `packets_rejected` and `packets_dropped`."""
        return dict(self._counts)

    def start(self) -> bool:
        # A restart empties GNU Radio's buffers. Inside a `transmitter`, every burst that was in
        # them is queued again. A separate encoder knows only of the burst that it was encoding.
        unsent = [self._request] if self._request and self._slot < self._burst.slots else []
        if self.in_flight:
            unsent = self.in_flight.reclaim()
        self._queue.put_back(unsent)
        self._counts["packets_sent"] -= sum(len(request.packets) for request in unsent)
        self._slot = self._burst.slots
        return super().start()

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (out,) = self.whole_units(inputs, outputs)
        finishing = self._finishing
        done = 0
        while done < len(out) and (self._slot < self._burst.slots or self._next_burst()):
            offset = self.gateway.nitems_written(0) + done * out.shape[1]
            if self._slot == 0:
                add_burst(self, offset, self._burst)
            symbols = self._symbols if len(self._symbols) else next(self._pieces)
            count = min(len(symbols), len(out) - done)
            self._write(symbols[:count], out[done : done + count], offset)
            self._symbols = symbols[count:]
            self._slot += count
            done += count
        if finishing and not done:
            self._finishing = False
            if self.in_flight:
                # The flowgraph runs on until these bursts have left, so none needs sending again.
                self.in_flight.reclaim()
            return WORK_DONE
        return self.advance(done)

    def _slot_items(self) -> int:
        """Returns the output items in one slot. A subclass that does more work overrides it."""
        return self._encode.layout.symbols

    def _write(self, symbols: Array, out: Array, offset: int) -> None:
        """Writes whole slots of symbols to `out`, which starts at `offset` in the stream."""
        out[:] = symbols

    def _next_burst(self) -> bool:
        """Starts to encode the next burst. Returns False if no packet is waiting."""
        # The scheduler hands over messages only between calls, and not at all once a source ends.
        for _ in range(self.gateway.nmsgs(_IN)):
            self._on_pdu(self.gateway.delete_head_nowait(_IN))
        mcs = self._mcs
        while request := self._queue.take(self._encode.room(mcs, self._max_slots)):
            block = self._next_block if request.block is None else request.block
            self._next_block = block + 1
            try:
                self._burst, self._pieces = self._encode(
                    request.packets, mcs, block, request.attempt
                )
            except InputError as error:
                if self._encode.burst_format == 1:
                    raise  # The profile and MCS leave no room for any packet.
                self._report("packets_rejected", str(error))
                continue
            self._symbols = _NO_SYMBOLS
            self._slot = 0
            self._request = request._replace(block=block)
            if self.in_flight:
                self.in_flight.add_encoded(self._request)
            self._counts["packets_sent"] += len(request.packets)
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
        if count <= _ALWAYS_LOGGED or count.bit_count() == 1:
            self.logger.warn(f"PDU not sent ({count} so far): {cause}")

    def _on_mcs(self, message: Any) -> None:
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        try:
            is_number = pmt.is_integer(value) or pmt.is_real(value)
            self.set_mcs(pmt.to_python(value) if is_number else pmt.write_string(value)[:40])
        except InputError as error:
            self.logger.warn(f"MCS stays {self._mcs}: {error}")

    def _wake(self) -> None:
        self.post_to_self(_WAKE, pmt.PMT_T)

    def _on_wake(self, message: Any) -> None:
        """Does nothing, because the message only serves to wake this block's thread."""
