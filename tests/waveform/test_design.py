"""Designs, refusals and warnings are tested by sending bursts with the profiles that they give."""

import re
import warnings

import numpy as np
import pytest
import yaml
from commands import refusal, run, run_json
from gnuradio import zakotfs
from gnuradio.zakotfs.radio.usrp_models import model_of
from gnuradio.zakotfs.waveform.design.designer import offer_of
from gnuradio.zakotfs.waveform.profiles import BUILT_IN, profile_from_mapping
from hypothesis import given, settings
from hypothesis import strategies as st

# These are the delays of the reference channel as shares of the design delay, and their gains.
CLUSTERS = (0, 0.3, 1), 10 ** (np.array([0, -3, -6]) / 20)


def delivered(profile, bursts, mcs=4, snr_db=25, size=None, clusters=CLUSTERS):
    """The share of bursts that arrive through Jakes fading at the profile's own limits."""
    rng = np.random.default_rng(0)
    rate = profile.sample_rate_hz
    size = size or max(20, int(profile.data_mask.sum()) // 8)
    demodulator = zakotfs.Demodulator(profile, "turbo")
    received = 0
    for _ in range(bursts):
        burst = zakotfs.modulate_burst([rng.bytes(size)], profile, mcs)
        noise = np.mean(abs(burst) ** 2) * rate / profile.bandwidth_hz / 10 ** (snr_db / 10)
        spectrum = np.fft.fft(np.pad(burst, 4 * profile.fft_size))
        times = np.arange(len(spectrum)) / rate
        knots = np.linspace(0, times[-1], 2 + int(50 * profile.max_doppler_hz * times[-1]))
        samples = (noise / 2) ** 0.5 * rng.standard_normal(2 * len(times)).view(complex)
        for share, gain in zip(clusters[0], clusters[1] / np.linalg.norm(clusters[1]), strict=True):
            shifts = profile.max_doppler_hz * np.cos(np.pi * (np.arange(12) + rng.random()) / 12)
            rays = np.exp(2j * np.pi * (np.outer(knots, shifts) + rng.random(12))) / 12**0.5
            turns = np.fft.fftfreq(len(times), 1 / rate) * share * profile.max_delay_s
            echo = np.fft.ifft(spectrum * np.exp(-2j * np.pi * turns))
            samples += gain * np.interp(times, knots, rays.sum(axis=1)) * echo
        received += len(demodulator(samples))
    received += sum(len(result.packets) for result in demodulator.flush())
    return received / bursts


def advised(message):
    """The profile that a message gives, loaded as a file with nothing else in it would be."""
    (text,) = re.findall(r"(\{.*\}) would work", str(message))
    with warnings.catch_warnings(action="error"):
        return profile_from_mapping(yaml.load(text, yaml.BaseLoader))


def random_keys(rng):
    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    carriers = int(rng.choice([16, 24, 48, 64, 96, 120, 200]))
    spacing_hz = float(rng.choice([15e3, 30e3, 60e3, round(spread(1e3, 240e3))]))
    pilot = str(rng.choice(["spread", "spread", "point", "comb", "dmrs"]))
    keys = {"pilot": pilot, "pilot_energy": round(spread(0.02, 0.8), 2)}
    if pilot in ("spread", "point"):
        n = int(rng.choice([1, 2, 4, 8]))
        period_hz = n * spacing_hz
        period_s = 1 / period_hz
        if pilot == "spread":
            keys["pilot_bins"] = int(np.ceil(spread(0.05, 0.6) * carriers / n))
    else:
        n = carriers
        keys |= {"pilot_spacing": int(rng.integers(2, 6)), "dmrs_symbols": int(rng.integers(1, 5))}
        period_hz = spacing_hz if pilot == "comb" else spacing_hz / 3
        period_s = 1 / spacing_hz / keys["pilot_spacing"]
    return keys | {
        "carriers": carriers,
        "spacing_hz": spacing_hz,
        "fft_size": 128 if carriers < 100 else 256,
        "delay_bins": carriers // n,
        "doppler_bins": n,
        "max_delay_s": rng.random() ** 2 * period_s,
        "max_doppler_hz": rng.random() * 0.6 * period_hz,
        "burst_format": int(rng.integers(2, 4)),
    }


def accepted_profile(seed):
    rng = np.random.default_rng(seed)
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                profile = zakotfs.Profile(**random_keys(rng))
            except zakotfs.InputError:
                continue
        if not caught:
            return profile


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.statistical
def test_any_accepted_profile_delivers_at_its_own_limits(seed):
    assert delivered(accepted_profile(seed), 10) >= 0.9


@pytest.mark.parametrize("name", [name for name in BUILT_IN if not re.match("10mhz|20mhz", name)])
@pytest.mark.statistical
def test_built_in_profiles_deliver_at_their_limits_without_a_warning(name):
    with warnings.catch_warnings(action="error"):
        assert delivered(BUILT_IN[name].replace(name="copy"), 10) >= 0.9


@pytest.mark.parametrize(
    ("base", "changes", "cause"),
    [
        ("narrow-15k", {"delay_bins": 32, "doppler_bins": 16}, "pilot region takes 45"),
        ("narrow-15k", {"doppler_bins": 8}, "pilot region takes 7 delay bins"),
        ("narrow-15k", {"doppler_bins": 5}, "not the 48 carriers"),
        ("narrow-15k", {"max_doppler_hz": 10e3}, "15000 Hz, must exceed twice max_doppler_hz"),
        ("narrow-15k", {"max_delay_s": 40e-6}, "prefix of 81 samples"),
        ("narrow-15k-comb", {"max_delay_s": 50e-6, "max_doppler_hz": 4e3}, "No CP-OFDM profile"),
        ("hills-720k", {"max_delay_s": 25e-6}, "shorter than max_delay_s"),
        ("hills-720k-comb", {"max_doppler_hz": 7e3}, "pilots follow Doppler shifts of up to"),
    ],
)
@pytest.mark.statistical
def test_a_refusal_gives_a_profile_that_works_and_keeps_the_request(base, changes, cause):
    with pytest.raises(zakotfs.InputError, match=cause) as error:
        BUILT_IN[base].replace(**changes)
    profile = advised(error.value)
    assert {key: getattr(profile, key) for key in changes} == changes
    assert delivered(profile, 5) == 1


@pytest.mark.parametrize(
    ("base", "changes", "cause"),
    [
        ("hills-720k", {"pilot_energy": 0.02}, "pilots are too weak"),
        ("hills-720k-comb", {"pilot_spacing": 4}, "pilots tell apart delays"),
        ("hills-720k-comb", {"pilot": "dmrs"}, "pilots follow Doppler shifts"),
        ("20mhz", {"max_delay_s": 1e-3}, "No profile has this bandwidth"),
        ("narrow-15k", {"max_doppler_hz": 1e6}, "No profile has this bandwidth"),
    ],
)
def test_a_profile_that_cannot_work_is_refused_with_one_that_loads(base, changes, cause):
    with pytest.raises(zakotfs.InputError, match=cause) as error:
        BUILT_IN[base].replace(**changes)
    assert advised(error.value).carriers


def test_a_released_profile_that_cannot_work_loads_with_one_warning():
    with pytest.warns(UserWarning, match="may lose packets") as caught:
        profile = BUILT_IN["narrow-15k-ofdm"].replace(dmrs_symbols=1)
    assert [each.filename for each in caught] == [__file__]
    assert profile.burst_format == 2
    assert delivered(profile, 5) < 0.5
    assert delivered(advised(caught[0].message), 5) == 1


def test_dmrs_may_alias_only_with_resolved_echoes_within_the_prefix():
    # Each of these delivers little more than half of its bursts.
    with pytest.warns(UserWarning, match="pilots follow Doppler shifts") as caught:
        BUILT_IN["narrow-15k-ofdm"].replace(max_delay_s=12.4e-6, max_doppler_hz=2677)
    assert delivered(advised(caught[0].message), 5) == 1
    with pytest.raises(zakotfs.InputError, match="pilots follow Doppler shifts"):
        BUILT_IN["narrow-15k-ofdm"].replace(
            carriers=200, spacing_hz=60e3, max_delay_s=0, max_doppler_hz=11e3, burst_format=3
        )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.floats(4.7, 7.7),
    st.just(0) | st.floats(-8, -3).map(lambda exponent: 10**exponent),
    st.just(0) | st.floats(0, 5.5).map(lambda exponent: 10**exponent),
    st.sampled_from(["zak", "ofdm"]),
)
def test_a_design_fills_its_band_or_says_what_would(exponent, delay_s, doppler_hz, waveform):
    bandwidth_hz = 10**exponent
    try:
        profile = zakotfs.design_profile(bandwidth_hz, delay_s, doppler_hz, waveform=waveform)
    except zakotfs.InputError as error:
        lower = re.search(r"A Doppler shift of (\S+) Hz would work", str(error))
        if not lower:
            assert re.search("limits the bandwidth|too long", str(error))
            return
        doppler_hz = float(lower[1])
        profile = zakotfs.design_profile(bandwidth_hz, delay_s, doppler_hz, waveform=waveform)
    assert 0.95 <= profile.bandwidth_hz / bandwidth_hz <= 1
    assert profile.is_ofdm == (waveform == "ofdm")
    assert (profile.max_delay_s, profile.max_doppler_hz) == (delay_s, doppler_hz)
    assert zakotfs.modulate_burst([b"x"], profile).size


