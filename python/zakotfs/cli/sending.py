"""The sending end of a file transfer, for `tx` and `loopback`: its options and its bursts."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import click

from ..blocks.transmitter import transmitter
from ..coding.mcs import MAX_MCS
from ..transfer.file_packets import MAX_PACKET_SIZE, FilePackets, default_packet_size
from ..transfer.repair import MAX_SHARE
from ..waveform.burst import Burst
from ..waveform.encoder import BurstEncoder, gathered
from ..waveform.modulator import DEFAULT_MCS
from ..waveform.profile import Profile
from .options import progress_bar, show
from .running import Flowgraph


@dataclass(frozen=True)
class Sending:
    mcs: int
    burst_format: int
    packet_size: int | None
    repeat: int
    repair: float | None


def sending_options(burst_format: int) -> Callable[[Any], Any]:
    """Gives a command a `Sending` as `sending`. `burst_format` is its default."""
    options = (
        click.option(
            "--mcs",
            type=click.IntRange(0, MAX_MCS),
            default=DEFAULT_MCS,
            metavar="N",
            show_default=True,
        ),
        click.option(
            "--burst-format",
            type=click.IntRange(1, 2),
            default=burst_format,
            show_default=True,
            help="2 carries more; release 1.0 reads only 1.",
        ),
        click.option(
            "--packet-size",
            type=click.IntRange(1, MAX_PACKET_SIZE),
            metavar="BYTES",
            help="Of the file, in each packet.  [default: 1000, or a little more to fill a slot]",
        ),
        click.option(
            "--repair",
            type=click.FloatRange(0, MAX_SHARE),
            metavar="SHARE",
            help="Add this share of repair packets, as in 0.2. They make up for any lost ones.",
        ),
        click.option(
            "--repeat",
            type=click.IntRange(1, 10**9),
            default=1,
            metavar="N",
            help="Send for N times as long: new repair packets in format 2, or else copies.",
        ),
    )

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def with_sending(**values: Any) -> Any:
            chosen = {key: values.pop(key) for key in Sending.__dataclass_fields__}
            return command(sending=Sending(**chosen), **values)

        return functools.reduce(
            lambda inner, option: option(inner), reversed(options), with_sending
        )

    return decorate


class Transfer:
    """A file's bursts. They are gathered here, so that they do not depend on threads' timing."""

    def __init__(self, content: IO[bytes], profile: Profile, sending: Sending) -> None:
        self.profile, self._mcs, self._format = profile, sending.mcs, sending.burst_format
        size = sending.packet_size or default_packet_size(profile, self._mcs, self._format)
        repair = (sending.repair or 0) if self._format > 1 else sending.repair
        self.packets = FilePackets(content, size, sending.repeat, repair)
        self._encode = BurstEncoder(profile, self._format)
        self._room = self._encode.room(self._mcs)
        self.packets_in_burst = len(next(self._lengths()))
        next(self.bursts())  # refuses slots that cannot carry a packet

    def bursts(self) -> Iterator[Burst]:
        """Each burst, as far as its length goes."""
        describe = functools.cache(self._encode.describe)
        return (describe(lengths, self._mcs) for lengths in self._lengths())

    def _lengths(self) -> Iterator[tuple[int, ...]]:
        stand_ins = map(range, self.packets.lengths())
        return (tuple(map(len, burst)) for burst in gathered(stand_ins, self._room))

    def transmitter(self, gap_s: float | None = None, lead_s: float = 0.0) -> transmitter:
        return transmitter(self.profile, self._mcs, gap_s, lead_s, self._format)

    def send(self, graph: Flowgraph, sender: Any) -> dict[str, Any]:
        """Runs the flowgraph until all has gone, and says what did."""
        with progress_bar(len(self.packets), " packets") as bar:
            graph.drive(
                gathered(self.packets, self._room),
                sender.send_burst,
                sender.finish,
                lambda: show(bar, sender.stats()["packets_sent"]),
            )
        sent = sender.stats()["packets_sent"]
        return {"packets_sent": sent, "mcs": self._mcs, "burst_format": self._format}

    def summary(self, result: dict[str, Any]) -> str:
        return (
            f"Sent:     {self.packets.size:,} bytes in {result['packets_sent']:,} packets, "
            f"{self.profile.name}, MCS {self._mcs}, burst format {self._format}"
        )
