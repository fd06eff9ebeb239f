"""zakotfs loopback: sends a file through a transmitter, a simulated channel and a receiver."""

import contextlib
import io
from pathlib import Path

import click

from ..flowgraphs.loopback import run_loopback
from ..flowgraphs.reception import Reception
from ..flowgraphs.sending import Transfer
from ..flowgraphs.transmission import channel_recording
from ..output import check_output
from ..transfer.file_packets import open_for_sending
from ..transfer.sender import Sending
from . import options
from .channel_options import ChannelChoice, channel_options
from .gui_option import ReceptionWindow, gui_option
from .options import PATH
from .reception import finish_with
from .sending import packet_progress, sending_options, sent_lines

_DEMO = "".join(f"{n:4} Zak-OTFS keeps a link at high Doppler.\n" for n in range(500)).encode()


@click.command()
@click.argument("file", type=PATH, required=False)
@channel_options({"scenario": "II", "snr": "30"})
@options.profile_option("the scenario's, or one designed for a channel that exceeds it")
@sending_options(burst_format=2)
@options.receiver_option("turbo")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63),
    default=0,
    metavar="N",
    show_default=True,
    help="Seed of the random fading and noise.",
)
@click.option("--out", type=PATH, help="Save the received file here; - is standard output.")
@click.option(
    "--recording",
    type=PATH,
    metavar="NAME",
    help="Also save the samples that leave the channel as a recording, for `rx` or `sound`.",
)
@gui_option
@options.json_option
def command(
    file: Path | None,
    channel: ChannelChoice,
    profile: str | None,
    sending: Sending,
    receiver: str,
    seed: int,
    out: Path | None,
    recording: Path | None,
    gui: bool,
    as_json: bool,
) -> None:
    """Send a file through a simulated channel.

    Without FILE, a demo text is sent. The channel is drawn anew for each burst. No radio is needed.
    """
    options.claim_standard_output(out)
    link = channel.profile(profile)
    inputs = [path for path in (file, channel.file) if path]
    if out:
        check_output(out, *inputs)
    window = ReceptionWindow(gui, "zakotfs loopback", has_packets=True)
    with (
        options.logs_to_stderr(),
        open_for_sending(file) if file else contextlib.nullcontext(io.BytesIO(_DEMO)) as content,
        Reception(
            link, receiver, out, antennas=channel.antennas, display=window.display
        ) as reception,
    ):
        transfer = Transfer(content, link, sending)
        with (
            channel_recording(recording, transfer, channel.antennas, *inputs) as on_samples,
            packet_progress(transfer) as on_progress,
        ):
            result = run_loopback(
                transfer,
                reception,
                channel.scenario,
                channel.snrs_db[0],
                seed,
                on_progress,
                on_samples,
            )
    result["scenario"] = channel.name
    notes = [*sent_lines(transfer, result), f"Channel:  {channel.description}"]
    with window.kept_open():
        finish_with(result, notes, as_json)
