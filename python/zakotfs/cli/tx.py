"""zakotfs tx: sends a file to a recording or through a radio."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError, check_number
from ..flowgraphs.sending import Transfer
from ..flowgraphs.transmission import radiate_transfer, record_transfer
from ..output import STANDARD_OUTPUT
from ..radio.opening import open_radio
from ..radio.usrp_settings import RadioSettings
from ..recordings.samples import SampleFormat
from ..recordings.signal_search import Tuning
from ..recordings.writing import is_wav_name
from ..transfer.file_packets import open_for_sending
from ..transfer.sender import Sending
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import holding
from .options import NUMBER, PATH, Choice
from .radio_options import describe, radio_options
from .sending import packet_progress, sending_options, sent_lines

_FORMATS = ("cf32", "ci16", "ci8", "cu8")
_FORMAT_1_NOTE = (
    "format 1 is the default, for release 1.0; --burst-format 2 withstands fading better"
)


@click.command(short_help="Send a file to a recording or through a radio.")
@click.argument("file", type=PATH)
@click.option(
    "--out",
    type=PATH,
    metavar="NAME",
    help="Recording to write: NAME.sigmf-data for SigMF, NAME.wav for a stereo WAV file of I and "
    "Q, or - for raw samples on standard output.",
)
@click.option(
    "--format",
    "datatype",
    type=Choice(_FORMATS),
    help="Sample format of the recording.  [default: cf32; ci16 in a WAV file]",
)
@click.option(
    "--rate",
    type=NUMBER,
    metavar="HZ",
    help="Sample rate of the recording.  [default: the profile's]",
)
@options.profile_option()
@sending_options(burst_format=1)
@click.option("--gap", type=NUMBER, metavar="S", help="Seconds of silence after each burst.")
@radio_options
@options.json_option
def command(
    file: Path,
    out: Path | None,
    datatype: str | None,
    rate: float | None,
    profile: str | None,
    sending: Sending,
    gap: float | None,
    radio: RadioSettings | None,
    as_json: bool,
) -> None:
    """Send FILE (- for standard input) to a recording with --out, or through --usrp or --soapy."""
    if (out is None) == (radio is None):
        raise InputError("give either --out NAME.sigmf-data, or --usrp or --soapy with --freq HZ")
    if radio and (datatype or rate is not None):
        raise InputError("--format and --rate describe a recording, not a radio")
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    rate_hz = link.sample_rate_hz if rate is None else check_number("--rate", rate, 1, 1e12)
    if out and is_wav_name(out):
        # A WAV file states its rate in whole hertz, and every player reads 16-bit samples.
        rate_hz = float(round(rate_hz))
        datatype = datatype or "ci16"
    Tuning(link, rate_hz).check()
    options.claim_standard_output(out)
    with options.logs_to_stderr(), open_for_sending(file) as content:
        transfer = Transfer(content, link, sending)
        if out:
            form = SampleFormat(datatype or _FORMATS[0])
            with packet_progress(transfer) as on_progress:
                result = record_transfer(transfer, gap, out, file, form, rate_hz, on_progress)
            lines = [_recording_line(result, form, out)]
        else:
            with holding(open_radio(link, tx=radio)) as device, packet_progress(transfer) as show:
                result = radiate_transfer(transfer, gap, device, show)
            lines = [describe(result), _events_line(result)]
    result |= {"file_bytes": transfer.packets.size, "profile": link.name}
    source = click.get_current_context().get_parameter_source("burst_format")
    is_default = transfer.burst_format == 1 and source == click.core.ParameterSource.DEFAULT
    result["note"] = _FORMAT_1_NOTE if is_default else None
    if is_default:
        lines.append(f"Note:     {_FORMAT_1_NOTE}")
    if not result["complete"]:
        lines.append(f"Stopped:  before all {len(transfer.packets):,} packets had gone")
    if result.get("diagnosis"):
        lines.append(f"Cause:    {result['diagnosis']}")
    options.print_result(result, "\n".join([*sent_lines(transfer, result), *lines]), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def _recording_line(result: dict[str, Any], form: SampleFormat, out: Path) -> str:
    place = "standard output" if out == STANDARD_OUTPUT else result["recording"]
    return (
        f"Wrote:    {place}, {result['samples']:,} samples of {form.name} at "
        f"{result['rate_hz'] / 1e6:g} MS/s, {result['samples'] / result['rate_hz']:.3f} s"
    )


def _events_line(result: dict[str, Any]) -> str:
    return (
        "Events:   {bursts:,} bursts, {underflows:,} underflows, {late_bursts:,} late bursts, "
        "{sequence_errors:,} sequence errors"
    ).format(**result)
