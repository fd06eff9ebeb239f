"""zakotfs loopback: a file through transmitter, channel and receiver in one flowgraph."""

import contextlib
import io
from pathlib import Path

import click

from ..blocks._plumbing.taps import ArraySink
from ..blocks.channel import channel
from ..channels.channel import SCENARIOS, Scenario
from ..output import check_output
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from ..transfer.file_packets import open_for_sending
from ..waveform.profile import Profile
from ..waveform.profiles import load_profile
from . import options
from .air_options import Impairments, air_options
from .options import NUMBER, PATH, Choice
from .reception import Reception, finish_with
from .running import Flowgraph
from .sending import Sending, Transfer, sending_options

_DEMO = "".join(f"{n:4} Zak-OTFS keeps a link at high Doppler.\n" for n in range(500)).encode()


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--scenario", type=Choice(SCENARIOS), default="II", show_default=True)
@click.option("--snr", type=NUMBER, default="30", metavar="DB", show_default=True)
@options.profile_option("the scenario's")
@sending_options(burst_format=2)
@options.receiver_option("turbo")
@air_options
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="Of channel and noise.")
@click.option("--out", type=PATH, help="Save the received file; - is standard output.")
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
    """Send FILE, or a demo file, through a simulated channel that is new for each burst."""
    options.claim_standard_output(out)
    paths = SCENARIOS[scenario]
    link = _suited(paths) if profile is None else load_profile(profile)
    if out:
        check_output(out, *([file] if file else []))
    with (
        options.logs_to_stderr(),
        open_for_sending(file) if file else contextlib.nullcontext(io.BytesIO(_DEMO)) as content,
        Reception(link, receiver, out, antennas=antennas) as reception,
    ):
        transfer = Transfer(content, link, sending)
        sender = transfer.transmitter(LOOKAHEAD_SYMBOLS / link.spacing_hz if impairments else None)
        air = channel(
            link.sample_rate_hz,
            link.bandwidth_hz,
            **paths.channel_settings,
            **dict(impairments),
            snr_db=snr,
            seed=seed,
            redraw=True,
        )
        tap = ArraySink(reception.meter.add, antennas=antennas)
        graph = Flowgraph(sender, air, reception.block, tap)
        graph.connect(sender, air)
        graph.join(air, antennas, reception.block, tap)
        sent = transfer.send(graph, sender)
        result = reception.conclude() | sent | {"scenario": scenario}
    notes = [
        transfer.summary(result),
        f"Channel:  scenario {scenario}, {paths.model}, Doppler up to {paths.max_doppler_hz:g} Hz, "
        f"SNR {snr:g} dB",
    ]
    finish_with(result, notes, as_json)


def _suited(paths: Scenario) -> Profile:
    """The scenario's built-in profile, with a longer pilot strip if its delays need one."""
    profile = load_profile(paths.profile)
    if paths.max_delay_s <= profile.max_delay_s:
        return profile
    return profile.replace(name=f"{profile.name}, long strip", max_delay_s=paths.max_delay_s)