def runs_on_every_fixed_clock(profile):
    """Whether each family's clock gives the rate, with a decimation that UHD's DDC offers."""
    offered = {2**halfbands * cic for halfbands in range(3) for cic in range(1, 256)}
    for product in ("x310", "n310", "n320", "e320"):
        clock_hz = float(dict(model_of({"product": product}).args)["master_clock_rate"])
        decimation = clock_hz / profile.sample_rate_hz
        if round(decimation) not in offered or abs(decimation / round(decimation) - 1) > 2e-7:
            return False
    return True


def test_every_built_in_profile_has_a_rate_that_usrps_can_make():
    assert [name for name, each in BUILT_IN.items() if not runs_on_every_fixed_clock(each)] == []


@pytest.mark.parametrize("bandwidth_hz", [50e3, 125e3, 333e3, 1e6, 2.5e6, 7e6, 13.5e6, 25e6])
@pytest.mark.parametrize("waveform", ["zak", "ofdm"])
def test_a_design_has_a_rate_that_usrps_can_make(bandwidth_hz, waveform):
    profile = zakotfs.design_profile(bandwidth_hz, 7e-6, 900, waveform=waveform)
    assert runs_on_every_fixed_clock(profile)


def test_the_command_says_when_a_design_needs_a_special_clock():
    request = "design", "--delay", "1u", "--doppler", "1k", "--bandwidth"
    assert "Radios:" in run(*request, "56M").stdout
    assert "Radios:" not in run(*request, "40M").stdout


