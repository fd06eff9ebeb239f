"""zakotfs tx: a file to a SigMF recording or a USRP."""

import contextlib
import time
from collections import Counter
from pathlib import Path
from typing import Any

import click

from ..blocks._plumbing.taps import ArraySink
from ..blocks.burst_timer import burst_timer
from ..blocks.transmitter import transmitter
from ..errors import InputError, check_number
from ..flowgraphs.sending import Transfer
from ..output import STANDARD_OUTPUT, replacing
from ..radio.usrp_settings import GAP_S, LEAD_S, SILENCE_S, RadioSettings, radio_failure
from ..recordings.samples import NO_SAMPLES, Resampler, SampleFormat
from ..recordings.sigmf_writer import MAX_BURSTS, RecordingWriter, new_recording, recording_paths
from ..recordings.signal_search import Tuning
from ..transfer.file_packets import open_for_sending
from ..transfer.sender import Sending
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from ..waveform.shaper import BurstShaper
from . import options
from .exiting import abandon
from .options import NUMBER, PATH, Choice
from .radio_options import describe, radio_options
from .running import Flowgraph, RadioFlowgraph
from .sending import packet_progress, sending_options, sent_lines

_FORMATS = ("cf32", "ci16", "ci8", "cu8")
_REPORT_S = 0.1  # for the radio's last events to come


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--out",
    type=PATH,
    metavar="NAME.sigmf-data",
    help="Write a recording; - is raw samples on standard output.",
)
@click.option("--format", "datatype", type=Choice(_FORMATS), help="Of those.  [default: cf32]")
@click.option("--rate", type=NUMBER, metavar="HZ", help="Of those.  [default: the profile's]")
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
    """Send FILE (- for standard input) to a recording, or on the air."""
    if (out is None) == (radio is None):
        raise InputError("give either --out NAME.sigmf-data or --usrp ARGS --freq HZ")
    if radio and (datatype or rate is not None):
        raise InputError("--format and --rate describe a recording, not a radio")
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    rate_hz = link.sample_rate_hz if rate is None else check_number("--rate", rate, 1, 1e12)
    Tuning(link, rate_hz).check()
    options.claim_standard_output(out)
    with options.logs_to_stderr(), open_for_sending(file) as content:
        transfer = Transfer(content, link, sending)
        if out:
            result, lines = _record(
                transfer, gap, out, file, SampleFormat(datatype or _FORMATS[0]), rate_hz
            )
        elif radio:
            result, lines = _radiate(transfer, gap, radio)
    result |= {"file_bytes": transfer.packets.size, "profile": link.name}
    if not result["complete"]:
        lines.append(f"Stopped:  before all {len(transfer.packets):,} packets had gone")
    if cause := result.get("diagnosis"):
        lines.append(f"Cause:    {cause}")
    options.print_result(result, "\n".join([*sent_lines(transfer, result), *lines]), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def _send(transfer: Transfer, graph: Flowgraph, sender: transmitter) -> dict[str, Any]:
    with packet_progress(transfer) as on_progress:
        return transfer.send(graph, sender, on_progress) | {"complete": not graph.interrupted}


def _record(
    transfer: Transfer,
    gap_s: float | None,
    out: Path,
    source: Path,
    form: SampleFormat,
    rate_hz: float,
) -> tuple[dict[str, Any], list[str]]:
    link, is_raw = transfer.profile, out == STANDARD_OUTPUT
    resample, ratio = Resampler(link.sample_rate_hz, rate_hz), rate_hz / link.sample_rate_hz
    with contextlib.ExitStack() as stack:
        if is_raw:
            writer = RecordingWriter(stack.enter_context(replacing(out)), form)
        else:
            samples = round(_samples(transfer, gap_s) * ratio)
            recording = new_recording(out, rate_hz, link, samples, source, form=form)
            writer = stack.enter_context(recording)

        def annotate(start: int, count: int) -> None:
            if not is_raw:
                writer.bursts.extend((int(start * ratio), int(count * ratio)))

        sender = transfer.transmitter(gap_s)
        sink = ArraySink(lambda chunk: writer.write(resample(chunk)), "burst_samples", annotate)
        graph = Flowgraph(sender, sink)
        graph.connect(sender, sink)
        result = _send(transfer, graph, sender)
        writer.write(resample(NO_SAMPLES, is_last=True))
    path = out if is_raw else recording_paths(out)[0]
    result |= {"samples": writer.samples, "recording": str(path), "rate_hz": rate_hz}
    return result, [
        f"Wrote:    {'standard output' if is_raw else path}, {writer.samples:,} samples of "
        f"{form.name} at {rate_hz / 1e6:g} MS/s, {writer.samples / rate_hz:.3f} s"
    ]


def _samples(transfer: Transfer, gap_s: float | None) -> int:
    if (bursts := len(transfer.packets) // transfer.packets_in_burst) > MAX_BURSTS:
        raise InputError(
            f"{bursts:,} bursts are over a recording's limit of {MAX_BURSTS:,}; raise --packet-size"
        )
    shaper = BurstShaper(transfer.profile, gap_s)
    return sum(
        count * (shaper.burst_samples(burst) + shaper.gap)
        for burst, count in Counter(transfer.bursts()).items()
    )


def _radiate(
    transfer: Transfer, gap_s: float | None, radio: RadioSettings
) -> tuple[dict[str, Any], list[str]]:
    from ..radio.usrp_blocks import open_usrp

    sender = transfer.transmitter(GAP_S if gap_s is None else gap_s, LEAD_S)
    sink, actual = open_usrp(radio, transfer.profile, transmit=True)
    timer = burst_timer(sink)

    def progress() -> int | None:
        taken = sink.nitems_read(0)
        return taken if timer.is_holding or taken < timer.nitems_written(0) else None

    graph = RadioFlowgraph(progress, "it took no samples", sender)
    graph.connect(sender, timer, sink)
    graph.msg_connect(sink, "async_msgs", timer, "async_msgs")
    result = _send(transfer, graph, sender)
    failure = radio_failure(timer.error) if timer.error else graph.failure
    if failure := failure or (_drain(timer) if result["complete"] else None):
        abandon(graph)
        result |= {"complete": False, "diagnosis": failure}
    events = timer.stats()
    summary = (
        "Events:   {bursts:,} bursts, {underflows:,} underflows, {late_bursts:,} late bursts, "
        "{sequence_errors:,} sequence errors"
    )
    return result | actual | events, [describe(actual), summary.format(**events)]


def _drain(timer: burst_timer) -> str | None:
    """Waits for the radio to send what it holds. Gives the cause if it fails to."""
    try:
        deadline_s = time.monotonic() + timer.seconds_left() + SILENCE_S
        while timer.seconds_left() > 0:
            if time.monotonic() > deadline_s:
                return radio_failure("its clock has stopped")
            time.sleep(0.01)
    except RuntimeError as error:
        return radio_failure(error)
    time.sleep(_REPORT_S)
    return None
