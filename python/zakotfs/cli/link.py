"""The command `zakotfs link`, which runs one station of an IP link."""

import contextlib
import dataclasses
import math
import signal
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, check_number
from ..link.modem_adapter import ModemAdapter
from ..link.privileges import drop_privileges, find_account
from ..link.protocol.keys import key_warning, read_key, write_key
from ..link.protocol.mac import GIVE_UP_S, Mac
from ..link.protocol.station import Station
from ..link.protocol.tdd.hub import Hub
from ..link.protocol.tdd.settings import Settings
from ..link.protocol.tdd.station import TddStation
from ..link.running import HARDWARE, NEEDS_TIMESTAMPS, STREAM, RunningStation, pace_for
from ..link.tun import Tun, parse_addresses
from ..output import STANDARD_OUTPUT, check_output, standard_output
from ..radio.interface import Radio
from ..radio.opening import open_radio
from ..radio.usrp_settings import RadioSettings
from ..radio.zmq_radio import ZmqRadio
from ..receive.slot_receiver import MAX_ANTENNAS
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import abandon, holding
from .gui_option import gui_option, link_window
from .link_demo import demo, mcs_option
from .link_status import StatusDisplay
from .options import NUMBER, PATH, Choice
from .radio_options import describe, describe_offset, duplex_options


@dataclasses.dataclass
class _Options:
    role: str | None
    tun: str | None
    address: tuple[str, ...]
    mtu: int
    user: str | None
    profile: str | None
    key_file: Path | None
    is_open: bool
    callsign: str
    mcs: int | None
    low_papr: bool
    give_up: float
    antennas: int
    zmq_tx: str | None
    zmq_rx: tuple[str, ...]
    radios: tuple[RadioSettings, RadioSettings] | None
    status: Path | None
    duration: float | None
    gui: bool
    as_json: bool


@click.group(invoke_without_command=True, no_args_is_help=True, subcommand_metavar="| COMMAND")
@click.option(
    "--role",
    type=Choice(["hub", "station"]),
    help="Share one frequency between a hub and up to 8 stations.  [default: a link between two "
    "equal stations on two frequencies]",
)
@click.option("--tun", metavar="NAME", help="Name of the network device to make, as in zak0.")
@click.option(
    "--address",
    metavar="CIDR",
    multiple=True,
    help="IPv4 or IPv6 address of the device, as in 10.0.0.1/24. It may be repeated.",
)
@click.option(
    "--mtu",
    type=click.IntRange(1280, 9000),
    default=1500,
    show_default=True,
    help="Size in bytes of the largest IP packet that the device takes.",
)
@click.option(
    "--user",
    metavar="NAME",
    help="User to run as once the device is made.  [default: the user who ran sudo]",
)
@options.profile_option()
@click.option("--key-file", type=PATH, help="Encrypt and authenticate with the key in this file.")
@click.option("--open", "is_open", is_flag=True, help="Send in the clear, and trust any sender.")
@click.option(
    "--callsign",
    default="",
    metavar="TEXT",
    help="Call sign to send in the clear, on connecting and each minute.",
)
@mcs_option
@options.low_papr_option
@click.option(
    "--give-up",
    type=NUMBER,
    default=GIVE_UP_S,
    metavar="S",
    help="Drop a packet that has not been delivered after this many seconds.  [default: 1]",
)
@options.antennas_option
@click.option(
    "--zmq-tx",
    metavar="URL",
    help="Send samples to a ZeroMQ PUSH socket bound to this address, in place of a radio.",
)
@click.option(
    "--zmq-rx",
    metavar="URL",
    multiple=True,
    help="Receive samples from the ZeroMQ PUSH socket at this address. Give one for each antenna.",
)
@duplex_options
@click.option(
    "--status",
    type=PATH,
    help="Write the status to this JSON file each second. With -, print it as lines of JSON.",
)
@click.option(
    "--duration",
    type=NUMBER,
    metavar="S",
    help="Stop after this many seconds.  [default: run until Ctrl-C]",
)
@gui_option
@options.json_option
def command(**values: Any) -> None:
    """Run one node of an IP link.

    Give --tun, --address, either --key-file or --open, and either a radio or --zmq-tx and --zmq-rx.

    On one frequency, give --usrp and --freq, with --role hub at one node and --role station at the
    others. On two frequencies, both stations give --usrp or --soapy with --tx-freq and --rx-freq.

    The exit status is 1 if the link never came up, or if its radio or network device failed.
    """
    context = click.get_current_context()
    if not context.invoked_subcommand:
        return _run(_Options(**values))
    for name in context.params:
        if context.get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE:
            raise InputError(
                f"the options of `link {context.invoked_subcommand}` go after that word"
            )


command.add_command(demo)


@command.command()
@click.argument("file", type=PATH)
@options.json_option
def keygen(file: Path, as_json: bool) -> None:
    """Write a new key to FILE.

    Only you can read the file. Copy it to the other station.
    """
    write_key(file)
    options.print_result({"key_file": str(file)}, f"Wrote:    {file}", as_json)


