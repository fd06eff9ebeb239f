"""zakotfs measure: error rates, EVM and goodput of Zak-OTFS and CP-OFDM over one link."""

import json
import math
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..channels.channel import MODELS
from ..channels.paths import read_paths
from ..coding.mcs import MAX_MCS
from ..errors import InputError, check_integer, check_number
from ..instruments.analyser import Analyser, Row
from ..instruments.plan import WAVEFORMS, Pattern, Plan
from ..output import check_output, replacing
from ..radio.usrp_settings import RadioSettings
from ..receive.custom import load_receiver
from ..receive.slot_receiver import RECEIVERS
from ..text import read_text
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, load_profile, profile_to_mapping
from . import lists, measure_ends, options
from .options import NUMBER, PATH, Choice
from .radio_options import radio_options
from .recording_options import Reading, recording_options

FORMAT_VERSION = 1
_MAX_CASES = 1000
_SNR_DB = 20
_SPARE_S = 10  # that a receiver listens by default, beyond three times the air time
_MAX_PATHS_BYTES = 64 << 20


@click.command()
@click.option("--end", type=Choice(["both", "send", "receive"]), default="both", show_default=True)
@options.profile_option()
@click.option("--waveform", metavar="W,...", help=f"[default: {','.join(WAVEFORMS)}]")
@click.option("--mcs", default="4,16", metavar="N,...", show_default=True)
@click.option("--doppler", metavar="HZ,...", help="Or FIRST:LAST:STEP. The sender emulates it.")
@click.option("--model", type=Choice(MODELS), help="Emulated.  [default: TDL-C with --doppler]")
@click.option("--delay-spread", type=NUMBER, default="302n", metavar="S", show_default=True)
@click.option(
    "--paths", type=PATH, metavar="FILE", help="Emulate the first burst of `sound --json`."
)
@click.option(
    "--bursts",
    type=click.IntRange(1, 10**6),
    default=50,
    metavar="N",
    help="Of each case.  [default: 50]",
)
@click.option(
    "--packet-size", type=click.IntRange(1, 65535), default=500, metavar="BYTES", show_default=True
)
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, metavar="N")
@click.option(
    "--receiver",
    default="turbo",
    metavar="R",
    help=f"{', '.join(RECEIVERS)} or FILE.py:NAME.  [default: turbo]",
)
@options.antennas_option
@click.option("--snr", type=NUMBER, metavar="DB", help=f"Without hardware.  [default: {_SNR_DB}]")
@click.option("--recording", type=PATH, help="That the sending end writes, or the other reads.")
@recording_options
@radio_options
@click.option("--rx-gain", type=NUMBER, metavar="DB", help="Of a radio that is both ends.")
@click.option("--duration", type=NUMBER, metavar="S", help="For which a receiving radio listens.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for JSON, CSV and a plot.",
)
@options.json_option
def command(
    end: str,
    receiver: str,
    antennas: int,
    snr: float | None,
    recording: Path | None,
    reading: Reading,
    radio: RadioSettings | None,
    rx_gain: float | None,
    duration: float | None,
    out: Path | None,
    as_json: bool,
    **planned: Any,
) -> None:
    """Measure a link with numbered bursts of a known pattern.

    Each round has a burst of every waveform, MCS and Doppler shift. With no radio or recording the
    air is simulated. Two ends need the same options from --profile to --seed, and no way back.
    """
    misplaced = {
        "--recording and --usrp exclude each other": recording and radio,
        "--recording needs --end send or --end receive": recording and end == "both",
        f"--end {end} needs --recording or --usrp": end != "both" and not (recording or radio),
        "--snr is for the simulated air alone": snr is not None and (recording or radio),
        "--rx-gain is for one radio at both ends": rx_gain is not None
        and not (radio and end == "both"),
        "--duration is for a receiving radio": duration is not None
        and not (radio and end == "receive"),
        "--format and its like are for a recording that is read": reading.is_given
        and not (recording and end == "receive"),
        "--out is for the receiving end": out and end == "send",
        "--antennas is for the receiving end": antennas > 1 and end == "send",
    }
    for message in (message for message, is_so in misplaced.items() if is_so):
        raise InputError(message)
    pattern = Pattern(plan := _plan(**planned))
    air_s = pattern.total_samples / plan.profile.sample_rate_hz
    analyse = Analyser(pattern, load_receiver(receiver) if ":" in receiver else receiver, antennas)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        check_output(out / "measure.json")
    with options.logs_to_stderr():
        if recording and end == "send":
            details = measure_ends.write(pattern, recording)
        elif recording:
            details = measure_ends.read(pattern, analyse, recording, reading)
        elif radio and end == "receive":
            listening_s = math.ceil(3 * air_s + _SPARE_S) if duration is None else duration
            check_number("--duration", listening_s, 1e-3, 1e6)
            details = measure_ends.listen(pattern, analyse, radio, listening_s)
        elif radio:
            details = measure_ends.radiate(
                pattern, analyse if end == "both" else None, radio, rx_gain
            )
        else:
            details = measure_ends.simulate(pattern, analyse, _SNR_DB if snr is None else snr)
    rows = [] if end == "send" else analyse.rows(details["sent"])
    cause = details.get("diagnosis") or _diagnose(details["sent"], pattern, analyse, end)
    result = {"rows": rows, **details, "other_bursts": analyse.other_bursts, "diagnosis": cause}
    result |= {"end": end, "receiver": receiver, "antennas": antennas, "settings": _settings(plan)}
    result |= {"version": __version__, "format_version": FORMAT_VERSION}
    if out and rows:
        from ..instruments.measurement_files import write_measurement

        with replacing(out / "measure.json") as file:
            file.write(options.as_json(result).encode())
        write_measurement(rows, out, f"{plan.profile.name}, {details['air']}")
    lines = [f"Sent:     {details['sent']:,} bursts of {plan.profile.name}, {details['air']}"]
    lines += [*_table(rows), *[f"Cause:    {cause}"] * bool(cause)]
    options.print_result(result, "\n".join(lines), as_json)
    if cause:
        raise SystemExit(1)


