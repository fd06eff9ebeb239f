"""zakotfs link: one end of a two-way IP link."""

import math
import signal
import threading
import time
from pathlib import Path
from typing import Any

import click

from ..coding.mcs import MAX_MCS
from ..errors import InputError, check_number
from ..link.protocol.keys import is_exposed, read_key, write_key
from ..link.protocol.station import GIVE_UP_S, Station
from ..link.modem_adapter import Transceiver
from ..link.tun import Tun, drop_rights, parse_addresses
from ..output import STANDARD_OUTPUT, check_output, standard_output
from ..radio.usrp_settings import RadioSettings, radio_failure
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import abandon
from .link_demo import demo
from .link_status import StatusDisplay
from .options import NUMBER, PATH
from .radio_options import describe, duplex_options

_TICK_S = 0.05
_STUCK_S = 8  # without a step's end, after which a radio's driver is given up


@click.group(invoke_without_command=True, no_args_is_help=True, subcommand_metavar="| COMMAND")
@click.option("--tun", metavar="NAME", help="The network device to make, as in zak0.")
@click.option("--address", metavar="CIDR", multiple=True, help="Its address; IPv4, IPv6 or both.")
@click.option("--mtu", type=click.IntRange(1280, 9000), default=1500, show_default=True)
@options.profile_option()
@click.option("--key-file", type=PATH, help="Encrypt and authenticate with this key.")
@click.option("--open", "is_open", is_flag=True, help="Send in the clear, and trust any sender.")
@click.option("--callsign", default="", metavar="TEXT", help="Sent in the clear each minute.")
@click.option("--mcs", type=click.IntRange(0, MAX_MCS), help="[default: adapted]")
@click.option(
    "--give-up", type=NUMBER, default=GIVE_UP_S, metavar="S", help="On a packet.  [default: 1]"
)
@options.antennas_option
@click.option("--zmq-tx", metavar="URL", help="Bind a PUSH socket for samples.")
@click.option(
    "--zmq-rx", metavar="URL", multiple=True, help="Connect a PULL socket; one an antenna."
)
@duplex_options
@click.option("--status", type=PATH, help="Rewrite this JSON each second; - prints it as lines.")
@click.option("--duration", type=NUMBER, metavar="S", help="[default: until Ctrl-C]")
@options.json_option
def command(**settings: Any) -> None:
    """Run one end of a full-duplex IP link. Both ends run the same command.

    Give --tun, --address, either --key-file or --open, and either --usrp with --tx-freq and
    --rx-freq, or --zmq-tx and --zmq-rx. The exit status is 1 if the link never came up.
    """
    context = click.get_current_context()
    if not context.invoked_subcommand:
        return _run(**settings)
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
    """Write a new key to FILE, which only you can read. Copy it to the other end."""
    write_key(file)
    options.print_result({"key_file": str(file)}, f"Wrote:    {file}", as_json)


def _run(
    tun: str | None,
    address: tuple[str, ...],
    mtu: int,
    profile: str | None,
    key_file: Path | None,
    is_open: bool,
    callsign: str,
    mcs: int | None,
    give_up: float,
    antennas: int,
    zmq_tx: str | None,
    zmq_rx: tuple[str, ...],
    radios: tuple[RadioSettings, RadioSettings] | None,
    status: Path | None,
    duration: float | None,
    as_json: bool,
) -> None:
    antennas = max(antennas, len(zmq_rx))
    wrong = {
        "give --tun NAME and --address CIDR": not (tun and address),
        "give either --key-file FILE, or --open to send in the clear": is_open == bool(key_file),
        "give either --usrp ARGS, or --zmq-tx URL and --zmq-rx URL": bool(zmq_tx or zmq_rx)
        == bool(radios)
        or bool(zmq_tx) != bool(zmq_rx),
        "give --zmq-rx once for each of 1 or 2 antennas": zmq_rx
        and not len(zmq_rx) == antennas <= 2,
        "--json and --status - both need standard output": as_json and status == STANDARD_OUTPUT,
    }
    for message in (message for message, is_so in wrong.items() if is_so):
        raise InputError(message)
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    station = Station(link, read_key(key_file) if key_file else None, callsign, mcs, give_up)
    if key_file and is_exposed(key_file):
        click.echo(f"Warning:  others can read {key_file}; chmod 600 it", err=True)
    seconds = math.inf if duration is None else check_number("--duration", duration, 1e-3, 1e9)
    standard_output()  # before it is sent to standard error
    with options.logs_to_stderr(), Tun(tun or "", parse_addresses(address), mtu) as device:
        drop_rights()
        if status:
            check_output(status, *filter(None, [key_file]))
        transceiver = Transceiver(link, station, device.write, antennas, device.read)
        with _air(transceiver, zmq_tx, zmq_rx, radios) as air:
            result = _serve(transceiver, air, StatusDisplay(status), seconds)
    if not result["connections"]:
        result["diagnosis"] = (
            result["diagnosis"] or result["problem"] or "the far end was not heard"
        )
    is_taken = status == STANDARD_OUTPUT
    click.echo(options.as_json(result) if as_json else _summary(result), err=is_taken)
    raise SystemExit(int(bool(result["diagnosis"])))


def _air(
    transceiver: Transceiver,
    zmq_tx: str | None,
    zmq_rx: tuple[str, ...],
    radios: tuple[RadioSettings, RadioSettings] | None,
) -> Any:
    if not radios:
        from ..link.link_zmq import ZmqAir

        return ZmqAir(transceiver, zmq_tx or "", zmq_rx)
    from ..link.link_usrp import UsrpAir

    air = UsrpAir(transceiver, *radios)
    abandon(air)  # a thread may be in its driver when the command ends
    click.echo("\n".join(map(describe, air.actual.values())), err=True)
    return air


def _serve(
    transceiver: Transceiver, air: Any, display: StatusDisplay, seconds: float
) -> dict[str, Any]:
    """The samples move in a thread of their own, so that no driver can hold up Ctrl-C."""
    stop, errors = threading.Event(), list[Exception]()
    latest, stepped_s = transceiver.status(), time.monotonic()

    def work() -> None:
        nonlocal latest, stepped_s
        try:
            while not stop.is_set():
                air.step()
                if time.monotonic() - stepped_s > _TICK_S:
                    latest, stepped_s = transceiver.status() | air.status(), time.monotonic()
            latest = transceiver.status() | air.status()
            air.stop()
        except Exception as error:
            errors.append(error)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    worker, deadline_s = threading.Thread(target=work, daemon=True), time.monotonic() + seconds
    worker.start()
    try:
        while not (errors or stop.is_set()) and time.monotonic() < deadline_s:
            time.sleep(_TICK_S)
            if time.monotonic() - stepped_s > _STUCK_S and air.status():
                errors.append(RuntimeError("its driver does not answer"))
            if display.is_due():
                display.show(latest)
    finally:
        stop.set()
        worker.join(1)
    result = display.show(latest)
    display.end()
    if errors and not isinstance(errors[0], RuntimeError):
        raise errors[0]
    return result | {"diagnosis": radio_failure(errors[0]) if errors else None}


def _summary(result: dict[str, Any]) -> str:
    return (
        "Sent:     {packets_offered:,} packets in {blocks:,} blocks, with {repeats:,} repeats; "
        "{packets_dropped:,} dropped from the queue, {packets_given_up:,} given up\n"
        "Received: {packets_delivered:,} packets; {frames_refused:,} frames refused"
        + "\nCause:    {diagnosis}"
        * bool(result["diagnosis"])
    ).format(**result)
