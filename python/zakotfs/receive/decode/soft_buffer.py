"""What the receiver keeps of format-2 blocks, so that a later attempt adds to it (HARQ)."""

from dataclasses import dataclass

from ...arrays import Array
from ...waveform.burst import plan_of
from ...waveform.framing import Deframer
from ...waveform.header import Header

# Holds the longest burst of ordinary packets three times over: 256 kB take up to 11 MB.
MAX_BYTES = 32 << 20
_OVERHEAD_BYTES = 600  # of the Python objects for a span


@dataclass
class SpanState:
    """A span of which some code blocks are still missing."""

    status: Array  # (blocks,) as span_codec.h has it
    messages: Array  # (blocks, bytes)
    soft: Array  # (blocks, bits) LLRs from the attempts so far; empty if there are none

    @property
    def nbytes(self) -> int:
        return int(self.messages.nbytes + self.soft.nbytes) + _OVERHEAD_BYTES


class Block:
    """The packets that one header's attempts carry."""

    def __init__(self, header: Header) -> None:
        plan = plan_of(header)
        self.identity = header._replace(attempt=0)
        self.is_decoded = bytearray(len(plan.spans))
        self.deframer: Deframer | None = Deframer(plan.size)  # None once it is finished
        self.spans: dict[int, SpanState] = {}
        self.nbytes = self.deframer.nbytes


class SoftBuffer:
    """A block for each number. Beyond MAX_BYTES, those that were heard longest ago are dropped."""

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}
        self.nbytes = 0

    def open(self, header: Header) -> Block:
        """The block that this header continues, or else a new one."""
        block = self._blocks.pop(header.block, None)
        if not (block and header.attempt and block.identity == header._replace(attempt=0)):
            self.nbytes -= block.nbytes if block else 0
            block = Block(header)
            self.nbytes += block.nbytes
        self._blocks[header.block] = block
        self._trim(block)
        return block

    def take(self, block: Block, span: int) -> SpanState | None:
        if state := block.spans.pop(span, None):
            self._count(block, -state.nbytes)
        return state

    def keep(self, block: Block, span: int, state: SpanState) -> None:
        if block.nbytes + state.nbytes <= MAX_BYTES:
            block.spans[span] = state
            self._count(block, state.nbytes)
            self._trim(block)

    def finish(self, block: Block) -> None:
        """Leaves of a block only that it is finished, so that its repeats are not delivered."""
        block.deframer, block.spans = None, {}
        self._count(block, -block.nbytes)

    def _count(self, block: Block, nbytes: int) -> None:
        block.nbytes += nbytes
        self.nbytes += nbytes

    def _trim(self, current: Block) -> None:
        for block in self._blocks.values() if self.nbytes > MAX_BYTES else ():
            if block is not current and self.nbytes > MAX_BYTES:
                # One that has given packets counts as finished, lest a repeat give them again.
                if block.deframer and not block.deframer.has_given:
                    block.identity = block.identity._replace(length=0)  # matches no header
                self.finish(block)
