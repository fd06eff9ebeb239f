"""zakotfs loopback: sends a file through a transmitter, a simulated channel and a receiver."""

import contextlib
import io
from pathlib import Path

import click

from ..channels.channel import SCENARIOS
from ..flowgraphs.loopback import profile_for, run_loopback
from ..flowgraphs.reception import Reception
from ..flowgraphs.sending import Transfer
from ..output import check_output
from ..transfer.file_packets import open_for_sending
from ..transfer.sender import Sending
from ..waveform.profiles import load_profile
from . import options
from .air_options import Impairments, air_options
from .options import NUMBER, PATH, Choice
from .reception import finish_with
from .sending import packet_progress, sending_options, sent_lines

_DEMO = "".join(f"{n:4} Zak-OTFS keeps a link at high Doppler.\n" for n in range(500)).encode()


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option(
    "--scenario",
    type=Choice(SCENARIOS),
    default="II",
    show_default=True,
    help="Channel to simulate: one of the paper's fading scenarios, awgn for noise alone, or "
    "hills for long echoes with a high Doppler shift.",
)
@click.option(
    "--snr",
    type=NUMBER,
    default="30",
    metavar="DB",
    show_default=True,
    help="Signal-to-noise ratio in the occupied band, at each antenna.",
)
@options.profile_option("the scenario's")
@sending_options(burst_format=2)
@options.receiver_option("turbo")
@air_options
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63),
    default=0,
    metavar="N",
    show_default=True,
    help="Seed of the random fading and noise.",
)
@click.option("--out", type=PATH, help="Save the received file here; - is standard output.")
@options.json_option
def command(
    file: Path | None,
    scenario: str,
    snr: float,
    profile: str | None,
    sending: Sending,
    receiver: str,
    impairments: Impairments,
    antennas: int,
    seed: int,
    out: Path | None,
    as_json: bool,
) -> None:
    """Send a file through a simulated channel.

    Without FILE, a demo text is sent. The channel is drawn anew for each burst. No radio is needed.
    """
    options.claim_standard_output(out)
    channel = SCENARIOS[scenario]
    link = profile_for(channel) if profile is None else load_profile(profile)
    if out:
        check_output(out, *([file] if file else []))
    with (
        options.logs_to_stderr(),
        open_for_sending(file) if file else contextlib.nullcontext(io.BytesIO(_DEMO)) as content,
        Reception(link, receiver, out, antennas=antennas) as reception,
    ):
        transfer = Transfer(content, link, sending)
        with packet_progress(transfer) as on_progress:
            result = run_loopback(
                transfer, reception, channel, dict(impairments), snr, seed, on_progress
            )
    result["scenario"] = scenario
    notes = [
        *sent_lines(transfer, result),
        f"Channel:  scenario {scenario}, {channel.model}, "
        f"Doppler up to {channel.max_doppler_hz:g} Hz, SNR {snr:g} dB",
    ]
    finish_with(result, notes, as_json)
