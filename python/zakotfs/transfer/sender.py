"""The sending side of a file transfer: a file's packets, gathered into bursts."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from ..waveform.burst import Burst
from ..waveform.encoder import BurstEncoder, gathered
from ..waveform.profile import Profile
from .file_packets import FilePackets, default_packet_size
from .repair import why_repair_is_unavailable


@dataclass(frozen=True)
class Sending:
    """How a file is to be sent. The fields are the options of `zakotfs tx` with the same names."""

    mcs: int
    burst_format: int
    packet_size: int | None
    repeat: int
    repair: float | None
    low_papr: bool = False


class FileBursts:
    """Decides which packets share a burst, so that this never depends on the timing of threads.

    `notice` tells the user when repetitions are plain copies only because raptorq is missing.
    """

    def __init__(self, content: IO[bytes], profile: Profile, sending: Sending) -> None:
        self.profile = profile
        self.mcs = sending.mcs
        self.low_papr = sending.low_papr
        # 256-QAM, or a profile that asks for format 3, overrides the option.
        self.burst_format = BurstEncoder(profile, sending.burst_format).format_at(self.mcs)
        # An encoder for format 2 sends format 3 whenever that is needed.
        self._encoder = BurstEncoder(profile, min(self.burst_format, 2))
        self.notice: str | None = None
        repair = sending.repair
        # Release 1.0 reads only format 1 and ignores repair packets, so there it gets copies.
        if repair is None and self.burst_format > 1 and sending.repeat > 1:
            obstacle = why_repair_is_unavailable()
            if obstacle:
                self.notice = f"the repetitions are copies. As for repair packets, {obstacle}"
            else:
                repair = 0
        size = sending.packet_size or default_packet_size(profile, self.mcs, self.burst_format)
        self.packets = FilePackets(content, size, sending.repeat, repair)
        self._room = self._encoder.room(self.mcs)
        self.packets_in_burst = len(next(self._lengths()))
        # This raises an InputError now if the profile's slots cannot carry a packet.
        next(self.bursts())

    def payloads(self) -> Iterator[list[bytes]]:
        """Yields the packets of each burst."""
        return gathered(self.packets, self._room)

    def bursts(self) -> Iterator[Burst]:
        """Yields a description of each burst that gives its length, without reading the file."""
        describe = functools.cache(self._encoder.describe)
        return (describe(lengths, self.mcs) for lengths in self._lengths())

    def _lengths(self) -> Iterator[tuple[int, ...]]:
        # A range stands in for each packet, because it has a length and takes no memory.
        stand_ins = map(range, self.packets.lengths())
        return (tuple(map(len, burst)) for burst in gathered(stand_ins, self._room))
