"""zakotfs sim: block error rate and spectral efficiency, by simulation."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from ..channels.impulse_response import ImpulseResponse
from ..coding.mcs import MAX_256QAM_MCS
from ..errors import InputError
from ..receive.own_receiver import is_own_receiver
from ..sim import waveform_map
from ..sim.burst_link import Traffic
from ..sim.paper import PAPER_SCENARIOS
from ..sim.search import Row
from ..sim.slot_link import GENIES
from ..sim.study import JOURNAL_NAME, Outcome, Study, load_own_receiver, run_points
from ..sim.systems import SIM_RECEIVERS, WAVEFORMS, System
from ..waveform.encoder import BURST_FORMATS
from ..waveform.packet import MAX_PACKET_BYTES
from ..waveform.profiles import load_profile, parse_setting
from . import sim_map
from .channel_options import ChannelChoice, channel_options
from .lists import levels, names
from .options import Choice, json_option, logs_to_stderr, print_result, profile_option

_SLOTS = 500
_QUICK_SLOTS = 100
_TSNR = "14"
_PAPER_TSNR = "2:23:3"
_QUICK_PAPER_TSNR = "2:20:6"
_PACKET_BYTES = 1500  # This is Ethernet's MTU.
_BURST_FORMAT = 2
_SWEPT_HEADINGS = {"delay_spread_s": "spread", "max_doppler_hz": "Doppler"}


@click.command()
@channel_options(
    sweeps=["scenario", "snr", "doppler", "delay_spread"],
    notes={
        "scenario": " [default: II]",
        "snr": f" [default: {_TSNR}]",
        "fading": " [default: shift; jakes with --sync real]",
        "cfo": "Only the synchroniser of --sync real removes it.",
    },
)
@click.option(
    "--waveform",
    metavar="W,...",
    help=f"Compare these waveforms: {', '.join(WAVEFORMS)}.  [default: zak]",
)
@click.option(
    "--receiver",
    metavar="R,...",
    help=f"Compare these receivers: {', '.join(SIM_RECEIVERS)}, or your own as FILE.py:NAME."
    "  [default: slot]",
)
@click.option(
    "--mcs",
    type=click.IntRange(0, MAX_256QAM_MCS),
    help="Use this modulation and coding scheme instead of searching for the best one "
    "from 0 to 28. MCS 29 to 34 are 256-QAM.",
)
@click.option(
    "--slots",
    type=click.IntRange(1, 10**8),
    help=f"Simulate this many slots for each row, or bursts with --sync real.  [default: {_SLOTS}]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63),
    default=0,
    show_default=True,
    help="Seed the payloads, the fading and the noise with this number.",
)
@profile_option("the best of a search, with 48 carriers")
@click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Fix a profile key, or `pulse`, instead of searching over it.",
)
@click.option(
    "--sync",
    type=Choice(["ideal", "real"]),
    default="ideal",
    show_default=True,
    help="Send single slots at known times (ideal), or whole bursts that the synchroniser has to "
    "find (real).",
)
@click.option(
    "--packet-size",
    type=click.IntRange(1, MAX_PACKET_BYTES),
    metavar="BYTES",
    help=f"With --sync real, put a packet of this size in each burst.  [default: {_PACKET_BYTES}]",
)
@click.option(
    "--burst-format",
    type=click.IntRange(BURST_FORMATS[0], BURST_FORMATS[-1]),
    help="With --sync real, send bursts in this format, unless the profile asks for format 3."
    f"  [default: {_BURST_FORMAT}]",
)
@click.option(
    "--low-papr",
    is_flag=True,
    help="With --sync real, reduce the peak-to-average power ratio as far as the MCS allows. The "
    "TSNR is still that of the mean power, so the result shows what the distortion costs.",
)
@click.option(
    "--paper", is_flag=True, help="Draw every curve of the paper's four figures, and ours."
)
@click.option(
    "--map",
    "is_map",
    is_flag=True,
    help="Sweep --delay against --doppler, and draw where each waveform wins with its designed "
    "profile. The defaults are then 20 bursts of 4000 bytes at 20 dB, in COST207-HT.",
)
@click.option(
    "--delay",
    metavar="S,...",
    help="With --map, scale the channel's last echo to each of these delays."
    f"  [default: {sim_map.DELAYS}]",
)
@click.option(
    "--bandwidth",
    metavar="HZ",
    help=f"With --map, design the profiles for this bandwidth.  [default: {sim_map.BANDWIDTH}]",
)
@click.option("--quick", is_flag=True, help="Simulate fewer slots and, with --paper, fewer points.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write CSV, JSON and plots to this folder. Running again resumes from there.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Run this many worker processes.  [default: one for each core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@json_option
def command(
    channel: ChannelChoice,
    is_map: bool,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Simulate a link's error rate and spectral efficiency.

    Without --mcs, this finds the MCS and the settings of highest efficiency with a block error rate
    (BLER) under 0.1, and measures them again on fresh seeds.
    """
    if is_map:
        if channel.paths:
            raise InputError("--paths does not apply to --map; leave it out")
        given |= {"tsnr": channel.texts["snr"], "doppler": channel.texts["doppler"]}
        given |= {key: getattr(channel, key) for key in ("model", "fading", "impairments")}
        settings = sim_map.map_settings(given)
        count = len(settings.delays_s) * len(settings.dopplers_hz) * len(waveform_map.WAVEFORMS)
        simulate = functools.partial(waveform_map.run_map, settings, out, workers, scheduler)
        document = waveform_map.map_document(settings, _run(simulate, count, "bursts", out))
        print_result(document, sim_map.map_table(document), as_json)
        return
    for name in ("delay", "bandwidth"):
        if given.pop(name) is not None:
            raise InputError(f"--{name} needs --map")
    if given["paper"] and not out:
        raise InputError("--paper needs --out DIR for its figures")
    points = _study(channel, **given).points()
    simulate = functools.partial(run_points, points, out, workers, scheduler)
    rows = _run(simulate, len(points), "bursts" if points[0].traffic else "slots", out)
    print_result(rows, _table(rows), as_json)


