"""Changes a named scenario by the values that a user gives, and finds a profile for the result."""

import dataclasses
from typing import Any

from ..errors import InputError, check_choice, check_number
from ..waveform.design.designer import design_profile
from ..waveform.profile import Profile
from ..waveform.profiles import load_profile
from .channel import SCENARIOS, Scenario
from .fading import actual_delay_spread_s, path_profile
from .files import OwnChannel

# This is the widest subcarrier spacing of a profile.
MAX_DOPPLER_HZ = 120e3


def custom_scenario(
    name: str,
    model: str | None,
    delay_spread_s: float | None,
    max_doppler_hz: float | None,
    fading: str,
    impairments: tuple[tuple[str, Any], ...] = (),
    paths: OwnChannel | None = None,
) -> Scenario:
    """Returns one of the named scenarios, with each value that is given replacing its own.

    Results are labelled from the scenario, so it states only what the channel really has.
    """
    scenario = dataclasses.replace(
        SCENARIOS[check_choice("scenario", name, SCENARIOS)], fading=fading, impairments=impairments
    )
    if max_doppler_hz is not None:
        doppler_hz = check_number("the Doppler shift", max_doppler_hz, 0, MAX_DOPPLER_HZ)
        scenario = dataclasses.replace(scenario, max_doppler_hz=doppler_hz)
    if paths:
        paths = at_doppler(paths, max_doppler_hz)
        return dataclasses.replace(
            scenario,
            model=paths.name,
            paths=paths,
            delay_spread_s=paths.delay_spread_s,
            max_doppler_hz=paths.max_doppler_hz,
            max_delay_s=paths.max_delay_s,
        )
    if model is not None or delay_spread_s is not None:
        model = model or scenario.model
        spread_s = scenario.delay_spread_s if delay_spread_s is None else delay_spread_s
        longest_s = float(path_profile(model, spread_s)[0].max())
        scenario = dataclasses.replace(
            scenario,
            model=model,
            delay_spread_s=actual_delay_spread_s(model, spread_s),
            max_delay_s=longest_s,
        )
    if scenario.model == "awgn":
        if max_doppler_hz or delay_spread_s:
            raise InputError("noise alone has no delay or Doppler; choose another --model")
        scenario = dataclasses.replace(scenario, max_doppler_hz=0.0)
    return scenario


def at_doppler(paths: OwnChannel, max_doppler_hz: float | None) -> OwnChannel:
    """Scales a channel's Doppler shifts to a maximum. None keeps them as they are."""
    if max_doppler_hz is None or max_doppler_hz == paths.max_doppler_hz:
        return paths
    if not paths.max_doppler_hz:
        raise InputError(
            "--doppler scales the paths' own Doppler shifts, and all of these are zero. Give "
            "the paths their shifts, or leave out --doppler"
        )
    return paths.with_doppler(max_doppler_hz)


def scenario_name(name: str, scenario: Scenario) -> str:
    """Returns `name`, or "custom" if the delays or the Doppler shifts are no longer its own."""
    named = dataclasses.replace(
        SCENARIOS[name], fading=scenario.fading, impairments=scenario.impairments
    )
    return name if scenario == named else "custom"


def profile_for(name: str, scenario: Scenario) -> Profile:
    """Returns the profile of the named scenario, or a designed one if the channel exceeds it."""
    named = SCENARIOS[name]
    profile = load_profile(named.profile)
    if named.max_delay_s > profile.max_delay_s:
        profile = profile.replace(name=f"{profile.name}, long strip", max_delay_s=named.max_delay_s)
    limits = scenario.max_delay_s, scenario.max_doppler_hz
    if limits[0] <= profile.max_delay_s and limits[1] <= profile.max_doppler_hz:
        return profile
    try:
        return design_profile(profile.bandwidth_hz, *limits)
    except InputError as error:
        raise InputError(
            f"no profile suits delays of up to {limits[0]:g} s with Doppler shifts of up to "
            f"{limits[1]:g} Hz ({error}). Check the units, or name a --profile to try anyway"
        ) from None
