"""The body of the blocks that end the receive chain."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from ...receive.decode.packet_decoder import Packet, PacketDecoder
from ...receive.pacing import Pacer
from ...receive.schedule import Marks
from ...waveform.profile import Profile
from .base import Block, Port, batch_slots
from .monitoring import MONITOR, Pace
from .pdus import make_pdu, number_dict

OnPacket = Callable[[bytes, dict[str, Any]], None]

_OUT = pmt.intern("out")
_TELL_S = 5.0


def block_pacer(profile: Profile, live: bool) -> Pacer:
    """For a block whose input holds three batches."""
    return Pacer(profile, live, 2 * batch_slots(profile))


class PacketSink(Block):
    """Gives a decoder's packets to `out` and `on_packet`, and its counts to `monitor`."""

    def __init__(
        self, inputs: Sequence[Port], decoder: PacketDecoder, on_packet: OnPacket | None
    ) -> None:
        super().__init__(inputs, [])
        self.message_port_register_out(_OUT)
        self.message_port_register_out(MONITOR)
        self._decoder, self._on_packet, self._told_s = decoder, on_packet, -math.inf
        self._pace = Pace()
        self._bytes = 0

    def stats(self) -> dict[str, int]:
        """`packets_ok` and `packets_failed`; if live, also the counts of what was shed."""
        return self._decoder.stats()

    def findings(self) -> dict[str, float]:
        """The interference and the excess delay or Doppler of the last burst, decoded or not."""
        return dict(self._decoder.findings)

    def stop(self) -> bool:
        self._decoder.abandon()
        self._decoder.pacer.restart()
        return super().stop()

    def _keep_pace(self, waiting_slots: int, slots: int, marks: Marks) -> None:
        pacer = self._decoder.pacer
        pacer.update(waiting_slots, slots, marks.starts)
        if pacer.shedding and time.monotonic() - self._told_s > _TELL_S:
            self._told_s = time.monotonic()
            self.logger.warn(f"behind the radio: shedding {pacer.shedding.name.lower()}")

    def _deliver(self, packets: list[Packet]) -> None:
        self._bytes += sum(len(packet.data) for packet in packets)
        if packets and self.is_subscribed(_OUT):
            # All are made first, so that the subscriber wakes once.
            for pdu in [make_pdu(*packet) for packet in packets]:
                self.gateway.message_port_pub(_OUT, pdu)
        if self._on_packet:
            for packet in packets:
                self._on_packet(*packet)
        if self._pace.is_due() and self.is_subscribed(MONITOR):
            latest = self._decoder.snrs | {"bytes": self._bytes}
            self.message_port_pub(MONITOR, number_dict(latest | self.stats() | self.findings()))