@pytest.mark.parametrize(("doppler_hz", "waveform"), [(1500, "zak"), (3000, "ofdm")])
@pytest.mark.statistical
def test_a_design_leaves_room_for_the_error_of_the_carrier_offset(doppler_hz, waveform):
    # In hilly terrain, pilots with only 7 to 13% of their Doppler period to spare lose a third of
    # these bursts.
    hills = np.array([0, 0.2, 0.4, 0.6, 15, 17.2]) / 17.2
    gains = 10 ** (np.array([0, -2, -4, -7, -6, -12]) / 20)
    profile = zakotfs.design_profile(720e3, 20e-6, doppler_hz, waveform=waveform)
    assert delivered(profile, 12, 18, 20, 2000, (hills, gains)) >= 0.9


@pytest.mark.parametrize("name", ["hills-720k", "hills-720k-comb", "city-720k", "city-720k-comb"])
def test_the_built_in_profiles_are_the_designs(name):
    profile = BUILT_IN[name]
    limits = profile.max_delay_s, profile.max_doppler_hz
    waveform = "ofdm" if profile.is_ofdm else "zak"
    assert zakotfs.design_profile(720e3, *limits, waveform=waveform) == profile


@pytest.mark.parametrize("waveform", ["zak", "ofdm"])
@pytest.mark.statistical
def test_the_expected_rate_is_near_the_true_one(waveform):
    offer = offer_of(zakotfs.design_profile(400e3, 12e-6, 4e3, waveform=waveform))
    profile = offer.profile
    burst = zakotfs.modulate_burst([bytes(offer.burst_bytes)], profile, offer.mcs)
    air_s = len(burst) / profile.sample_rate_hz
    assert offer.bits_per_s == pytest.approx(8 * offer.burst_bytes / air_s, rel=0.02)
    assert delivered(profile, 10, offer.mcs - 2, 20, offer.burst_bytes) >= 0.9
    assert delivered(profile, 3, offer.mcs + 3, 20, offer.burst_bytes) < 0.9


@pytest.mark.statistical
def test_a_design_delivers_a_low_mcs_in_a_dense_channel():
    dense = np.linspace(0, 1, 16), np.ones(16)
    assert delivered(BUILT_IN["hills-720k"], 10, snr_db=20, clusters=dense) >= 0.9


def test_the_command_saves_the_design_and_recommends_a_waveform(tmp_path):
    path = tmp_path / "my profile.yml"
    request = "design", "--bandwidth", "720k", "--delay", "17.2u"
    result = run_json(*request, "--speed", "1080", "--freq", "5.99584916G", "--out", path)
    assert result["max_doppler_hz"] == 6000
    assert result["recommended"] == "zak"
    assert result["zak"]["bits_per_s"] > result["ofdm"]["bits_per_s"]
    assert zakotfs.load_profile(path) == BUILT_IN["hills-720k"]
    text = run(*request, "--doppler", "6k", "--waveform", "ofdm", "--out", path).stdout
    assert "Choice:   Zak-OTFS" in text
    assert zakotfs.load_profile(path) == BUILT_IN["hills-720k-comb"]
    assert "Hz would work" in refusal(*request, "--doppler", "60k", "--out", path)
    assert zakotfs.load_profile(path) == BUILT_IN["hills-720k-comb"]


@pytest.mark.parametrize(
    ("name", "mcs"), [("hills-720k", 19), ("city-720k", 16), ("hills-720k-comb", 19)]
)
def test_a_high_snr_does_not_mislead_the_turbo_passes(name, mcs):
    six_paths = np.linspace(0, 1, 6) ** 2, 10 ** (-np.arange(6) / 8)
    profile = zakotfs.load_profile(name)
    assert delivered(profile, 20, mcs, snr_db=45, size=1500, clusters=six_paths) >= 0.9
