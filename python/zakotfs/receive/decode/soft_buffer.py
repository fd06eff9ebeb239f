"""The HARQ soft buffer, which lets a retransmission add to what earlier transmissions delivered.

This is incremental redundancy, as in TS 38.212 5.4.2. For each code block that failed its CRC the
buffer keeps the sum of the log-likelihood ratios (LLRs) from all transmissions so far.
"""

from dataclasses import dataclass

from ...arrays import Array
from ...waveform.burst import plan_of
from ...waveform.framing import Deframer
from ...waveform.header import Header

# The longest burst of ordinary packets, 256 kB, needs up to 11 MB, so this holds three of them.
MAX_BYTES = 32 << 20
# This allows for the Python objects that hold one span.
_OVERHEAD_BYTES = 600


@dataclass
class SpanState:
    """A span in which some code blocks have not decoded yet.

    Attributes:
        status: `(code blocks,)` each one's status, as span_codec.h defines it. 0 means undecoded.
        messages: `(code blocks, bytes)` the content of those that have decoded.
        soft: `(code blocks, bits)` the LLRs combined so far, or empty before the first attempt.
    """

    status: Array
    messages: Array
    soft: Array

    @property
    def nbytes(self) -> int:
        return int(self.messages.nbytes + self.soft.nbytes) + _OVERHEAD_BYTES


class TransportBlock:
    """The payload that a format-2 burst and its HARQ retransmissions share.

    Attributes:
        identity: The header that every transmission has, apart from its `attempt`.
        is_decoded: For each span, whether all of its code blocks have decoded.
        deframer: Cuts the decoded bytes into packets. It is None once the block is finished.
        spans: The state of each span that was received but has not decoded.
        nbytes: The memory that the block takes.
    """

    def __init__(self, header: Header) -> None:
        plan = plan_of(header)
        self.identity = header._replace(attempt=0)
        self.is_decoded = [False] * len(plan.spans)
        self.deframer: Deframer | None = Deframer(plan.size)
        self.spans: dict[int, SpanState] = {}
        self.nbytes = self.deframer.nbytes


class SoftBuffer:
    """Holds one transport block for each block number.

    Beyond `MAX_BYTES`, it drops those that were received longest ago.
    """

    def __init__(self) -> None:
        self._by_number: dict[int, TransportBlock] = {}
        self.nbytes = 0

    def open(self, header: Header) -> TransportBlock:
        """Returns the transport block that this header retransmits, or else a new one."""
        block = self._by_number.pop(header.block, None)
        if not (block and header.attempt and block.identity == header._replace(attempt=0)):
            if block:
                self.nbytes -= block.nbytes
            block = TransportBlock(header)
            self.nbytes += block.nbytes
        self._by_number[header.block] = block
        self._trim(block)
        return block

    def take(self, block: TransportBlock, span: int) -> SpanState | None:
        """Removes and returns what earlier transmissions left of a span."""
        state = block.spans.pop(span, None)
        if state:
            self._count(block, -state.nbytes)
        return state

    def keep(self, block: TransportBlock, span: int, state: SpanState) -> None:
        """Stores a span for the next retransmission, unless its block alone fills the buffer."""
        if block.nbytes + state.nbytes <= MAX_BYTES:
            block.spans[span] = state
            self._count(block, state.nbytes)
            self._trim(block)

    def finish(self, block: TransportBlock) -> None:
        """Frees a block's data. Its identity stays, so retransmissions deliver no duplicates."""
        block.deframer = None
        block.spans = {}
        self._count(block, -block.nbytes)

    def _count(self, block: TransportBlock, nbytes: int) -> None:
        block.nbytes += nbytes
        self.nbytes += nbytes

    def _trim(self, current: TransportBlock) -> None:
        for block in self._by_number.values():
            if self.nbytes <= MAX_BYTES:
                return
            if block is current:
                continue
            # A block that has delivered nothing may start afresh, so it gets an identity that no
            # header matches. Any other counts as finished, or its packets would come twice.
            if block.deframer and not block.deframer.has_given:
                block.identity = block.identity._replace(length=0)
            self.finish(block)
