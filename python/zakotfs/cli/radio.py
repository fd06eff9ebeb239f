"""zakotfs radio: find and test radios, ask what one can do, or record from it."""

import dataclasses
import shlex
import signal
import threading
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, check_number
from ..radio.capture import Capture
from ..radio.listing import list_radios
from ..radio.opening import open_at_nearest_rate
from ..radio.soapy_models import check_binding
from ..radio.usrp_settings import RadioSettings
from ..recordings.writing import new_recording, samples_path
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import holding
from .options import NUMBER, PATH
from .radio_options import describe, radio_options
from .selftest import selftest


@click.group()
def command() -> None:
    """Find, test or probe a radio, or record from it."""


command.add_command(selftest)


@command.command("list")
@options.json_option
def list_command(as_json: bool) -> None:
    """List the radios found, with the option for each.

    The search also asks on the local network, by broadcast.
    """
    with options.logs_to_stderr():
        report = list_radios()
    lines = [
        f"{radio['name']:9} {radio['option']} {shlex.quote(radio['args'])}"
        for radio in report["radios"]
    ]
    lines = lines or ["No radio answers. Check its cable, and that no other program is using it."]
    lines += [f"Missing:  {advice}" for advice in report["missing"]]
    options.print_result(report, "\n".join(lines), as_json)


@command.command()
@click.option(
    "--usrp",
    metavar="ARGS",
    help="UHD device arguments of the USRP, as in type=b200.  [default: the first that answers]",
)
@click.option(
    "--soapy",
    metavar="ARGS",
    help="SoapySDR device arguments of another radio, as in driver=hackrf.",
)
@options.json_option
def probe(usrp: str | None, soapy: str | None, as_json: bool) -> None:
    """List the profiles that a radio can run.

    This command also prints the ranges of frequency and gain. It transmits nothing.
    """
    if soapy is not None:
        if usrp is not None:
            raise InputError("give either --usrp or --soapy")
        return _probe_soapy(soapy, as_json)
    with options.logs_to_stderr():
        from ..radio import usrp_probe

        report = usrp_probe.probe(usrp or "")
    lines = [f"{report['device']}; clock sources: {', '.join(report['clock_sources'])}"]
    lines += [f"{direction}: {_ranges(report[direction])}" for direction in ("rx", "tx")]
    lines += [f"{row['profile']:11} {_verdict(row)}" for row in report["profiles"]]
    options.print_result(report, "\n".join(lines), as_json)


def _probe_soapy(args: str, as_json: bool) -> None:
    check_binding()
    with options.logs_to_stderr():
        from ..radio import soapy_probe

        report = soapy_probe.probe(args)
    duplex = "full duplex" if report["full_duplex"] else "one direction at a time"
    lines = [f"{report['device']}, {duplex}; settings: {', '.join(report['settings']) or 'none'}"]
    for direction in ("rx", "tx"):
        side = report[direction]
        lines.append(f"{direction}: {_ranges(side) if side else 'none'}")
        for name, (low_db, high_db) in (side["stage_gains_db"] if side else {}).items():
            lines.append(f"    stage {name}: {low_db:g} to {high_db:g} dB")
    lines += [f"{row['profile']:11} {_soapy_verdict(row)}" for row in report["profiles"]]
    options.print_result(report, "\n".join(lines), as_json)


def _soapy_verdict(row: dict[str, Any]) -> str:
    if not row["usable"]:
        return "no:  too wide"
    spike = ", with the LO's spike inside the signal" if row["lo_in_band"] else ""
    return f"yes: at {row['device_rate_hz'] / 1e6:g} MS/s{spike}"


def _ranges(side: dict[str, Any] | None) -> str:
    if side is None:
        return "no daughterboard"
    low_hz, high_hz = side["freq_hz"]
    low_db, high_db = side["gain_db"]
    return (
        f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz, gain {low_db:g} to {high_db:g} dB, "
        f"antennas {', '.join(side['antennas'])}"
    )


def _verdict(row: dict[str, Any]) -> str:
    rate = (
        f"{row['rate_hz'] / 1e6:g} MS/s from a master clock of {row['master_clock_hz'] / 1e6:g} MHz"
    )
    if not row["wire_formats"]:
        return f"no:  {row['link_warning']}"
    if not row["usable"]:
        return f"no:  {rate} comes out as {row['actual_rate_hz'] / 1e6:.6f}"
    if row["link_warning"]:
        rate += f", with --wire-format {row['wire_formats'][0]}: {row['link_warning']}"
    if row["band_edge_droops"]:
        rate += "; an odd ratio, so the band's edges droop"
    return f"yes: {rate}"


@command.command()
@click.option(
    "--out",
    type=PATH,
    required=True,
    metavar="NAME.sigmf-data",
    help="SigMF recording to write.",
)
@click.option(
    "--duration",
    type=NUMBER,
    default="1",
    metavar="S",
    show_default=True,
    help="Length of the recording in seconds.",
)
@options.profile_option()
@click.option(
    "--rate",
    type=NUMBER,
    metavar="HZ",
    help="Sample rate to ask the radio for.  [default: the profile's]",
)
@options.antennas_option
@radio_options
@options.json_option
def capture(
    out: Path,
    duration: float,
    profile: str | None,
    rate: float | None,
    antennas: int,
    radio: RadioSettings | None,
    as_json: bool,
) -> None:
    """Record a radio's samples as SigMF.

    A USRP's recording has the nearest sample rate that it offers, and another radio's is
    resampled. Ctrl-C keeps what has come.
    """
    if radio is None:
        raise InputError("give --usrp ARGS or --soapy ARGS, and --freq HZ")
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    check_number("--duration", duration, 1e-6, 1e7)
    wanted_hz = link.sample_rate_hz if rate is None else check_number("--rate", rate, 1, 1e10)
    band_hz = link.bandwidth_hz * wanted_hz / link.sample_rate_hz
    settings = dataclasses.replace(radio, channels=antennas)
    stop = threading.Event()
    with (
        options.logs_to_stderr(),
        holding(open_at_nearest_rate(wanted_hz, band_hz, rx=settings)) as device,
    ):
        source = Capture(device)
        rate_hz = device.rate_hz
        samples = max(round(duration * rate_hz), 1)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        with (
            new_recording(out, rate_hz, link, samples, form=source.form) as writer,
            options.progress_bar(samples, " samples") as bar,
        ):
            click.echo(describe(source.actual), err=True)
            source.run(writer, samples, stop, lambda: options.show(bar, writer.samples))
            if source.failure and not writer.samples:
                raise InputError(source.failure)
    result = source.actual | {
        "recording": str(samples_path(out)),
        "samples": writer.samples,
        "overflows": source.overflows,
        "clipped_samples": source.meter.clipped,
        "level_dbfs": source.meter.level_dbfs,
        "complete": writer.samples == samples and not source.overflows,
        "diagnosis": source.failure,
    }
    summary = (
        "Wrote:    {recording}, {samples:,} samples at {level_dbfs:.0f} dBFS\n"
        "Events:   {overflows:,} overflows, {clipped_samples:,} clipped samples"
    )
    if source.failure:
        summary += "\nCause:    {diagnosis}"
    options.print_result(result, summary.format(**result), as_json)
    if not result["complete"]:
        raise SystemExit(1)
