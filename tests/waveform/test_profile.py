import dataclasses

import pytest
from gnuradio.zakotfs.errors import InputError
from gnuradio.zakotfs.waveform.profiles import (
    BUILT_IN,
    load_profile,
    profile_from_mapping,
    profile_to_mapping,
)

CLEAN = "# mine\nbase: 5mhz\nspacing_hz: 30000\nmax_delay_s: 0.0000012\npilot: point\n"


@pytest.mark.parametrize(
    ("name", "rate", "strip", "slot_s"),
    [
        ("narrow-15k", 1.92e6, 7, 1e-3),
        ("narrow-30k", 3.84e6, 7, 0.5e-3),
        ("5mhz", 7.68e6, 27, 1e-3),
        ("10mhz", 15.36e6, 51, 1e-3),
        ("20mhz", 30.72e6, 99, 1e-3),
    ],
)
def test_built_in_numerology(name, rate, strip, slot_s):
    profile = load_profile(name)
    assert (profile.sample_rate_hz, profile.strip_bins) == (rate, strip)
    assert profile.slot_samples == round(slot_s * rate)


def test_prefixes_are_those_of_nr():
    assert load_profile("20mhz").prefix_lengths == (160, *[144] * 6) * 2
    assert load_profile("20mhz").replace(spacing_hz=30e3).prefix_lengths == (176, *[144] * 13)
    assert load_profile().replace(spacing_hz=60e3).prefix_lengths == (32,) * 12


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    text = CLEAN.replace("30000", "30e3").replace("0.0000012", "1.2u").replace("\n", newline)
    (tmp_path / "p.yml").write_bytes(text.encode(encoding))
    expected = dataclasses.replace(
        BUILT_IN["5mhz"], spacing_hz=30e3, max_delay_s=1.2e-6, pilot="point"
    )
    assert load_profile(tmp_path / "p.yml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("spacing_hx: 15e3", "'spacing_hx'. Did you mean 'spacing_hz'"),
        ("carriers: 48\ncarriers: 96", "line 2: carriers is given twice"),
        ("carriers: 47.5", "whole number"),
        ("max_delay_s: 2,6e-6", "max_delay_s: '2,6e-6' is not a number"),
        ("version: 2\nnew_key: 1", "newer gr-zakotfs"),
        ("carriers: 600\nfft_size: 128", "such as 768"),
        ("carriers: [1, 2]", "single value"),
        ("a: [", "not valid YAML"),
        ("", "key: value"),
        ("#" * 70000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "p.yml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_profile(tmp_path / "p.yml")


@pytest.mark.parametrize("profile", BUILT_IN.values(), ids=list(BUILT_IN))
def test_mapping_round_trip(profile):
    assert profile_from_mapping(profile_to_mapping(profile)) == profile


def test_other_settings_do_not_keep_a_built_in_name():
    profile = load_profile("10mhz")
    assert profile.replace(pilot_energy=0.3).name == "10mhz pilot_energy=0.3"
    assert profile.replace(pilot_energy=0.15).name == "10mhz"
    assert profile.replace(pilot_energy=0.3, name="mine").name == "mine"


def test_a_comb_needs_cp_ofdm():
    with pytest.raises(InputError, match=r"is for CP-OFDM.*delay_bins: 1,.*would work"):
        load_profile().replace(pilot="comb")
