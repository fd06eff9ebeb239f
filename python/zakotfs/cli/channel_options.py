"""The options that describe a channel, which `loopback`, `sim`, `measure` and `link demo` share."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ..channels.channel import FADINGS, MODELS, SCENARIOS, Scenario
from ..channels.custom_scenario import MAX_DOPPLER_HZ, custom_scenario, profile_for, scenario_name
from ..channels.files import OwnChannel, load_channel
from ..channels.tdl import TDL
from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import load_profile
from . import lists
from .air_options import Impairments, air_options
from .options import NUMBER, PATH, Choice

# These options take numbers, with these limits. A command may let each take a list.
_LIMITS = {"snr": (-100, 300), "doppler": (0, MAX_DOPPLER_HZ), "delay_spread": (0, 1)}
_METAVARS = {"scenario": "NAME", "snr": "DB", "doppler": "HZ", "delay_spread": "S"}
_HELP = {
    "scenario": "Start from this channel: one of the paper's fading scenarios I to IV, awgn for "
    "noise alone, or hills for long echoes with a high Doppler shift.",
    "snr": "Signal-to-noise ratio in the occupied band at each antenna, with the pilots' power "
    "counted (the paper's TSNR).",
    "doppler": "Maximum Doppler shift, as in 3k. The shifts of --paths are scaled to it.",
    "delay_spread": "Scale TDL-A to TDL-E to this rms delay spread, as in 300n.",
    "model": "Use this channel model in place of the scenario's.",
    "fading": "Give each tap of a model one Doppler shift (shift), the classical Doppler spectrum "
    "(jakes), or the spectrum that COST 207 names (cost207).",
    "paths": "Play your own channel in place of a model: a list of paths in JSON or CSV, or a "
    "time-varying impulse response in .npy, .npz or .mat. Its mean gain is normalised to 1.",
    "time_spacing": "Time between the rows of the impulse response in --paths, if the file does "
    "not state it.",
    "delay_spacing": "Delay between the columns of the impulse response in --paths, if the file "
    "does not state it.",
    "cfo": "Add this carrier frequency offset, as in 2k or -500.",
}
_TYPES: dict[str, dict[str, Any]] = {
    "model": {"type": Choice(MODELS)},
    "fading": {"type": Choice(FADINGS)},
    "paths": {"type": PATH, "metavar": "FILE"},
    "time_spacing": {"type": NUMBER, "metavar": "S"},
    "delay_spacing": {"type": NUMBER, "metavar": "S"},
    "cfo": {"type": NUMBER, "metavar": "HZ"},
}


@dataclass(frozen=True)
class ChannelChoice:
    """The parsed options. An option that has no value is an empty list, or None.

    `paths` is the channel in `file`. `texts` holds what was typed for the options that may be
    lists. `impairments` holds the carrier offset, the interferers, the amplifier and the antennas,
    as keywords of `Channel`.
    """

    scenarios: list[str]
    snrs_db: list[float]
    dopplers_hz: list[float]
    delay_spreads_s: list[float]
    model: str | None
    fading: str | None
    file: Path | None
    paths: OwnChannel | None
    impairments: Impairments
    antennas: int
    texts: Mapping[str, str | None]

    @functools.cached_property
    def scenario(self) -> Scenario:
        """The one channel of a command that sweeps none of its properties."""
        name = self.scenarios[0]
        return custom_scenario(
            name,
            self.model,
            next(iter(self.delay_spreads_s), None),
            next(iter(self.dopplers_hz), None),
            self.fading or SCENARIOS[name].fading,
            self.impairments,
            self.paths,
        )

    @property
    def name(self) -> str:
        """The scenario's name, or "custom" if its delays or Doppler shifts were changed."""
        return scenario_name(self.scenarios[0], self.scenario)

    @property
    def description(self) -> str:
        """The channel and its SNR, in words for a summary."""
        scenario = self.scenario
        parts = [f"scenario {self.name}", scenario.model]
        if self.name == "custom":
            parts = [scenario.model, f"delays up to {scenario.max_delay_s * 1e6:.3g} us"]
        parts.append(f"Doppler up to {scenario.max_doppler_hz:.0f} Hz")
        cfo_hz = dict(self.impairments).get("cfo_hz")
        if cfo_hz:
            parts.append(f"offset {cfo_hz:g} Hz")
        levels = ",".join(f"{snr_db:g}" for snr_db in self.snrs_db)
        return ", ".join([*parts, f"SNR {levels} dB"])

    def profile(self, given: str | None) -> Profile:
        """Returns the profile that `--profile` names, or else one that suits the channel."""
        if given is None:
            return profile_for(self.scenarios[0], self.scenario)
        return load_profile(given)


