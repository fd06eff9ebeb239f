"""The second half of the one receive chain: from soft symbols to packets."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ...arrays import Array
from ...waveform.burst import Burst, plan_of
from ...waveform.header import Header
from ...waveform.packet import Codecs, join_packet
from ...waveform.spans import POINTER_BYTES, Span, scrambling_seed, span_codec
from ..equalize.turbo import TurboEqualizer
from ..pacing import Pacer
from ..schedule import Segment
from ..slot_receiver import SlotReceiver, SoftSlots
from ..tally import Tally
from .soft_buffer import SoftBuffer, SpanState

_NO_SOFT_BITS = np.empty(0, np.int8)


class Packet(NamedTuple):
    """`metadata` has `snr_db`, `cfo_hz`, `doppler_spread_hz`, `mcs` and `sample`."""

    data: bytes
    metadata: dict[str, Any]


class PacketDecoder:
    """With `turbo`, what fails its CRC goes through `receiver` again, in the caller's thread."""

    def __init__(self, receiver: SlotReceiver, turbo: bool, pacer: Pacer) -> None:
        self.receiver, self.turbo, self.pacer = receiver, turbo, pacer
        self.slot_codecs = Codecs(receiver.profile)
        self.span_codec = functools.lru_cache(maxsize=4)(span_codec)
        self.soft_buffer = SoftBuffer()
        self._ok = self._failed = 0
        self._open: _Format1 | _Format2 | None = None
        self._tally = Tally(receiver.profile, receiver.antennas)
        self.is_decoded = False
        self.findings: dict[str, float] = {}
        self.snrs = {"snr_db": math.nan}  # of the last burst, decoded or not

    def stats(self) -> dict[str, int]:
        return {"packets_ok": self._ok, "packets_failed": self._failed} | self.pacer.stats()

    def abandon(self) -> None:
        """Ends the current burst, and counts the packets that it did not deliver as failed."""
        if self._open:
            self._failed += self._open.missing
            if self._tally.slots:
                self._summary(self._open.burst)
        self._open = None

    def __call__(self, soft: SoftSlots) -> list[Packet]:
        """Returns the packets that these slots complete."""
        return [packet for _, _, packets in self.decode_segments(soft) for packet in packets]

    def decode_segments(self, soft: SoftSlots) -> Iterator[tuple[Segment, range, list[Packet]]]:
        """Decodes each segment in turn, and yields it with its rows in `soft` and its packets."""
        start = 0
        for segment in soft.run.segments:
            rows = range(start, start + segment.slots)
            start = rows.stop
            yield segment, rows, self._decode_segment(soft, segment, rows)

    def _decode_segment(self, soft: SoftSlots, segment: Segment, rows: range) -> list[Packet]:
        burst, first, slots = segment
        if burst and first == 0:
            self.abandon()
            self._open = (
                _Format2(self, burst, burst.header) if burst.header else _Format1(self, burst)
            )
        if not (burst and self._open and self._open.burst is burst):
            return []
        self._tally.add(soft, rows)
        packets = []
        if payloads := self._open.add(soft, rows, first):
            metadata = self._metadata(burst)
            packets = [Packet(data, dict(metadata)) for data in payloads]
            self._ok += len(packets)
        self.is_decoded = self._open.missing == 0
        if first + slots == burst.slots or self._open.is_hopeless:
            self.abandon()
        return packets

    def _summary(self, burst: Burst) -> dict[str, float]:
        """Returns the measurements and findings of the slots since the previous summary."""
        measured, self.findings = self._tally.summarise(burst)
        self._tally = Tally(self.receiver.profile, self.receiver.antennas)
        self.snrs = {key: value for key, value in measured.items() if key.endswith("snr_db")}
        return measured | self.findings

    def _metadata(self, burst: Burst) -> dict[str, Any]:
        metadata = {**self._summary(burst), "mcs": burst.mcs, "sample": burst.sample}
        if header := burst.header:
            metadata |= {"block": header.block, "attempt": header.attempt}
        return metadata

    def finish(self, slots: list[tuple[SoftSlots, int]], decode: Callable[[], bool]) -> bool:
        """Takes the equalizer further on the slots of a word that failed, until that decodes."""
        while sum(self.receiver.finish(*slot) for slot in slots):
            if decode():
                return True
        return False

    def iterate(
        self,
        slots: list[tuple[SoftSlots, int]],
        decode: Callable[[Array, Array], bool],
        beliefs: tuple[Array, Array],
    ) -> bool:
        """Turbo passes over the slots of a word that failed. `decode` updates `beliefs`."""
        turbo = None
        while self.turbo and self.pacer.may_iterate():
            turbo = turbo or TurboEqualizer(self.receiver, slots)
            if not turbo.improve(*beliefs):
                break
            if decode(*turbo.soft):
                return True
        return False


