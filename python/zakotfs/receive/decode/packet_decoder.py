"""The second half of the receive chain: from equalized symbols to packets."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...coding.mcs import MAX_MCS
from ...waveform.burst import Burst
from ...waveform.packet import Codecs
from ...waveform.spans import span_codec
from ..pacing import Pacer
from ..schedule import Segment
from ..slot_receiver import SlotReceiver, SoftSlots
from ..tally import Tally
from .payloads import Format1Payload, Format2Payload, Payload
from .retries import Retries
from .soft_buffer import SoftBuffer


class Packet(NamedTuple):
    """A packet that passed its CRC.

    Attributes:
        data: The bytes that were sent.
        metadata: `snr_db`, `cfo_hz`, `doppler_spread_hz`, `mcs`, `sample` and any findings. Burst
            format 2 adds `block` and `attempt`.
    """

    data: bytes
    metadata: dict[str, Any]


class PacketDecoder:
    """Follows the bursts in a stream of equalized slots, and decodes their packets.

    With `turbo`, slots that fail their CRC go through `receiver` again, in the caller's thread.

    Attributes:
        findings: The findings of the latest burst, decoded or not.
        snrs: The SNR measurements of the latest burst, decoded or not.
        is_decoded: Whether the whole payload of the latest burst has decoded.
        is_all_or_nothing: Set this if each burst carries one packet. A span that must be sent again
            then costs less time, because the code blocks after its first failure are only stored.
    """

    def __init__(self, receiver: SlotReceiver, turbo: bool, pacer: Pacer) -> None:
        self.receiver = receiver
        self.pacer = pacer
        self.soft_buffer = SoftBuffer()
        self.findings: dict[str, float] = {}
        self.snrs = {"snr_db": math.nan}
        self.is_decoded = False
        self.is_all_or_nothing = False
        self._retries = Retries(receiver, turbo, pacer)
        # The data's leakage into the pilot region limits an estimate from the pilots alone to less
        # than 256-QAM needs. The `slot` receiver therefore makes turbo passes for those bursts too.
        self._retries_for_256qam = Retries(receiver, turbo or receiver.name == "slot", pacer)
        self._slot_codecs = Codecs(receiver.profile)
        self._span_codec = functools.lru_cache(maxsize=4)(span_codec)
        self._packets_ok = 0
        self._packets_failed = 0
        self._payload: Payload | None = None
        self._tally = Tally(receiver.profile, receiver.antennas)

    def stats(self) -> dict[str, int]:
        """Returns the packet counts, and those of the pacer."""
        counts = {"packets_ok": self._packets_ok, "packets_failed": self._packets_failed}
        return counts | self.pacer.stats()

    def abandon(self) -> None:
        """Ends the current burst, and counts the packets that it did not deliver as failed."""
        if self._payload:
            self._packets_failed += self._payload.missing
            if self._tally.slots:
                self._summary(self._payload.burst)
        self._payload = None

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
        burst = segment.burst
        if burst and segment.first == 0:
            self.abandon()
            self._payload = self._open(burst)
        payload = self._payload
        if payload is None or payload.burst is not burst:
            return []
        self._tally.add(soft, rows)
        packets = []
        if contents := payload.add(soft, rows, segment.first):
            metadata = self._metadata(burst)
            packets = [Packet(data, dict(metadata)) for data in contents]
            self._packets_ok += len(packets)
        self.is_decoded = payload.missing == 0
        if segment.first + segment.slots == burst.slots or payload.is_over:
            self.abandon()
        return packets

    def _open(self, burst: Burst) -> Payload:
        if burst.header is None:
            return Format1Payload(burst, self._slot_codecs, self._retries)
        retries = self._retries_for_256qam if burst.mcs > MAX_MCS else self._retries
        return Format2Payload(
            burst, burst.header, self._span_codec, self.soft_buffer, retries, self.is_all_or_nothing
        )

    def _summary(self, burst: Burst) -> dict[str, float]:
        """Returns the measurements and findings of the slots since the previous summary."""
        measured, self.findings = self._tally.summarise(burst)
        self._tally = Tally(self.receiver.profile, self.receiver.antennas)
        self.snrs = {key: value for key, value in measured.items() if key.endswith("snr_db")}
        return measured | self.findings

    def _metadata(self, burst: Burst) -> dict[str, Any]:
        metadata = {**self._summary(burst), "mcs": burst.mcs, "sample": burst.sample}
        if burst.header:
            metadata |= {"block": burst.header.block, "attempt": burst.header.attempt}
        return metadata
