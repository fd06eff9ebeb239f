"""The base class of the blocks that end the receive chain."""

from collections.abc import Callable, Sequence
from typing import Any

import pmt

from ...receive.decode.packet_decoder import Packet, PacketDecoder
from ...receive.pacing import Pacer
from ...receive.schedule import Marks, Run
from ...waveform.profile import Profile
from .base import BUFFERED_BATCHES, Block, Port, batch_slots
from .monitoring import MONITOR, WARNING_INTERVAL_S, RateLimit, ReadingsPublisher
from .pdus import make_pdu

OnPacket = Callable[[bytes, dict[str, Any]], None]

_OUT = pmt.intern("out")


def block_pacer(profile: Profile, live: bool) -> Pacer:
    """Returns a pacer that leaves one batch of the input buffer free for the block upstream."""
    return Pacer(profile, live, (BUFFERED_BATCHES - 1) * batch_slots(profile))


class PacketSink(Block):
    """Sends a decoder's packets to `out` and `on_packet`, and its counters to `monitor`."""

    def __init__(
        self,
        profile: Profile,
        inputs: Sequence[Port],
        decoder: PacketDecoder,
        on_packet: OnPacket | None,
    ) -> None:
        super().__init__(inputs, [])
        self.message_port_register_out(_OUT)
        self.message_port_register_out(MONITOR)
        self._profile = profile
        self._decoder = decoder
        self._on_packet = on_packet
        self._readings = ReadingsPublisher()
        self._warning_limit = RateLimit(WARNING_INTERVAL_S)
        self._bytes = 0
        self._stream_s = 0.0
        self._mid_burst_s: float | None = None

    def stats(self) -> dict[str, int]:
        """Returns `packets_ok` and `packets_failed`. A live block also counts the work it shed."""
        return self._decoder.stats()

    def findings(self) -> dict[str, float]:
        """Returns any interference, or excess delay or Doppler, found in the last burst."""
        return dict(self._decoder.findings)

    def stop(self) -> bool:
        self._decoder.abandon()
        self._readings.flush(self)
        self._decoder.pacer.restart()
        return super().stop()

    def _keep_pace(self, waiting_slots: int, slots: int, marks: Marks) -> None:
        """Tells the pacer about the backlog, and warns if work must be shed."""
        pacer = self._decoder.pacer
        pacer.update(waiting_slots, slots, marks.starts)
        if pacer.shedding and self._warning_limit.is_due():
            self.logger.warn(f"behind the radio: shedding {pacer.shedding.name.lower()}")

    def _advance_clock(self, run: Run) -> None:
        """Notes where these slots end in the received samples. Call it before `_deliver`.

        The time that `monitor` reports moves only where the counts are complete, so that their
        ratio is a true rate: at the end of a burst, or where a long burst delivers packets.
        """
        profile = self._profile
        frame_samples = profile.slot_samples / profile.frames_per_slot
        self._mid_burst_s = None
        for burst, first, slots in run.segments:
            if not burst:
                continue
            frames = (first + slots) * profile.frames_per_slot - run.slot_format.cut
            end_s = (burst.sample + frames * frame_samples) / profile.sample_rate_hz
            if first + slots == burst.slots:
                self._stream_s = end_s
            elif len(run.segments) == 1:
                self._mid_burst_s = end_s

    def _deliver(self, packets: list[Packet]) -> None:
        self._bytes += sum(len(packet.data) for packet in packets)
        if packets and self._mid_burst_s is not None:
            self._stream_s = self._mid_burst_s
        if packets and self.is_subscribed(_OUT):
            # All the PDUs are built before the first is sent, so that the subscriber wakes once.
            pdus = [make_pdu(*packet) for packet in packets]
            for pdu in pdus:
                self.gateway.message_port_pub(_OUT, pdu)
        if self._on_packet:
            for packet in packets:
                self._on_packet(*packet)
        if self.is_subscribed(MONITOR):
            totals = {"bytes": self._bytes, "time_s": self._stream_s}
            readings = self._decoder.snrs | totals | self.stats() | self.findings()
            self._readings.offer(self, readings)
