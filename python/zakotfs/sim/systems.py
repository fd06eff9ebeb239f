"""The systems that the simulator compares, and the settings each is optimised over."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

from ..channels.channel import Scenario
from ..errors import InputError, check_choice
from ..receive.slot_receiver import RECEIVERS
from ..waveform.checks import without_warnings
from ..waveform.design.designer import design_profile
from ..waveform.profile import Profile, format_setting
from ..waveform.profiles import BUILT_IN
from ..waveform.pulse_shaping import PULSES
from ..waveform.timing import learns_delay_profile
from .slot_link import GENIES, Numerology, Unconstrained

WAVEFORMS = ("zak", "ofdm", "unconstrained")
SIM_RECEIVERS = (*RECEIVERS, *GENIES)
_UNCONSTRAINED_POINTS = 720
# These are the paper's values of N. Its other scenarios use 15.
_UNCONSTRAINED_DOPPLER_BINS = {"III": 24, "IV": 1}

# A designed profile gets the bandwidth of the paper's 48 carriers at 15 kHz.
_BANDWIDTH_HZ = 720e3
_SPACINGS_HZ = (15e3, 30e3, 60e3)

# Both waveforms choose their spacing, and how many points and how much energy their pilots take.
# A pilot region is (delay bins beyond the channel's length L, share of the energy). None stands for
# the paper's width of 2L + 3 bins. A comb is (pilot spacing, share of the energy).
_PILOT_REGIONS = ((None, 0.15), (3, 0.16), (4, 0.12), (2, 0.15), (1, 0.12), (0, 0.1))
_COMBS = ((8, 0.22), (8, 0.15), (6, 0.17), (12, 0.15), (16, 0.12), (4, 0.25))
# A receiver that is told the channel needs no pilots, so it gets the fewest that a slot can have.
_LEAST_PILOT_REGION = {"pilot_bins": 1, "pilot_energy": 0.01}
_LEAST_DMRS = {"dmrs_symbols": 1, "dmrs_data": True}


@dataclass(frozen=True)
class System:
    """A waveform and a receiver, whose remaining settings the search optimises.

    `fixed` holds the profile keys, and `pulse`, that the search must not change. A `profile` fixes
    the numerology and the design limits, and also the pilots if it is of the same waveform.
    """

    waveform: str
    receiver: str
    fixed: tuple[tuple[str, Any], ...] = ()
    profile: Profile | None = None

    @property
    def label(self) -> str:
        return ", ".join(
            [self.waveform, self.receiver, *(format_setting(*pair) for pair in self.fixed)]
        )

    def check_real(self) -> None:
        """Refuses a system that only the simulator has."""
        if self.waveform == "unconstrained" or self.receiver in GENIES:
            raise InputError(f"{self.label} is not in the real modem; use --sync ideal")


@without_warnings()
def numerologies(system: System, name: str, scenario: Scenario, search: bool) -> list[Numerology]:
    """Returns the numerologies that `system` may choose from, the likeliest winner first.

    Without `search`, Zak-OTFS has the built-in pilot and the first spacing that suits it.
    """
    fixed = dict(system.fixed)
    given = system.profile
    if given:
        if system.waveform == "unconstrained":
            raise InputError("the unconstrained waveform has no --profile")
        if given.is_ofdm == (system.waveform == "ofdm"):
            return [given.replace(**fixed)]
        if learns_delay_profile(given):
            # With such limits the two waveforms need different numerologies.
            limited = given.bandwidth_hz, given.max_delay_s, given.max_doppler_hz
            return [_designed(*limited, system.waveform).replace(**fixed)]
        kept = "carriers", "spacing_hz", "fft_size", "max_delay_s", "max_doppler_hz"
        fixed = {key: getattr(given, key) for key in kept} | fixed
    if system.waveform == "unconstrained":
        return [_unconstrained(system.receiver, fixed, name, scenario)]
    # Both waveforms' receivers know the same design limits: those of the built-in profile.
    base = BUILT_IN[scenario.profile]
    if learns_delay_profile(base) and not given:
        limited = _BANDWIDTH_HZ, scenario.max_delay_s, scenario.max_doppler_hz
        return [_designed(*limited, system.waveform).replace(**fixed)]
    limits = {
        "max_delay_s": scenario.max_delay_s,
        "max_doppler_hz": max(base.max_doppler_hz, scenario.max_doppler_hz),
    }
    is_ofdm = system.waveform == "ofdm"
    grid = {"delay_bins": 1} if is_ofdm else {}
    profiles: list[Numerology] = []
    refusals = []
    for spacing_hz in sorted(_SPACINGS_HZ, key=lambda hz: (hz < base.spacing_hz, hz)):
        built_in = not (search or is_ofdm or system.receiver == "paper")
        for option in [{}] if built_in else _options(system, spacing_hz, limits | fixed):
            try:
                settings = {"spacing_hz": spacing_hz} | grid | option
                profile = base.replace(**limits | settings | fixed)
                if profile.is_ofdm != is_ofdm:
                    raise InputError("delay_bins is 1 for the ofdm waveform, and for no other")
                profiles.append(profile)
            except InputError as error:
                refusals.append(error)
        if profiles and not (search or is_ofdm):
            break
    if not profiles:
        raise refusals[0]
    return list(dict.fromkeys(profiles))


def in_format3(options: list[Numerology]) -> list[Numerology]:
    """Returns the profiles in burst format 3, which refuses those that fail at their limits."""
    profiles: list[Numerology] = []
    refusals = []
    for option in options:
        try:
            if isinstance(option, Profile):
                profiles.append(option.replace(burst_format=3))
        except InputError as error:
            refusals.append(error)
    if refusals and not profiles:
        raise refusals[0]
    return profiles


@functools.lru_cache(maxsize=256)
def _designed(bandwidth_hz: float, delay_s: float, doppler_hz: float, waveform: str) -> Profile:
    return design_profile(bandwidth_hz, delay_s, doppler_hz, waveform=waveform)


def describe(numerology: Numerology) -> str:
    """Returns a numerology's settings, as `--set` takes them."""
    if isinstance(numerology, Unconstrained):
        keys = ["doppler_bins", "pulse"]
    elif numerology.pilot == "comb":
        keys = ["spacing_hz", "pilot", "pilot_spacing", "pilot_energy"]
    elif numerology.is_ofdm:
        keys = ["spacing_hz", "dmrs_symbols", "dmrs_data"]
    else:
        keys = ["spacing_hz", "doppler_bins", "pilot", "pilot_energy", "pilot_bins"]
    if isinstance(numerology, Profile):
        keys += [k for k in ("carriers", "window") if getattr(numerology, k) != getattr(Profile, k)]
        if not numerology.has_nr_prefix:
            keys += ["fft_size", "prefix_samples"]
    return " ".join(format_setting(key, getattr(numerology, key)) for key in keys)