def _check(given: _Options) -> None:
    if not (given.tun and given.address):
        raise InputError("give --tun NAME and --address CIDR")
    if given.is_open == bool(given.key_file):
        raise InputError("give either --key-file FILE, or --open to send in the clear")
    has_sockets = bool(given.zmq_tx or given.zmq_rx)
    if has_sockets == bool(given.radios) or bool(given.zmq_tx) != bool(given.zmq_rx):
        raise InputError("give either --usrp or --soapy, or --zmq-tx URL and --zmq-rx URL")
    if given.role and given.radios and given.radios[0].is_soapy:
        raise InputError(NEEDS_TIMESTAMPS)
    if has_sockets and not given.antennas <= len(given.zmq_rx) <= MAX_ANTENNAS:
        raise InputError("give --zmq-rx once for each of 1 or 2 antennas")
    if given.as_json and given.status == STANDARD_OUTPUT:
        raise InputError("--json and --status - both need standard output")
    if given.duration is not None:
        check_number("--duration", given.duration, 1e-3, 1e9)


def _run(given: _Options) -> None:
    _check(given)
    profile = load_profile(DEFAULT_PROFILE if given.profile is None else given.profile)
    key = read_key(given.key_file) if given.key_file else None
    station = _make_mac(given, profile, key)
    account = find_account(given.user)
    if given.key_file:
        _warn(key_warning(given.key_file))
    standard_output()  # This saves the descriptor before the logs are redirected.
    with options.logs_to_stderr(), contextlib.ExitStack() as resources:
        device = Tun(given.tun or "", parse_addresses(given.address), given.mtu)
        resources.enter_context(device)
        _warn(device.warning, *drop_privileges(account))
        if given.status:
            check_output(given.status, *filter(None, [given.key_file]))
        radio = resources.enter_context(holding(_open_radio(given, profile)))
        antennas = max(given.antennas, len(given.zmq_rx))
        timing = HARDWARE if given.radios else STREAM
        pace = pace_for(profile, timing, station.is_scheduled)
        modem = ModemAdapter(profile, station, device.write, antennas, device.read, pace)
        running = RunningStation(modem, radio, timing, device)
        try:
            result = _serve(running, modem, given)
        finally:
            # A worker that is stuck in a driver may yet come back and use the device.
            if running.is_working:
                abandon(resources.pop_all())
    notes = []
    if given.radios and "measured_ppm" in radio.actual["rx"]:
        result["measured_ppm"] = radio.actual["rx"]["measured_ppm"]
        notes = describe_offset(radio.actual["rx"], given.radios[1])
    text = options.as_json(result) if given.as_json else "\n".join([*notes, _summary(result)])
    click.echo(text, err=given.status == STANDARD_OUTPUT)
    raise SystemExit(1 if result["diagnosis"] else 0)


def _make_mac(given: _Options, profile: Profile, key: bytes | None) -> Mac:
    shared = given.callsign, given.mcs, given.give_up
    if not given.role:
        return Station(profile, key, *shared, low_papr=given.low_papr)
    addresses = parse_addresses(given.address)
    settings = Settings(profile, key, addresses, *shared, low_papr=given.low_papr)
    return Hub(settings) if given.role == "hub" else TddStation(settings)


def _open_radio(given: _Options, profile: Profile) -> Radio:
    if not given.radios:
        return ZmqRadio(profile.sample_rate_hz, given.zmq_tx or "", given.zmq_rx)
    tx, rx = given.radios
    radio = open_radio(profile, tx=tx, rx=dataclasses.replace(rx, channels=given.antennas))
    click.echo("\n".join(map(describe, radio.actual.values())), err=True)
    return radio


def _serve(running: RunningStation, modem: ModemAdapter, given: _Options) -> dict[str, Any]:
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # It is ignored under nohup.
        signals.append(signal.SIGHUP)
    for number in signals:
        signal.signal(number, lambda *_: running.stop())
    with StatusDisplay(given.status) as display, link_window(given.gui, modem.demodulator) as gui:

        def show(status: dict[str, Any]) -> None:
            display.show(status)
            gui(status)

        result = running.run(given.duration or math.inf, show)
        display.show(result)
    return result


def _warn(*warnings: str | None) -> None:
    for warning in filter(None, warnings):
        click.echo(f"Warning:  {warning}", err=True)


def _summary(result: dict[str, Any]) -> str:
    lines = [
        "Sent:     {packets_offered:,} packets in {blocks:,} transport blocks, with {repeats:,} "
        "HARQ retransmissions",
        "Dropped:  {packets_dropped:,} packets from the queue, {packets_given_up:,} after sending",
        "Received: {packets_delivered:,} packets; {frames_refused:,} PDUs refused",
    ]
    if result["diagnosis"]:
        lines.append("Cause:    {diagnosis}")
    return "\n".join(lines).format(**result)
