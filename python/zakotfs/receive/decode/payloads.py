"""Decoders for the payload of one burst, one for each burst format."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ... import _kernels
from ...arrays import Array
from ...waveform.burst import Burst, plan_of
from ...waveform.header import Header
from ...waveform.packet import Codecs, join_packet
from ...waveform.spans import POINTER_BYTES, Span, scrambling_seed
from ..slot_receiver import SoftSlots
from .retries import Retries, SlotRows
from .soft_buffer import SoftBuffer, SpanState

_NO_SOFT_BITS = np.empty(0, np.int8)
# These say what the codec does with a span's other code blocks once one has failed.
_DECODE_REST = _kernels.AfterFailure.DECODE_REST
_STORE_REST = _kernels.AfterFailure.STORE_REST
_STOP = _kernels.AfterFailure.STOP


class Payload(Protocol):
    """Decodes one burst's slots as they arrive."""

    burst: Burst

    @property
    def missing(self) -> int:
        """A lower bound on the number of packets that have not been delivered."""

    @property
    def is_over(self) -> bool:
        """Whether the remaining slots can deliver nothing more."""

    def add(self, soft: SoftSlots, rows: range, first: int) -> list[bytes]:
        """Returns the packets that the slots `rows` complete. They start at the slot `first`."""


class Format1Payload:
    """A format-1 burst carries one packet, which needs the transport block of every slot."""

    def __init__(self, burst: Burst, codecs: Codecs, retries: Retries) -> None:
        self.burst = burst
        self.missing = 1
        self.is_over = False
        self._codec = codecs[burst.mcs]
        self._retries = retries
        self._parts: list[bytes] = []

    def add(self, soft: SoftSlots, rows: range, first: int) -> list[bytes]:
        part = slice(rows.start, rows.stop)
        blocks, passed = self._codec.decode(soft.symbols[part], soft.variance[part], first)
        for index, is_ok in enumerate(passed.tolist()):
            if not (is_ok or self._recover(soft, rows[index], first + index, blocks[index])):
                self.is_over = True
                return []
        self._parts.append(blocks.tobytes())
        if first + len(rows) < self.burst.slots:
            return []
        packet = join_packet(b"".join(self._parts), self.burst.length)
        if packet is None:
            return []
        self.missing = 0
        return [packet]

    def _recover(self, soft: SoftSlots, row: int, slot: int, out: Array) -> bool:
        """Tries again to decode one slot's transport block into `out`."""
        rows = slice(row, row + 1)

        def decode_hard() -> bool:
            blocks, passed = self._codec.decode(soft.symbols[rows], soft.variance[rows], slot)
            out[:] = blocks[0]
            return bool(passed[0])

        if self._retries.refine([(soft, row)], decode_hard):
            return True
        if not self._retries.may_iterate():
            return False
        mean = np.empty_like(soft.symbols[row])
        variance = np.empty_like(soft.variance[row])

        def decode(symbols: Array, noise: Array) -> bool:
            out[:], is_ok, mean[:], variance[:] = self._codec.decode_soft(symbols, noise, slot)
            return is_ok

        if decode(soft.symbols[row], soft.variance[row]):
            return True
        needed_bits = 8 * len(out) / len(mean)
        return self._retries.iterate([(soft, row)], decode, (mean, variance), needed_bits)