def _run(simulate: Callable[..., Outcome], count: int, unit: str, out: Path | None) -> list[Row]:
    """Shows the progress of `count` rows while they are simulated, and returns them."""
    try:
        with tqdm(total=count, unit="row", disable=None, miniters=0) as bar:
            slots = 0

            def show(rows: int, more_slots: int) -> None:
                nonlocal slots
                slots += more_slots
                bar.set_postfix_str(f"{slots:,} {unit}", refresh=False)
                bar.update(rows)

            rows, reused, computed = simulate(show)
    except KeyboardInterrupt:
        hint = "the same command resumes" if out else "with --out DIR a sweep can resume"
        click.echo(f"Interrupted; {hint}.", err=True)
        raise SystemExit(1) from None
    if out and reused:
        click.echo(
            f"Resumed: {reused:,} of {reused + computed:,} {unit} came from "
            f"{out / JOURNAL_NAME}. Delete that file to simulate them again.",
            err=True,
        )
    return rows


def _study(
    channel: ChannelChoice,
    waveform: str | None,
    receiver: str | None,
    mcs: int | None,
    slots: int | None,
    seed: int,
    profile: str | None,
    settings: Sequence[str],
    paper: bool,
    quick: bool,
    sync: str,
    packet_size: int | None,
    burst_format: int | None,
    low_papr: bool,
) -> Study:
    """Parses the options' lists, and refuses options that contradict each other."""
    if paper and (waveform or receiver or settings or profile):
        raise InputError(
            "--paper chooses the systems; leave out --waveform, --receiver, --profile, --set"
        )
    traffic = None
    if sync == "real":
        traffic = Traffic(packet_size or _PACKET_BYTES, burst_format or _BURST_FORMAT, low_papr)
    elif low_papr:
        raise InputError("--low-papr acts on whole bursts, so it needs --sync real")
    elif packet_size or burst_format:
        name = "--packet-size" if packet_size else "--burst-format"
        raise InputError(f"{name} needs --sync real; otherwise a packet fills one slot")
    elif dict(channel.impairments).keys() & {"tones", "bands", "pulses"}:
        raise InputError("the synchroniser is what removes interference; add --sync real")
    scenarios = channel.scenarios or (list(PAPER_SCENARIOS) if paper else ["II"])
    changes = channel.model, channel.delay_spreads_s, channel.dopplers_hz, channel.paths
    if len(scenarios) > 1 and any(changes):
        raise InputError(
            "--model, --delay-spread, --doppler and --paths change one --scenario, not several"
        )
    systems = _systems(waveform, receiver, profile, settings)
    if channel.antennas > 1 and (
        paper or any(":" in s.receiver or s.waveform == "unconstrained" for s in systems)
    ):
        raise InputError(
            "--paper, the unconstrained waveform and your own receiver have one antenna"
        )
    if isinstance(channel.paths, ImpulseResponse) and any(s.receiver in GENIES for s in systems):
        raise InputError("a genie receiver is told the paths, and an impulse response lists none")
    paper_tsnr = _QUICK_PAPER_TSNR if quick else _PAPER_TSNR
    tsnr = channel.texts["snr"] or (paper_tsnr if paper else _TSNR)
    return Study(
        scenarios,
        None if paper else systems,
        channel.model,
        channel.delay_spreads_s or [None],
        channel.dopplers_hz or [None],
        levels("--snr", tsnr, -30, 80),
        channel.fading or ("jakes" if traffic else "shift"),
        channel.impairments,
        mcs,
        slots or (_QUICK_SLOTS if quick else _SLOTS),
        seed,
        traffic,
        channel.paths,
    )


