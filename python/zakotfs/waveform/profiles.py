"""The built-in profiles, and the loading of others from YAML files or a recording's metadata."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, check_choice, check_integer
from ..text import parse_number, read_text
from .profile import Profile

ProfileLike = Profile | str | os.PathLike[str]

FORMAT_VERSION = 1
DEFAULT_PROFILE = "narrow-15k"
_MAX_FILE_BYTES = 65536
_TEXT_KEYS = ("name", "base", "pilot", "window", "pulse")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

_ZAK = (
    Profile(name="narrow-15k"),
    Profile(name="narrow-30k", spacing_hz=30e3, max_delay_s=1.17e-6, max_doppler_hz=6.5e3),
    Profile(name="5mhz", carriers=300, delay_bins=300, fft_size=512),
    Profile(name="10mhz", carriers=600, delay_bins=600, fft_size=1024),
    Profile(name="20mhz", carriers=1200, delay_bins=1200, fft_size=2048),
)
_OFDM = tuple(profile.replace(name=f"{profile.name}-ofdm", delay_bins=1) for profile in _ZAK)
# A pilot on every eighth subcarrier, boosted by 3 dB, has 2 / (2 + 7) = 0.22 of the energy.
_COMB = tuple(
    profile.replace(name=f"{profile.name}-comb", delay_bins=1, pilot="comb", pilot_energy=0.22)
    for profile in _ZAK
)
# These profiles are for doubly spread channels, and `design_profile` gave the first four. Each row
# has K, the spacing in hertz, the FFT size, the prefix in samples, N, the size of the pilot
# pattern, the pilots' energy, and the design limits.
_SPREAD_ROWS = {
    "hills-720k": (180, 4000, 256, 20, 4, 8, 0.35, 17.2e-6, 6e3),
    "hills-720k-comb": (42, 17142.8571, 128, 40, 42, 3, 0.4, 17.2e-6, 6e3),
    "city-720k": (120, 6000, 256, 11, 6, 4, 0.4, 5e-6, 14e3),
    "city-720k-comb": (18, 40000, 64, 16, 18, 3, 0.5, 5e-6, 14e3),
    "grid-32x16": (512, 1875, 1024, 13, 16, 8, 0.3, 5e-6, 7.5e3),
}


def _spread_profile(name: str, row: tuple[Any, ...]) -> Profile:
    carriers, spacing_hz, fft_size, prefix, n, size, energy, delay_s, doppler_hz = row
    pilots = {"pilot": "comb", "pilot_spacing": size} if n == carriers else {"pilot_bins": size}
    return Profile(
        name=name,
        carriers=carriers,
        spacing_hz=spacing_hz,
        fft_size=fft_size,
        prefix_samples=prefix,
        delay_bins=carriers // n,
        doppler_bins=n,
        pilot_energy=energy,
        max_delay_s=delay_s,
        max_doppler_hz=doppler_hz,
        **pilots,
    )


_SPREAD = tuple(_spread_profile(name, row) for name, row in _SPREAD_ROWS.items())
BUILT_IN = {profile.name: profile for profile in _ZAK + _OFDM + _COMB + _SPREAD}


def load_profile(profile: ProfileLike = DEFAULT_PROFILE) -> Profile:
    """Return a built-in profile, or read one from a YAML file.

    :param profile: A built-in profile's name or the path of a YAML file. A :class:`Profile` is
        returned unchanged.
    :raises InputError: If the name is unknown, or the file is unreadable or invalid.

    >>> from gnuradio import zakotfs
    >>> profile = zakotfs.load_profile("10mhz")
    >>> profile.carriers, profile.sample_rate_hz
    (600, 15360000.0)
    """
    if isinstance(profile, Profile):
        return profile
    if isinstance(profile, str) and profile in BUILT_IN:
        return BUILT_IN[profile]
    if not isinstance(profile, str | os.PathLike):
        raise InputError(f"a profile is a name, a YAML file or a Profile, not {profile!r}")
    path = Path(profile)
    if not os.path.exists(path) and not path.suffix and len(path.parts) < 2:
        check_choice("profile", str(profile), BUILT_IN)
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        return profile_from_mapping({"name": path.stem} | _parse_yaml(text))
    except InputError as error:
        raise InputError(f"profile {path}: {error}") from None


def profile_to_mapping(profile: Profile) -> dict[str, Any]:
    """Return the profile as a dictionary of plain values, which `profile_from_mapping` reads."""
    mapping = {"version": FORMAT_VERSION} | dataclasses.asdict(profile)
    # Earlier releases reject these keys, so each is written only when it differs from its default.
    for key in ("pilot_spacing", "burst_format", "prefix_samples"):
        if mapping[key] == getattr(Profile, key):
            del mapping[key]
    return mapping


def profile_to_yaml(profile: Profile) -> str:
    """Return the text of a profile file that states every key."""
    return yaml.safe_dump(profile_to_mapping(profile), sort_keys=False)


def profile_from_mapping(mapping: Mapping[str, Any]) -> Profile:
    """Build a profile from a dictionary. Missing keys come from the built-in profile `base`."""
    keys = ["version", "base", *(field.name for field in dataclasses.fields(Profile))]
    version = _typed("version", mapping.get("version", FORMAT_VERSION))
    if check_integer("version", version, 1, 2**31) > FORMAT_VERSION:
        raise InputError(f"format version {version:g} needs a newer gr-zakotfs")
    values = {check_choice("key", key, keys): _typed(key, value) for key, value in mapping.items()}
    values.pop("version", None)
    base = check_choice("base", values.pop("base", DEFAULT_PROFILE), BUILT_IN)
    return BUILT_IN[base].replace(**{"name": "custom"} | values)


def parse_setting(text: str) -> tuple[str, Any]:
    """Parse `key=value` into the key and a value of that key's type."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"a setting is written key=value, not {text!r}")
    return key.strip(), _typed(key.strip(), value)


def _typed(key: str, value: Any) -> Any:
    """Convert text to the type that `key` takes. A YAML 1.1 parser would leave 15e3 as text."""
    if not isinstance(value, str):
        return value
    value = value.strip()
    if key in _TEXT_KEYS:
        return value if key == "name" else value.lower()
    if key == "dmrs_data":
        return _FLAGS.get(value.lower(), value)
    if value.lower() in ("", "~", "null", "none"):
        return None
    try:
        return parse_number(value.replace("_", ""))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _parse_yaml(text: str) -> dict[str, str]:
    """Return the `key: value` pairs of a flat YAML document, all as text."""
    try:
        root = yaml.compose(text.replace("\t", " ").replace("\u00a0", " "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}: {getattr(error, 'problem', '')}" if mark else ""
        raise InputError(f"not valid YAML{where}") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError("expected lines of `key: value`")
    pairs: dict[str, str] = {}
    for key, value in root.value:
        line = key.start_mark.line + 1
        if not (isinstance(key, yaml.ScalarNode) and isinstance(value, yaml.ScalarNode)):
            raise InputError(f"line {line}: expected `key: value` with a single value")
        if key.value in pairs:
            raise InputError(f"line {line}: {key.value} is given twice")
        pairs[key.value] = value.value
    return pairs