def _plan(
    profile: str | None,
    waveform: str | None,
    mcs: str,
    doppler: str | None,
    model: str | None,
    delay_spread: float,
    paths: Path | None,
    bursts: int,
    packet_size: int,
    seed: int,
) -> Plan:
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    own = _own_paths(paths, link) if paths else None
    if model and own:
        raise InputError("--paths takes the place of --model")
    if doppler and model == "awgn":
        raise InputError("noise alone has no Doppler; choose a TDL model with --model")
    dopplers_hz = [max(abs(path[1]) for path in own) if own else 0.0]
    plan = Plan(
        link,
        tuple(lists.names("waveform", waveform, WAVEFORMS, WAVEFORMS)),
        tuple(
            check_integer("--mcs", n, 0, MAX_MCS) for n in lists.levels("--mcs", mcs, 0, MAX_MCS)
        ),
        tuple(lists.levels("--doppler", doppler, 0, 120e3) if doppler else dopplers_hz),
        model or ("TDL-C" if doppler and not own else "awgn"),
        delay_spread,
        own,
        packet_size,
        bursts,
        seed,
    )
    if len(plan.cases) > _MAX_CASES:
        raise InputError(f"{len(plan.cases):,} cases are over the limit of {_MAX_CASES:,}")
    return plan


def _own_paths(path: Path, link: Profile) -> tuple[tuple[float, float, complex], ...]:
    text = read_text(path, _MAX_PATHS_BYTES)
    try:
        found = json.loads(text)
        found = found["bursts"][0]["paths"] if isinstance(found, dict) else found
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{path} is neither the JSON of `zakotfs sound` nor a list of paths"
        ) from None
    columns = [column.tolist() for column in read_paths(found, link.sample_rate_hz)]
    if not any(columns[2]):
        raise InputError(f"the paths of {path} have no gain")
    return tuple(zip(*columns, strict=True))


def _settings(plan: Plan) -> dict[str, Any]:
    paths = [[delay, shift, gain.real, gain.imag] for delay, shift, gain in plan.paths or ()]
    return vars(plan) | {"profile": profile_to_mapping(plan.profile), "paths": paths}


def _diagnose(sent: int, pattern: Pattern, analyse: Analyser, end: str) -> str | None:
    if sent < pattern.count:
        return f"stopped after {sent:,} of {pattern.count:,} bursts"
    if end == "send" or analyse.tallies:
        return None
    if analyse.other_bursts:
        return "the bursts that came are of another pattern; give both ends the same options"
    return "no signal: no burst was heard"


def _table(rows: list[Row]) -> list[str]:
    head = "waveform  MCS  Doppler   sent  heard  uncoded BER (95%)          "
    head += "PER (95%)              EVM    SNR    Mb/s"
    line = (
        "{waveform:8}  {mcs:3}  {doppler_hz:7g}  {sent:5}  {received:5}  "
        "{ber:7.1e} ({ber_low:7.1e}-{ber_high:7.1e})  "
        "{per:5.3f} ({per_low:.3f}-{per_high:.3f})  {evm_db:5.1f}  {snr_db:5.1f}  {mbps:6.3f}"
    )
    return [head] * bool(rows) + [line.format(**row, mbps=row["goodput_bps"] / 1e6) for row in rows]
