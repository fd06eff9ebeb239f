"""The command `zakotfs link demo`."""

import shlex
import signal
from typing import Any

import click

from ..coding.mcs import MAX_256QAM_MCS
from ..errors import InputError, check_number
from ..link.demo import Demo, check_tools
from ..link.hub_network import HubNetwork
from ..link.protocol.tdd.messages import SEATS
from ..link.simulated_link import SimulatedLink
from ..link.station_pair import StationPair
from . import options
from .channel_options import ChannelChoice, channel_options
from .link_status import station_table
from .options import NUMBER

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
@channel_options(
    {"scenario": "I", "snr": "18", "fading": "jakes"},
    sweeps=["snr"],
    notes={"snr": "They apply in turn, each for --seconds, to bursts without --low-papr."},
)
@options.profile_option("the scenario's, or one designed for a channel that exceeds it")
@click.option(
    "--stations",
    type=click.IntRange(1, SEATS),
    help="Run a hub and this many stations on one frequency.  [default: two equal stations on two "
    "frequencies]",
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
@click.option(
    "--far",
    metavar="PROGRAM",
    help="A command to run at the far end meanwhile, such as a server. No shell is used.",
)
@options.json_option
def demo(
    program: tuple[str, ...],
    profile: str | None,
    channel: ChannelChoice,
    stations: int | None,
    seconds: float,
    mcs: int | None,
    low_papr: bool,
    far: str | None,
    as_json: bool,
) -> None:
    """Try a simulated link, without hardware or root.

    This runs ping and iperf3, or else PROGRAM, at 10.0.0.1 and fd00::1. The far end is 10.0.0.2
    and fd00::2. With --stations, the hub is 10.0.0.1, and the stations start at 10.0.0.2.
    """
    check_tools(is_measuring=not program)
    try:
        far_program = shlex.split(far or "")
    except ValueError as error:
        raise InputError(f"--far: {error}") from None
    # A named scenario keeps its built-in profile, even where its delays exceed that.
    is_named = profile is None and channel.name != "custom"
    link = channel.profile(channel.scenario.profile if is_named else profile)
    seconds = check_number("--seconds", seconds, 1, 3600)
    snrs_db = channel.snrs_db
    flags = []
    if mcs is not None:
        flags += ["--mcs", str(mcs)]
    if low_papr:
        flags.append("--low-papr")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    shared = link, channel.scenario.channel_settings, snrs_db[0]
    ends: SimulatedLink = HubNetwork(*shared, stations) if stations else StationPair(*shared)
    with ends:
        if not ends.start(flags):
            cause = "the link did not come up; raise --snr"
            options.print_result(
                {"complete": False, "diagnosis": cause}, f"Cause:    {cause}", as_json
            )
            raise SystemExit(1)
        heading = f"Link:     {link.name}, {channel.description}"
        click.echo(heading, err=as_json or bool(program))
        running = Demo(ends, snrs_db, seconds)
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
    if "station_ping" in result:
        lines.insert(1, f"Relayed:  ping {ping.format(**result['station_ping'])}")
    lines += station_table(result.get("loaded_stations", []))
    if result["pace"] < _SLOW_PACE:
        lines.append(
            f"Slow:     this computer ran the channel at {result['pace']:.0%} of real time"
        )
    return "\n".join(lines)
