"""The options, progress bar and summary that `tx` and `loopback` share."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..coding.mcs import MAX_256QAM_MCS
from ..transfer.file_packets import MAX_PACKET_SIZE
from ..transfer.repair import MAX_SHARE
from ..transfer.sender import FileBursts, Sending
from ..waveform.encoder import BURST_FORMATS
from ..waveform.modulator import DEFAULT_MCS
from .options import low_papr_option, progress_bar, show


def sending_options(burst_format: int) -> Callable[[Any], Any]:
    """Passes the options to a command as one argument, `sending`. `burst_format` is its default."""
    options = (
        click.option(
            "--mcs",
            type=click.IntRange(0, MAX_256QAM_MCS),
            default=DEFAULT_MCS,
            metavar="N",
            show_default=True,
            help="Modulation and coding scheme. A lower one is slower, and needs less SNR. "
            "29 to 34 are 256-QAM, which is sent in burst format 3.",
        ),
        low_papr_option,
        click.option(
            "--burst-format",
            type=click.IntRange(BURST_FORMATS[0], BURST_FORMATS[-1]),
            default=burst_format,
            metavar="N",
            show_default=True,
            help="Version of the burst format. Format 2 withstands fading better than format 1, "
            "and leaks less into adjacent channels, but release 1.0 cannot receive it. A profile "
            "with `burst_format: 3` always sends format 3, and other profiles send it only for "
            "256-QAM.",
        ),
        click.option(
            "--packet-size",
            type=click.IntRange(1, MAX_PACKET_SIZE),
            metavar="BYTES",
            help="Bytes of the file in each packet.  "
            "[default: 1000, or in burst format 1 the next size that fills a slot]",
        ),
        click.option(
            "--repair",
            type=click.FloatRange(0, MAX_SHARE),
            metavar="SHARE",
            help="Add this share of RaptorQ repair packets, such as 0.2 for 20%. "
            "Each can replace any lost packet.",
        ),
        click.option(
            "--repeat",
            type=click.IntRange(1, 10**9),
            default=1,
            metavar="N",
            help="Send N times as many packets. The additional ones are repair packets with "
            "--repair or from burst format 2 on, and otherwise copies.",
        ),
    )

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def with_sending(**values: Any) -> Any:
            chosen = {field.name: values.pop(field.name) for field in dataclasses.fields(Sending)}
            return command(sending=Sending(**chosen), **values)

        for option in reversed(options):
            option(with_sending)
        return with_sending

    return decorate


@contextlib.contextmanager
def packet_progress(transfer: FileBursts) -> Iterator[Callable[[int], None]]:
    """Shows a progress bar, and yields the function that takes the number of packets sent."""
    with progress_bar(len(transfer.packets), " packets") as bar:
        yield functools.partial(show, bar)


def sent_lines(transfer: FileBursts, result: dict[str, Any]) -> list[str]:
    lines = [
        f"Sent:     {transfer.packets.size:,} bytes in {result['packets_sent']:,} packets, "
        f"{transfer.profile.name}, MCS {transfer.mcs}, burst format {transfer.burst_format}"
    ]
    if transfer.low_papr:
        lines.append(f"Level:    mean power {result['mean_power_dbfs']:.1f} dBFS, with low PAPR")
    if transfer.notice:
        lines.append(f"Note:     {transfer.notice}")
    return lines
