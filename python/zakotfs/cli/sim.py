"""zakotfs sim: block error rate and spectral efficiency, by simulation."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from ..channels.channel import FADINGS, MODELS, SCENARIOS
from ..channels.tdl import TDL
from ..coding.mcs import MAX_256QAM_MCS
from ..errors import InputError
from ..sim import waveform_map
from ..sim.burst_link import Traffic
from ..sim.paper import PAPER_SCENARIOS
from ..sim.search import Row
from ..sim.study import JOURNAL_NAME, Outcome, Study, load_own_receiver, run_points
from ..sim.systems import SIM_RECEIVERS, WAVEFORMS, System
from ..waveform.encoder import BURST_FORMATS
from ..waveform.packet import MAX_PACKET_BYTES
from ..waveform.profiles import load_profile, parse_setting
from . import sim_map
from .air_options import Impairments, air_options
from .lists import levels, names
from .options import Choice, json_option, print_result, profile_option

_SLOTS = 500
_QUICK_SLOTS = 100
_TSNR = "14"
_PAPER_TSNR = "2:23:3"
_QUICK_PAPER_TSNR = "2:20:6"
_PACKET_BYTES = 1500  # This is Ethernet's MTU.
_BURST_FORMAT = 2
_SWEPT_HEADINGS = {"delay_spread_s": "spread", "max_doppler_hz": "Doppler"}


@click.command()
@click.option(
    "--scenario",
    metavar="S,...",
    help=f"Simulate these channel scenarios: {', '.join(SCENARIOS)}.  [default: II]",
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
    "--tsnr",
    metavar="DB,...",
    help="Simulate these total SNRs (data and pilots over the in-band noise), given as values or "
    f"as FIRST:LAST:STEP.  [default: {_TSNR}]",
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
@click.option(
    "--model", type=Choice(MODELS), help="Use this channel model in place of the scenario's."
)
@click.option(
    "--delay-spread",
    metavar="S,...",
    help="Scale TDL-A to TDL-E to these rms delay spreads, as in 300n or FIRST:LAST:STEP.",
)
@click.option(
    "--doppler",
    metavar="HZ,...",
    help="Use these maximum Doppler shifts in place of the scenario's, as in 3k or 0:6k:2k.",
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
    "--fading",
    type=Choice(FADINGS),
    help="Give each tap one Doppler shift (shift), the classical Doppler spectrum (jakes), or the "
    "spectrum that COST 207 names (cost207).  [default: shift; jakes with --sync real]",
)
@air_options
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
    points = _study(**given).points()
    model = points[0].scenario.model
    if given["delay_spread"] and model not in TDL:
        click.echo(f"{model} has fixed delays, so --delay-spread has no effect.", err=True)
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
    scenario: str | None,
    waveform: str | None,
    receiver: str | None,
    tsnr: str | None,
    mcs: int | None,
    slots: int | None,
    seed: int,
    model: str | None,
    delay_spread: str | None,
    doppler: str | None,
    profile: str | None,
    settings: Sequence[str],
    paper: bool,
    quick: bool,
    sync: str,
    fading: str | None,
    impairments: Impairments,
    antennas: int,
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
    elif dict(impairments).keys() & {"tones", "bands", "pulses"}:
        raise InputError("the synchroniser is what removes interference; add --sync real")
    scenarios = names("scenario", scenario, SCENARIOS, PAPER_SCENARIOS if paper else ["II"])
    if len(scenarios) > 1 and (model, delay_spread, doppler) != (None, None, None):
        raise InputError("--model, --delay-spread and --doppler change one --scenario, not several")
    systems = _systems(waveform, receiver, profile, settings)
    if antennas > 1 and (
        paper or any(":" in s.receiver or s.waveform == "unconstrained" for s in systems)
    ):
        raise InputError(
            "--paper, the unconstrained waveform and your own receiver have one antenna"
        )
    if tsnr is None:
        paper_tsnr = _QUICK_PAPER_TSNR if quick else _PAPER_TSNR
        tsnr = paper_tsnr if paper else _TSNR
    return Study(
        scenarios,
        None if paper else systems,
        model,
        [None] if delay_spread is None else levels("--delay-spread", delay_spread, 0, 1),
        [None] if doppler is None else levels("--doppler", doppler, 0, 120e3),
        levels("--tsnr", tsnr, -30, 80),
        fading or ("jakes" if traffic else "shift"),
        impairments,
        mcs,
        slots or (_QUICK_SLOTS if quick else _SLOTS),
        seed,
        traffic,
    )


def _systems(
    waveform: str | None, receiver: str | None, profile: str | None, settings: Sequence[str]
) -> list[System]:
    fixed = tuple(sorted(dict(map(parse_setting, settings)).items()))
    link = None if profile is None else load_profile(profile)
    own_receivers = [part for part in (receiver or "").split(",") if ":" in part]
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
