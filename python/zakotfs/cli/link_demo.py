"""The command `zakotfs link demo`."""

import dataclasses
import shlex
import signal
from typing import Any

import click

from ..channels.channel import SCENARIOS
from ..coding.mcs import MAX_256QAM_MCS
from ..errors import InputError, check_number
from ..link.demo import Demo, check_tools
from ..link.station_pair import StationPair
from ..waveform.profiles import load_profile
from . import lists, options
from .air_options import Impairments, air_options
from .options import NUMBER, Choice

# Below this share of real time, the measured rates understate the link's.
_SLOW_PACE = 0.98

mcs_option = click.option(
    "--mcs",
    type=click.IntRange(0, MAX_256QAM_MCS),
    help="Send all data at this MCS, with the profile's pilots. A peer of release 2.0 gets "
    "MCS 28 in place of 29 to 34.  [default: adapted]",
)


@click.command(context_settings={"allow_interspersed_args": False})
@click.argument("program", nargs=-1, type=click.UNPROCESSED)
@options.profile_option("the scenario's")
@click.option(
    "--scenario",
    type=Choice(SCENARIOS),
    default="I",
    show_default=True,
    help="The scenario that sets the channel's delay and Doppler.",
)
@click.option(
    "--snr",
    default="18",
    metavar="DB,...",
    help="SNR of the channel, for bursts without --low-papr. Several values apply in turn, each "
    "for --seconds.  [default: 18]",
)
@click.option(
    "--seconds",
    type=NUMBER,
    default="5",
    show_default=True,
    help="Time at each SNR, for which iperf3 runs.",
)
@mcs_option
@options.low_papr_option
@air_options
@click.option(
    "--far",
    metavar="PROGRAM",
    help="A command to run at the far end meanwhile, such as a server. No shell is used.",
)
@options.json_option
def demo(
    program: tuple[str, ...],
    profile: str | None,
    scenario: str,
    snr: str,
    seconds: float,
    mcs: int | None,
    low_papr: bool,
    impairments: Impairments,
    antennas: int,
    far: str | None,
    as_json: bool,
) -> None:
    """Try a simulated link, without hardware or root.

    This runs ping and iperf3, or else PROGRAM, at 10.0.0.1 and fd00::1. The far end is 10.0.0.2
    and fd00::2.
    """
    check_tools(is_measuring=not program)
    try:
        far_program = shlex.split(far or "")
    except ValueError as error:
        raise InputError(f"--far: {error}") from None
    paths = dataclasses.replace(SCENARIOS[scenario], fading="jakes", impairments=impairments)
    name = paths.profile if profile is None else profile
    link = load_profile(name)
    seconds = check_number("--seconds", seconds, 1, 3600)
    snrs_db = [level for part in snr.split(",") for level in lists.levels("--snr", part, -100, 100)]
    flags = ["--profile", name]
    if mcs is not None:
        flags += ["--mcs", str(mcs)]
    if low_papr:
        flags.append("--low-papr")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with StationPair(link, paths.channel_settings, snrs_db[0]) as pair:
        if not pair.start(flags):
            cause = "the link did not come up; raise --snr"
            options.print_result(
                {"complete": False, "diagnosis": cause}, f"Cause:    {cause}", as_json
            )
            raise SystemExit(1)
        heading = f"Link:     {link.name}, scenario {scenario}, SNR {snr} dB"
        click.echo(heading, err=as_json or bool(program))
        running = Demo(pair, snrs_db, seconds)
        if far_program:
            running.start_far_program(far_program)
        if program:
            result = running.run_program(program, is_output_taken=as_json)
        else:
            result = running.measure()
            result["tcp_bps_per_hz"] = result["tcp_bps"] / link.bandwidth_hz
        result |= running.summary()
    if as_json or not program:
        options.print_result(result, "" if program else _describe(result), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def _describe(result: dict[str, Any]) -> str:
    ping = "median {median_ms:.0f} ms, at most {max_ms:.0f} ms; {received} of {sent} answered"
    lines = [
        f"Ping:     {ping.format(**result['idle_ping'])}",
        f"TCP:      {result['tcp_bps'] / 1e6:.2f} Mb/s, {result['tcp_bps_per_hz']:.2f} b/s/Hz",
        f"Loaded:   ping {ping.format(**result['loaded_ping'])}",
    ]
    if result["pace"] < _SLOW_PACE:
        lines.append(
            f"Slow:     this computer ran the channel at {result['pace']:.0%} of real time"
        )
    return "\n".join(lines)
