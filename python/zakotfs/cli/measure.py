"""zakotfs measure: error rates, EVM and goodput of Zak-OTFS and CP-OFDM over one link."""

import dataclasses
import math
import signal
import tempfile
import threading
from pathlib import Path
from typing import Any

import click

from ..channels.fading import actual_delay_spread_s
from ..coding.mcs import MAX_256QAM_MCS
from ..errors import InputError, check_integer, check_number
from ..instruments import measurement
from ..instruments.analyser import Analyser
from ..instruments.measurement import Details
from ..instruments.plan import WAVEFORMS, Pattern, Plan, default_waveforms
from ..output import check_output, replacing
from ..radio.opening import open_at_nearest_rate, open_radio
from ..radio.usrp_settings import RadioSettings
from ..receive.own_receiver import named_receiver
from ..receive.slot_receiver import RECEIVERS
from ..recordings.playback import Reading
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import lists, options
from .channel_options import ChannelChoice, channel_options
from .exiting import holding
from .options import NUMBER, PATH, Choice
from .playback import open_playback
from .radio_options import GAIN, describe, loop_options
from .recording_options import recording_options

_SNR_DB = 20
_DELAY_SPREAD_S = 302e-9  # This is the delay spread of the paper's scenarios I and II.
# By default a receiving radio records for three times the pattern's length, as the sender pauses
# between batches, and for this much longer so that there is time to start the sender.
_SPARE_S = 10
# These are keywords of `Channel`.
_AT_SENDER = "amplifier", "backoff_db"
_AT_RECEIVER = "cfo_hz", "tones", "bands", "pulses"