def _systems(
    waveform: str | None, receiver: str | None, profile: str | None, settings: Sequence[str]
) -> list[System]:
    fixed = tuple(sorted(dict(map(parse_setting, settings)).items()))
    link = None if profile is None else load_profile(profile)
    own_receivers = [part for part in (receiver or "").split(",") if is_own_receiver(part)]
    with logs_to_stderr():
        for name in own_receivers:
            load_own_receiver(name)
    systems = []
    for name in names(
        "waveform", waveform, WAVEFORMS, ["ofdm" if link and link.is_ofdm else "zak"]
    ):
        default = "paper" if name == "unconstrained" else "slot"
        receivers = names("receiver", receiver, [*SIM_RECEIVERS, *own_receivers], [default])
        systems += [System(name, each, fixed, link) for each in receivers]
    return systems


def _table(rows: Sequence[Row]) -> str:
    width = max(len(row["system"]) for row in rows)
    scenarios = {row["scenario"] for row in rows}
    # Each column is a heading and the format of its cells.
    columns = [("scenario", "{scenario:8}"), (f"{'system':{width}}", "{system:{width}}")]
    for key, heading in _SWEPT_HEADINGS.items():
        if len({(row["scenario"], row[key]) for row in rows}) > len(scenarios):
            columns.append((f"{heading:>8}", f"{{{key}:8g}}"))
    columns += [("TSNR", "{tsnr_db:4g}"), ("MCS", "{mcs:3}")]
    if rows[0]["sync"] == "real":
        columns.append(("bursts  missed    PER", "{slots:6}  {heads_missed:6}  {bler:5.3f}"))
    else:
        columns.append((" slots   BLER", "{slots:6}  {bler:5.3f}"))
    columns.append(("b/s/Hz (95% interval)", "{se:6.3f} ({se_low:.3f}-{se_high:.3f}) "))
    if all(row["ber"] is not None for row in rows):
        columns.append(("uncoded BER", "{ber:11.2e}"))
    columns.append(("settings", "{settings}"))
    headings, line = ("  ".join(parts) for parts in zip(*columns, strict=True))
    return "\n".join([headings, *(line.format(**row, width=width) for row in rows)])