def channel_options(
    defaults: Mapping[str, str] = {},
    sweeps: Collection[str] = (),
    notes: Mapping[str, str] = {},
) -> Callable[[Any], Any]:
    """Adds the options, and passes the command their values as `channel`, a `ChannelChoice`.

    Each argument is keyed by an option's name, such as "delay_spread". The options in `sweeps` take
    lists. `notes` are added to the help, and may state a default that the command applies itself.
    """

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def with_channel(impairments: Impairments, antennas: int, **values: Any) -> Any:
            given = {name: values.pop(name) for name in _HELP}
            return command(channel=_parse(given, sweeps, impairments, antennas), **values)

        decorated = air_options(with_channel)
        for name in reversed(_HELP):
            decorated = _option(name, defaults.get(name), name in sweeps, notes)(decorated)
        return decorated

    return decorate


def _option(name: str, default: str | None, is_swept: bool, notes: Mapping[str, str]) -> Any:
    flags = [_flag(name), "--tsnr"] if name == "snr" else [_flag(name)]
    sentences = [_HELP[name]]
    if is_swept:
        ranges = ", or be FIRST:LAST:STEP" if name in _LIMITS else ""
        sentences.append(f"Several values may be separated by commas{ranges}.")
    if name in notes:
        sentences.append(notes[name])
    settings = _TYPES.get(name) or {"metavar": _METAVARS[name] + (",..." if is_swept else "")}
    text = " ".join(sentences)
    return click.option(
        *flags, name, default=default, show_default=bool(default), help=text, **settings
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parse(
    given: dict[str, Any], sweeps: Collection[str], impairments: Impairments, antennas: int
) -> ChannelChoice:
    found: dict[str, list[Any]] = {
        "scenario": lists.names("scenario", given["scenario"], SCENARIOS, [])
    }
    for name, limits in _LIMITS.items():
        parts = [] if given[name] is None else given[name].split(",")
        # Repeats are kept, because an SNR may return to an earlier value in `link demo`.
        found[name] = [n for part in parts for n in lists.levels(_flag(name), part, *limits)]
    for name, values in found.items():
        if len(values) > 1 and name not in sweeps:
            raise InputError(
                f"{_flag(name)} takes one value here, not {given[name]!r}; `zakotfs sim` sweeps it"
            )
    if given["cfo"]:
        impairments += (("cfo_hz", given["cfo"]),)
    choice = ChannelChoice(
        found["scenario"],
        found["snr"],
        list(dict.fromkeys(found["doppler"])),
        list(dict.fromkeys(found["delay_spread"])),
        given["model"],
        given["fading"],
        given["paths"],
        _own_channel(given["paths"], given),
        impairments,
        antennas,
        {name: given[name] for name in found},
    )
    _note_fixed_delays(choice)
    return choice


def _own_channel(file: Path | None, given: dict[str, Any]) -> OwnChannel | None:
    spacings = given["time_spacing"], given["delay_spacing"]
    if file is None:
        if spacings != (None, None):
            raise InputError("--time-spacing and --delay-spacing describe the file of --paths")
        return None
    if given["model"]:
        raise InputError("--paths takes the place of --model")
    return load_channel(file, *spacings)


def _note_fixed_delays(choice: ChannelChoice) -> None:
    model = choice.model or next((SCENARIOS[name].model for name in choice.scenarios), None)
    if choice.paths:
        model = choice.paths.name
    if choice.delay_spreads_s and model not in (None, *TDL):
        click.echo(f"{model} has fixed delays, so --delay-spread has no effect.", err=True)