class Format2Payload:
    """A format-2 burst is one HARQ transmission of a transport block, decoded span by span.

    `is_all_or_nothing` says that a part of the payload is of no use without the rest.
    """

    def __init__(
        self,
        burst: Burst,
        header: Header,
        span_codec: Callable[[Span, int, int], Any],
        soft_buffer: SoftBuffer,
        retries: Retries,
        is_all_or_nothing: bool,
    ) -> None:
        self.burst = burst
        self._is_all_or_nothing = is_all_or_nothing
        self._header = header
        self._span_codec = span_codec
        self._soft_buffer = soft_buffer
        self._retries = retries
        self._spans = plan_of(header).spans
        self._transport_block = soft_buffer.open(header)
        self._corrupt_packets = 0
        # These describe the span that is being received: its index, the offset of its first byte
        # in the transport block, and its slots so far.
        self._span_index = 0
        self._span_offset = 0
        self._slots: SlotRows = []

    @property
    def is_over(self) -> bool:
        return self._transport_block.deframer is None

    @property
    def missing(self) -> int:
        # A lost code block does not say how many packets it held, so it counts as at least one.
        deframer = self._transport_block.deframer
        return self._corrupt_packets + (max(deframer.waiting, 1) if deframer else 0)

    def add(self, soft: SoftSlots, rows: range, first: int) -> list[bytes]:
        block = self._transport_block
        packets = []
        for row in rows:
            self._slots.append((soft, row))
            span = self._spans[self._span_index]
            if block.deframer is None or len(self._slots) < span.slots:
                continue
            if not block.is_decoded[self._span_index]:
                for index, message in self._decode(span):
                    block.deframer.add(self._span_offset + index * span.block_bytes, message)
                found, corrupt = block.deframer.packets()
                packets += found
                self._corrupt_packets += corrupt
            self._span_index += 1
            self._span_offset += span.size
            self._slots = []
            if all(block.is_decoded):
                self._soft_buffer.finish(block)
                break
        return packets

    def _decode(self, span: Span) -> list[tuple[int, bytes]]:
        """Returns the index and bytes of each code block that this transmission newly decodes."""
        version = self._header.redundancy_version
        codec = self._span_codec(span, self._header.mcs, version)
        state = self._soft_buffer.take(self._transport_block, self._span_index) or SpanState(
            status=np.zeros(span.blocks, np.uint8),
            messages=np.empty((span.blocks, POINTER_BYTES + span.block_bytes), np.uint8),
            soft=_NO_SOFT_BITS,
        )
        was_decoded = state.status > 0
        earlier_llrs = state.soft
        state.status[:] = was_decoded
        state.soft = np.empty((span.blocks, codec.soft_bits), np.int8)
        # Empty arrays tell the codec not to compute posteriors, which only turbo passes need.
        size = span.symbols if self._retries.needs_beliefs else 0
        beliefs = np.empty(size, np.complex64), np.empty(size, np.float32)
        settings = scrambling_seed(self._span_index, version), _kernels.DEFAULT_MAX_ITERATIONS

        # Earlier transmissions supply an unknown part of the information. A short last slot may be
        # padded, so the rate is counted from the span and not from the MCS.
        needed_bits = 0 if earlier_llrs.size else 8 * span.size / span.symbols

        def decode(symbols: Array, variance: Array, after_failure: Any = _DECODE_REST) -> bool:
            progress = state.status, state.messages, earlier_llrs, state.soft
            return bool(
                codec.decode(symbols, variance, *settings, *progress, *beliefs, after_failure)
            )

        def decode_slots() -> bool:
            symbols = np.concatenate([soft.symbols[row] for soft, row in self._slots])
            variance = np.concatenate([soft.variance[row] for soft, row in self._slots])
            if self._retries.can_refine(self._slots):
                return decode(symbols, variance, _STOP)
            # Without turbo passes, a failure now means that the span must be sent again.
            is_lost = self._is_all_or_nothing and not size
            return decode(symbols, variance, _STORE_REST if is_lost else _DECODE_REST)

        if (
            decode_slots()
            or self._retries.refine(self._slots, decode_slots)
            or self._retries.iterate(self._slots, decode, beliefs, needed_bits)
        ):
            self._transport_block.is_decoded[self._span_index] = True
        else:
            self._soft_buffer.keep(self._transport_block, self._span_index, state)
        fresh = np.flatnonzero((state.status > 0) & ~was_decoded).tolist()
        return [(index, state.messages[index].tobytes()) for index in fresh]