def _options(system: System, spacing_hz: float, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Returns the pilot settings that a system may choose from at one spacing."""
    fixed = dict(system.fixed)
    if system.waveform == "ofdm":
        with_data = (False,) if system.receiver == "paper" else (False, True)
        dmrs = [
            {"dmrs_symbols": symbols, "dmrs_data": data}
            for symbols, data in itertools.product((3, 4, 2, 1), with_data)
        ]
        combs = [{"pilot": "comb", "pilot_spacing": n, "pilot_energy": e} for n, e in _COMBS]
        if fixed.get("pilot") == "comb" or "pilot_spacing" in fixed:
            return combs
        if system.receiver == "paper" or fixed.keys() & {"pilot", "dmrs_symbols", "dmrs_data"}:
            return dmrs
        return [_LEAST_DMRS] if system.receiver in GENIES else combs + dmrs
    if system.receiver == "paper":
        return [{"pilot": "point", "pilot_energy": 0.5}]
    if fixed.get("pilot") == "point":
        return [{}]
    if system.receiver in GENIES:
        return [_LEAST_PILOT_REGION]
    band_hz = given.get("carriers", Profile.carriers) * given.get("spacing_hz", spacing_hz)
    taps = math.ceil(band_hz * given["max_delay_s"])
    return [
        {"pilot_bins": None if more is None else max(taps + more, 1), "pilot_energy": energy}
        for more, energy in _PILOT_REGIONS
    ]


def _unconstrained(
    receiver: str, fixed: dict[str, Any], name: str, scenario: Scenario
) -> Unconstrained:
    if receiver != "paper":
        raise InputError(f"the unconstrained waveform has the paper receiver only, not {receiver}")
    for key in fixed:
        check_choice("setting of the unconstrained waveform", key, ("doppler_bins", "pulse"))
    band_hz = Unconstrained.bandwidth_hz
    points = _UNCONSTRAINED_POINTS
    taps = math.ceil(band_hz * scenario.max_delay_s)
    # A frame lasts 1 ms, so N is the Doppler period in kHz.
    working = [
        n
        for n in range(1, points)
        if points % n == 0 and points // n > 2 * taps + 3 and n * 1e3 > 2 * scenario.max_doppler_hz
    ]
    usual = _UNCONSTRAINED_DOPPLER_BINS.get(name, 15)
    roomy = [n for n in working if n >= usual and n * 1e3 >= 3.5 * scenario.max_doppler_hz]
    n = fixed.get("doppler_bins", roomy[0] if roomy else max(working, default=usual))
    if n not in working or taps > 20:
        raise InputError(
            f"{points} points with doppler_bins={n} cannot hold a pilot region of {2 * taps + 3} "
            f"delay bins (at most 43) and a Doppler of {scenario.max_doppler_hz:g} Hz; "
            f"the values that work are: {', '.join(map(str, working)) or 'none'}"
        )
    pulse = check_choice("pulse", fixed.get("pulse", PULSES[0]), PULSES)
    return Unconstrained(points // int(n), int(n), taps, scenario.max_delay_s, pulse)
