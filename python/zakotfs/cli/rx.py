"""zakotfs rx: receives a file from a recording or a radio."""

import contextlib
from pathlib import Path

import click

from ..errors import InputError, check_number
from ..flowgraphs.reception import Reception, receive_recording
from ..output import STANDARD_OUTPUT, check_output
from ..radio.usrp_settings import RadioSettings
from ..receive.choice import usual_receiver
from ..receive.slot_receiver import DEFAULT_RECEIVER, MAX_ANTENNAS
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .gui_option import ReceptionWindow, gui_option
from .listening import listen
from .options import NUMBER, PATH
from .playback import open_playback
from .radio_options import radio_options
from .reception import finish_with, summary_lines
from .recording_options import Reading, recording_options


@click.command()
@click.argument("recording", type=PATH, nargs=-1)
@click.option("--out", type=PATH, help="Save the received file here; - is standard output.")
@options.profile_option(f"the recording's, or any built-in; {DEFAULT_PROFILE} on the air")
@options.receiver_option(None)
@options.antennas_option
@recording_options
@click.option(
    "--report",
    type=PATH,
    metavar="FILE.png",
    help="Save a picture of the spectrum, the constellation and the delay-Doppler channel.",
)
@radio_options
@click.option(
    "--duration",
    type=NUMBER,
    metavar="S",
    help="Stop receiving from the radio after this many seconds.",
)
@gui_option
@options.json_option
def command(
    recording: tuple[Path, ...],
    out: Path | None,
    profile: str | None,
    receiver: str | None,
    antennas: int,
    reading: Reading,
    report: Path | None,
    radio: RadioSettings | None,
    duration: float | None,
    gui: bool,
    as_json: bool,
) -> None:
    """Receive a file from a recording or a radio.

    RECORDING is SigMF, stereo WAV, or raw samples with --format and --rate; - is standard input.
    A radio is received until the file is complete, --duration is over, or you press Ctrl-C.

    Two antennas are two channels of the radio or of RECORDING. They may also be two recordings,
    which are aligned in time and frequency.
    """
    if len(recording) > MAX_ANTENNAS or recording.count(Path("-")) > 1:
        raise InputError("give one RECORDING, or one for each of two antennas")
    antennas = max(antennas, len(recording))
    if bool(recording) == bool(radio):
        raise InputError("give either a RECORDING, or --usrp or --soapy with --freq HZ")
    if radio and reading.is_given:
        raise InputError(
            "--format, --rate, --channel, --offset and --swap-iq describe a recording, not a radio"
        )
    if duration is not None:
        if not radio:
            raise InputError("--duration needs --usrp ARGS or --soapy ARGS")
        check_number("--duration", duration, 1e-3, 1e9)
    if out and report and out.resolve() == report.resolve():
        raise InputError("--out and --report name the same file")
    options.claim_standard_output(report if report == STANDARD_OUTPUT else out)
    window = ReceptionWindow(gui, "zakotfs rx")
    with options.logs_to_stderr(), contextlib.ExitStack() as stack:
        playback = (
            stack.enter_context(open_playback(recording, reading, profile, antennas))
            if recording
            else None
        )
        for path in filter(None, (out, report)):
            check_output(path, *(playback.files if playback else ()))
        if playback:
            link = playback.find(receiver or DEFAULT_RECEIVER)
        else:
            link = load_profile(DEFAULT_PROFILE if profile is None else profile)
        receiver = receiver or usual_receiver(link)
        reception = stack.enter_context(
            Reception(
                link, receiver, out, radio is not None, antennas, bool(report), window.display
            )
        )
        cause = None
        try:
            if playback:
                details, notes, cause = receive_recording(playback, reception)
            elif radio:
                details, notes, cause = listen(radio, duration, reception)
        finally:
            result = reception.conclude(cause)
        result |= details
        if report:
            from ..instruments.reception_plot import write_report

            title = f"{link.name}: {summary_lines(result)[-1].split(maxsplit=1)[1]}"
            write_report(report, reception.meter, reception.snapshot, title, result)
    with window.kept_open():
        finish_with(result, notes, as_json)
