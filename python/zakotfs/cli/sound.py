"""zakotfs sound: each burst's paths in delay, Doppler and power."""

import contextlib
import itertools
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..errors import InputError
from ..instruments.sounder import Sounder
from ..instruments.sounding_files import SUFFIXES, write_sounding
from ..output import check_output
from . import options
from .options import PATH
from .playback import open_playback
from .recording_options import Reading, recording_options

FORMAT_VERSION = 1


@click.command()
@click.argument("recording", type=PATH)
@options.profile_option("the recording's, or any built-in")
@recording_options
@click.option(
    "--bursts",
    type=click.IntRange(1),
    metavar="N",
    help="Stop after this many bursts have been sounded.",
)
@click.option(
    "--out",
    "outs",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Write the last burst's channel to this file. An .npz or .mat file holds its paths, its "
    "delay-Doppler response and its time-varying impulse response, which --paths plays. An .npy "
    "file holds only the last of these, and a .png file is a plot. With {} in the name, every "
    "burst is written under its number.",
)
@options.json_option
def command(
    recording: Path,
    profile: str | None,
    reading: Reading,
    bursts: int | None,
    outs: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Find the channel's paths in a recording.

    Each burst of RECORDING that decodes serves as a pilot. Delays, Doppler shifts and powers are
    relative to that burst's strongest path.
    """
    reports = []
    last = None
    with options.logs_to_stderr(), open_playback([recording], reading, profile) as playback:
        for out in outs:
            if out.suffix.lower() not in SUFFIXES:
                raise InputError(f"--out {out} must end in {', '.join(SUFFIXES)}")
            check_output(out, *playback.files)
        link = playback.find()
        sounder = Sounder(link)
        with contextlib.suppress(KeyboardInterrupt):
            for number, last in enumerate(itertools.islice(sounder(playback.samples()), bursts)):
                reports.append(last.report)
                for out in outs:
                    if "{}" in out.name:
                        write_sounding(out.with_name(out.name.replace("{}", str(number))), last)
        for out in outs:
            if last and "{}" not in out.name:
                write_sounding(out, last)
    found = sounder.stats()["bursts_detected"]
    cause = None if reports else f"none of {found} bursts decoded completely; `zakotfs rx` says why"
    result = {"bursts": reports, "bursts_detected": found, "diagnosis": cause, "profile": link.name}
    result |= {"version": __version__, "format_version": FORMAT_VERSION}
    # An .npy file has no room for its spacings, so the user needs to be told them.
    shows_spacings = any(out.suffix.lower() == ".npy" for out in outs)
    lines = [*playback.notes(), *(_table(report, shows_spacings) for report in reports)]
    if cause:
        lines.append(f"Cause:    {cause}")
    options.print_result(result, "\n".join(lines), as_json)
    if cause:
        raise SystemExit(1)


def _table(report: dict[str, Any], shows_spacings: bool) -> str:
    heading = (
        f"Burst:    at sample {report['sample']:,}, rms spreads of "
        f"{report['delay_spread_s'] * 1e9:.0f} ns and {report['doppler_spread_hz']:.0f} Hz"
    )
    rows = (
        f"{path['delay_s'] * 1e9:16.1f} ns {path['doppler_hz']:8.0f} Hz {path['power_db']:6.1f} dB"
        for path in report["paths"]
    )
    lines = [heading, *rows]
    if shows_spacings:
        flags = "--time-spacing {time_spacing_s:g} --delay-spacing {delay_spacing_s:.9g}"
        lines.append(f"Spacings: {flags.format(**report)}")
    return "\n".join(lines)
