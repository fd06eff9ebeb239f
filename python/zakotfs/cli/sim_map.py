"""The part of `zakotfs sim` that parses and prints for `--map`."""

from typing import Any

import click

from ..errors import InputError
from ..sim.waveform_map import TIE, MapSettings
from ..text import parse_number
from .lists import levels

DELAYS = "1u,2u,5u,10u,20u,40u"
DOPPLERS = "500,1.5k,3k,6k,12k,24k"
BANDWIDTH = "720k"
_TSNR = "20"
_MODEL = "COST207-HT"
_PACKET_BYTES = 4000
_BURSTS = 20
_QUICK_BURSTS = 10
# A map chooses these for itself. The interferers are left out because it has no one time scale.
_FOREIGN_OPTIONS = (
    *("scenario", "waveform", "receiver", "mcs", "delay_spread", "profile", "settings", "paper"),
    *("sync", "burst_format", "low_papr", "tones", "bands", "pulses"),
)
_WINNERS = {"zak": "Zak-OTFS", "ofdm": "CP-OFDM", "tie": "tie", "neither": "neither works"}


def map_settings(given: dict[str, Any]) -> MapSettings:
    """Parses the options of `sim` for a map, and refuses those that do not apply to one."""
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in _FOREIGN_OPTIONS and source != click.core.ParameterSource.DEFAULT:
            raise InputError(f"{option.opts[0]} does not apply to --map; leave it out")
    tsnrs_db = levels("--tsnr", given["tsnr"] or _TSNR, -30, 80)
    if len(tsnrs_db) > 1:
        raise InputError("a map has one --tsnr")
    return MapSettings(
        # The axes are logarithmic, so neither can start at zero.
        levels("--delay", given["delay"] or DELAYS, 1e-8, 1e-3),
        levels("--doppler", given["doppler"] or DOPPLERS, 1, 120e3),
        parse_number(given["bandwidth"] or BANDWIDTH),
        tsnrs_db[0],
        given["model"] or _MODEL,
        given["fading"] or "jakes",
        given["impairments"],
        given["packet_size"] or _PACKET_BYTES,
        given["slots"] or (_QUICK_BURSTS if given["quick"] else _BURSTS),
        given["seed"],
    )


def map_table(document: dict[str, Any]) -> str:
    lines = ["delay (us)  Doppler (Hz)  Zak-OTFS  CP-OFDM  winner"]
    lines += [
        f"{cell['delay_s'] * 1e6:10g}  {cell['doppler_hz']:12g}  {cell['zak']:8.2f}  "
        f"{cell['ofdm']:7.2f}  {_WINNERS[cell['winner']]}"
        for cell in document["cells"]
    ]
    lines.append(f"Rates are in b/s/Hz. A lead of under {TIE:.0%} is within the search's error.")
    return "\n".join(lines)