@click.command()
@click.option(
    "--end",
    type=Choice(["both", "send", "receive"]),
    default="both",
    show_default=True,
    help="Act as the sending station, the receiving station, or both.",
)
@options.profile_option()
@click.option(
    "--waveform",
    metavar="W,...",
    help=f"Compare these waveforms.  [default: {','.join(WAVEFORMS)}; with a profile for long "
    "delay and high Doppler, only its own]",
)
@click.option(
    "--mcs",
    default="4,16",
    metavar="N,...",
    show_default=True,
    help="Measure these modulation and coding schemes.",
)
@options.low_papr_option
@click.option(
    "--bursts",
    type=click.IntRange(1, 10**6),
    default=50,
    metavar="N",
    help="Send this many bursts for each waveform, MCS and Doppler shift.  [default: 50]",
)
@click.option(
    "--packet-size",
    type=click.IntRange(1, 65535),
    default=500,
    metavar="BYTES",
    show_default=True,
    help="Put a packet of this size in each burst.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63),
    default=0,
    metavar="N",
    help="Seed the payloads and the emulated channel with this number.",
)
@click.option(
    "--receiver",
    default="turbo",
    metavar="R",
    help=f"Use this receiver: {', '.join(RECEIVERS)}, or your own as FILE.py:NAME."
    "  [default: turbo]",
)
@click.option(
    "--recording",
    type=PATH,
    help="Write the bursts to this recording with --end send, or read it with --end receive.",
)
@recording_options
# The recording's options must come first, to take their own --channel out of the arguments.
@channel_options(
    {"fading": "jakes"},
    sweeps=["doppler"],
    notes={
        "scenario": "The sender emulates it on its own signal.  [default: awgn]",
        "snr": f"It applies only without a radio or a recording.  [default: {_SNR_DB}]",
        "model": " [default: TDL-C with --doppler]",
        "delay_spread": " [default: 302n]",
    },
)
@loop_options
@click.option(
    "--rx-gain",
    type=GAIN,
    metavar="DB",
    help="Set the receive gain of a radio that both sends and receives.",
)
@click.option(
    "--duration",
    type=NUMBER,
    metavar="S",
    help="With --end receive, record from the radio for this many seconds.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the results to this folder as JSON, CSV and a plot.",
)
@options.json_option
def command(
    end: str,
    receiver: str,
    channel: ChannelChoice,
    recording: Path | None,
    reading: Reading,
    radio: RadioSettings | None,
    rx_gain: float | None,
    duration: float | None,
    out: Path | None,
    as_json: bool,
    **planned: Any,
) -> None:
    """Measure a link's error rates, EVM and goodput.

    The sender transmits numbered bursts of a known pattern, in rounds that hold every waveform, MCS
    and Doppler shift once. Without a radio or a recording, the channel is simulated. Two stations
    need the same options from --profile to --seed and the same channel, and no return link.
    """
    antennas = channel.antennas
    # The sender emulates the amplifier and the fading. These arise on the way to the receiver.
    added = {key: value for key, value in channel.impairments if key in _AT_RECEIVER}
    mistakes = {
        "--recording and a radio exclude each other": recording and radio,
        "--recording needs --end send or --end receive": recording and end == "both",
        f"--end {end} needs --recording or --usrp or --soapy": end != "both"
        and not (recording or radio),
        "--snr is only for a simulated channel": channel.snrs_db and (recording or radio),
        "--cfo and the interferers are only for a simulated channel": added
        and (recording or radio),
        "--correlation does not apply: the sender emulates one fading for both antennas": dict(
            channel.impairments
        ).get("correlation"),
        "--rx-gain is for one radio at both ends": rx_gain is not None
        and not (radio and end == "both"),
        "--duration is for a receiving radio": duration is not None
        and not (radio and end == "receive"),
        "--format and its like are for a recording that is read": reading.is_given
        and not (recording and end == "receive"),
        "--out is for the receiving end": out and end == "send",
        "--antennas is for the receiving end": antennas > 1 and end == "send",
    }
    for message, was_made in mistakes.items():
        if was_made:
            raise InputError(message)
    pattern = Pattern(_plan(channel, **planned))
    with options.logs_to_stderr():
        analyse = Analyser(pattern, named_receiver(receiver), antennas)
    own_analyser = None if end == "send" else analyse
    if out:
        out.mkdir(parents=True, exist_ok=True)
        check_output(out / "measure.json")
    with options.logs_to_stderr():
        if recording and end == "receive":
            details = _read(pattern, analyse, recording, reading)
        elif radio and end == "receive":
            details = _listen(pattern, analyse, radio, duration)
        else:
            with options.progress_bar(pattern.count, " bursts") as bar:
                if recording:
                    details = measurement.write_pattern(pattern, recording, bar.update)
                elif radio:
                    details = _transmit(pattern, own_analyser, radio, rx_gain, bar.update)
                else:
                    snr_db = next(iter(channel.snrs_db), _SNR_DB)
                    details = measurement.simulate(pattern, analyse, snr_db, added, bar.update)
    result = measurement.report(pattern, own_analyser, details)
    result |= {"end": end, "receiver": receiver, "antennas": antennas}
    title = f"{pattern.plan.profile.name}, {result['air']}"
    if out and result["rows"]:
        from ..instruments.measurement_files import write_measurement

        with replacing(out / "measure.json") as file:
            file.write(options.as_json(result).encode())
        write_measurement(result["rows"], out, title)
    options.print_result(result, _summary(result, title), as_json)
    if result["diagnosis"]:
        raise SystemExit(1)


def _plan(
    channel: ChannelChoice,
    profile: str | None,
    waveform: str | None,
    mcs: str,
    bursts: int,
    packet_size: int,
    seed: int,
    low_papr: bool,
) -> Plan:
    paths = channel.paths
    dopplers_hz = channel.dopplers_hz
    if channel.scenarios:
        # The profile has to suit the highest of the Doppler shifts.
        fastest = dataclasses.replace(channel, dopplers_hz=sorted(dopplers_hz)[-1:])
        link = fastest.profile(profile)
        model = "awgn" if paths else fastest.scenario.model
        spread_s = fastest.scenario.delay_spread_s
        dopplers_hz = dopplers_hz or [fastest.scenario.max_doppler_hz]
    else:
        link = load_profile(DEFAULT_PROFILE if profile is None else profile)
        model = channel.model or ("TDL-C" if dopplers_hz and not paths else "awgn")
        if channel.delay_spreads_s and not (channel.model or dopplers_hz or paths):
            click.echo("--delay-spread has no effect without --model or --doppler.", err=True)
        asked_s = next(iter(channel.delay_spreads_s), _DELAY_SPREAD_S)
        spread_s = paths.delay_spread_s if paths else actual_delay_spread_s(model, asked_s)
        dopplers_hz = dopplers_hz or [paths.max_doppler_hz if paths else 0.0]
    levels = lists.levels("--mcs", mcs, 0, MAX_256QAM_MCS)
    schemes = [check_integer("--mcs", n, 0, MAX_256QAM_MCS) for n in levels]
    return Plan(
        link,
        tuple(lists.names("waveform", waveform, WAVEFORMS, default_waveforms(link))),
        tuple(schemes),
        tuple(dopplers_hz),
        model,
        spread_s,
        paths,
        packet_size,
        bursts,
        seed,
        low_papr,
        channel.fading or "jakes",
        {key: value for key, value in channel.impairments if key in _AT_SENDER},
    )