class _Format1:
    """One packet, which needs the transport block of every slot."""

    def __init__(self, decoder: PacketDecoder, burst: Burst) -> None:
        self._decoder, self.burst = decoder, burst
        self._codec = decoder.slot_codecs[burst.mcs]
        self._blocks: list[bytes] = []
        self.missing, self.is_hopeless = 1, False

    def add(self, soft: SoftSlots, rows: range, first: int) -> list[bytes]:
        part = slice(rows.start, rows.stop)
        blocks, passed = self._codec.decode(soft.symbols[part], soft.variance[part], first)
        for index in [index for index, ok in enumerate(passed.tolist()) if not ok]:
            if not self._recover(soft, rows[index], first + index, blocks[index]):
                self.is_hopeless = True
                return []
        self._blocks.append(blocks.tobytes())
        if first + len(rows) < self.burst.slots:
            return []
        data = join_packet(b"".join(self._blocks), self.burst.length)
        self.missing = int(data is None)
        return [] if data is None else [data]

    def _recover(self, soft: SoftSlots, row: int, slot: int, out: Array) -> bool:
        decoder, rows = self._decoder, slice(row, row + 1)

        def decode_hard() -> bool:
            (out[:],), (ok,) = self._codec.decode(soft.symbols[rows], soft.variance[rows], slot)
            return bool(ok)

        if decoder.finish([(soft, row)], decode_hard):
            return True
        if not (decoder.turbo and decoder.pacer.may_iterate()):
            return False
        mean, variance = np.empty_like(soft.symbols[row]), np.empty_like(soft.variance[row])

        def decode(symbols: Array, noise: Array) -> bool:
            out[:], ok, mean[:], variance[:] = self._codec.decode_soft(symbols, noise, slot)
            return ok

        if decode(soft.symbols[row], soft.variance[row]):
            return True
        return decoder.iterate([(soft, row)], decode, (mean, variance))


class _Format2:
    """One attempt at a block. Its slots wait until their span is whole."""

    def __init__(self, decoder: PacketDecoder, burst: Burst, header: Header) -> None:
        self._decoder, self.burst, self._header = decoder, burst, header
        self._spans, self._block = plan_of(header).spans, decoder.soft_buffer.open(header)
        self._number = self._offset = self._corrupt = 0
        self._slots: list[tuple[SoftSlots, int]] = []

    @property
    def is_hopeless(self) -> bool:
        return self._block.deframer is None  # nothing is left to give

    @property
    def missing(self) -> int:
        """At least so many: a lost code block does not say how many packets it had."""
        deframer = self._block.deframer
        return self._corrupt + (max(deframer.waiting, 1) if deframer else 0)

    def add(self, soft: SoftSlots, rows: range, first: int) -> list[bytes]:
        block, packets = self._block, []
        for row in rows:
            self._slots.append((soft, row))
            span = self._spans[self._number]
            if block.deframer is None or len(self._slots) < span.slots:
                continue
            if not block.is_decoded[self._number]:
                for index, message in self._decode(span):
                    block.deframer.add(self._offset + index * span.block_bytes, message)
                found, corrupt = block.deframer.packets()
                packets += found
                self._corrupt += corrupt
            self._number, self._offset, self._slots = self._number + 1, self._offset + span.size, []
            if 0 not in block.is_decoded:
                self._decoder.soft_buffer.finish(block)
                break
        return packets

    def _decode(self, span: Span) -> list[tuple[int, bytes]]:
        """The code blocks of the span in hand that this attempt adds, with their numbers."""
        decoder, version = self._decoder, self._header.redundancy_version
        codec = decoder.span_codec(span, self._header.mcs, version)
        state = decoder.soft_buffer.take(self._block, self._number) or SpanState(
            np.zeros(span.blocks, np.uint8),
            np.empty((span.blocks, POINTER_BYTES + span.block_bytes), np.uint8),
            _NO_SOFT_BITS,
        )
        known, earlier = state.status > 0, state.soft
        state.status[:], state.soft = known, np.empty((span.blocks, codec.soft_bits), np.int8)
        size = span.symbols * decoder.turbo
        beliefs = np.empty(size, np.complex64), np.empty(size, np.float32)
        settings = scrambling_seed(self._number, version), _kernels.DEFAULT_MAX_ITERATIONS

        def decode(*equalized: Array) -> bool:
            progress = state.status, state.messages, earlier, state.soft
            return bool(codec.decode(*equalized, *settings, *progress, *beliefs))

        def decode_slots() -> bool:
            symbols = np.concatenate([soft.symbols[row] for soft, row in self._slots])
            return decode(
                symbols, np.concatenate([soft.variance[row] for soft, row in self._slots])
            )

        if (
            decode_slots()
            or decoder.finish(self._slots, decode_slots)
            or decoder.iterate(self._slots, decode, beliefs)
        ):
            self._block.is_decoded[self._number] = True
        else:
            decoder.soft_buffer.keep(self._block, self._number, state)
        fresh = np.flatnonzero((state.status > 0) & ~known).tolist()
        return [(index, state.messages[index].tobytes()) for index in fresh]