def _read(pattern: Pattern, analyse: Analyser, path: Path, reading: Reading) -> Details:
    with open_playback([path], reading, pattern.plan.profile, analyse.antennas) as playback:
        playback.find()
        analyse(playback.samples())
    return measurement.recording_details(pattern, path)


def _listen(
    pattern: Pattern, analyse: Analyser, settings: RadioSettings, duration_s: float | None
) -> Details:
    """Records to a scratch file and then reads that. Ctrl-C ends the recording early."""
    link = pattern.plan.profile
    if duration_s is None:
        duration_s = math.ceil(3 * pattern.total_samples / link.sample_rate_hz + _SPARE_S)
    check_number("--duration", duration_s, 1e-3, 1e6)
    rx = dataclasses.replace(settings, channels=analyse.antennas)
    stop = threading.Event()
    with tempfile.TemporaryDirectory(prefix="zakotfs-") as folder:
        path = Path(folder, "received.sigmf-data")
        with holding(open_at_nearest_rate(link.sample_rate_hz, link.bandwidth_hz, rx=rx)) as radio:

            def announce() -> None:
                signal.signal(signal.SIGINT, lambda *_: stop.set())
                click.echo(describe(radio.actual["rx"]), err=True)
                click.echo(f"Listening for {duration_s:g} s; start the sender.", err=True)

            details = measurement.record(pattern, radio, path, duration_s, stop, announce)
            signal.signal(signal.SIGINT, signal.default_int_handler)
        # A cheap oscillator can put the signal beyond the receiver's reach, so it is searched for.
        _read(pattern, analyse, path, Reading(offset_hz=None if settings.is_soapy else 0))
    return details


def _transmit(
    pattern: Pattern,
    analyse: Analyser | None,
    settings: RadioSettings,
    rx_gain_db: float | None,
    on_burst: measurement.OnBurst,
) -> Details:
    """--gain is the transmitter's. --antenna is the receiver's if the radio also receives."""
    tx = settings
    rx = None
    if analyse:
        tx = dataclasses.replace(settings, antenna=None)
        rx = dataclasses.replace(settings, gain_db=rx_gain_db, channels=analyse.antennas)
    with holding(open_radio(pattern.plan.profile, tx=tx, rx=rx)) as radio:
        return measurement.transmit(pattern, radio, analyse, on_burst)


def _summary(result: Details, title: str) -> str:
    lines = [f"Sent:     {result['sent']:,} bursts of {title}"]
    if result["rows"]:
        lines.append(
            "waveform  MCS  Doppler   sent  received  uncoded BER (95%)          "
            "PER (95%)              EVM    SNR    Mb/s"
        )
    line = (
        "{waveform:8}  {mcs:3}  {doppler_hz:7g}  {sent:5}  {received:8}  "
        "{ber:7.1e} ({ber_low:7.1e}-{ber_high:7.1e})  "
        "{per:5.3f} ({per_low:.3f}-{per_high:.3f})  {evm_db:5.1f}  {snr_db:5.1f}  {mbps:6.3f}"
    )
    lines += [line.format(**row, mbps=row["goodput_bps"] / 1e6) for row in result["rows"]]
    if result["note"] and result["rows"]:
        lines.append(f"Note:     {result['note']}")
    if result["diagnosis"]:
        lines.append(f"Cause:    {result['diagnosis']}")
    return "\n".join(lines)
