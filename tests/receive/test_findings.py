"""Findings are absent on clean channels, and true on others."""

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.demodulator import FrontEnd
from gnuradio.zakotfs.receive.findings import FindingsHistory
from helpers import make_channel, random_packets
from hypothesis import given, settings
from hypothesis import strategies as st

FLAT_FADING = {"model": "TDL-C", "delay_spread_s": 30e-9, "fading": "jakes"}


def with_grid(name, doppler_bins, max_doppler_hz):
    profile = zakotfs.load_profile(name)
    return profile.replace(
        delay_bins=profile.carriers // doppler_bins,
        doppler_bins=doppler_bins,
        max_doppler_hz=max_doppler_hz,
    )


def received_bursts(profile, count, mcs=4, snr_db=25, **impairments):
    """Yields bursts of a few slots, each through a new draw of the channel."""
    profile = zakotfs.load_profile(profile)
    burst = zakotfs.modulate_burst(random_packets(1, 3 * profile.carriers), profile, mcs)
    channel = make_channel(profile, snr_db=snr_db, **impairments)
    for seed in range(count):
        channel.redraw(seed)
        yield channel(np.pad(burst, 6 * profile.fft_size))


def results(profile, count, receiver="slot", **settings):
    demodulator = zakotfs.Demodulator(profile, receiver)
    bursts = received_bursts(profile, count, **settings)
    return [result for samples in bursts for result in demodulator.bursts(samples)]


def blanked_shares(profile, count, **impairments):
    """Returns the share of each slot that was blanked."""
    front_end, shares = FrontEnd(profile), []
    for samples in received_bursts(profile, count, **impairments):
        for carriers, marks in front_end(samples):
            found = [each.blanked for each in marks.conditions.values() if each.blanked.size]
            shares += [blanked.mean() for blanked in found] + [0] * (len(carriers) - len(found))
    return np.array(shares)


@pytest.mark.parametrize(
    ("name", "doppler_bins", "doppler_hz"),
    [("5mhz", 4, 9e3), ("5mhz", 6, 14e3), ("narrow-15k", 2, 6e3), ("narrow-15k", 4, 11e3)],
)
@pytest.mark.statistical
def test_the_peaks_of_fast_fading_are_not_blanked(name, doppler_bins, doppler_hz):
    profile = with_grid(name, doppler_bins, doppler_hz)
    shares = blanked_shares(profile, 30, max_doppler_hz=doppler_hz, **FLAT_FADING)
    assert len(shares) > 80 and not shares.any()


@pytest.mark.statistical
def test_real_pulses_are_blanked_in_fast_fading():
    impairments = {"max_doppler_hz": 9e3, "pulses": [(15e-6, 500e-6, 20)], **FLAT_FADING}
    shares = blanked_shares(with_grid("5mhz", 4, 9e3), 10, **impairments)
    assert 0.9 * 15 / 500 < shares.mean() < 1.5 * 15 / 500


@pytest.mark.parametrize("receiver", ["slot", "paper"])
@pytest.mark.parametrize("weaker", [1, 0.5])
def test_two_paths_at_the_profiles_doppler_limits_are_not_beyond_them(receiver, weaker):
    profile = zakotfs.load_profile("narrow-15k")
    if receiver == "paper":
        profile = profile.replace(pilot="point")
    found = results(profile, 5, receiver, paths=[(0, 3e3, 1), (1e-6, -3e3, weaker)])
    assert [result.findings for result in found] == [{}] * 5


@pytest.mark.parametrize(("name", "scenario"), [("narrow-15k", "II"), ("narrow-30k", "III")])
@pytest.mark.statistical
def test_no_draw_of_a_scenario_is_beyond_its_profile(name, scenario):
    found = results(name, 30, scenario=scenario)
    assert [result.findings for result in found] == [{}] * 30


@pytest.mark.parametrize("receiver", ["slot", "paper"])
@pytest.mark.statistical
def test_three_times_a_low_doppler_limit_is_reported(receiver):
    profile = zakotfs.load_profile("5mhz").replace(max_doppler_hz=800, pilot="point")
    found = results(profile, 8, receiver, scenario="II", max_doppler_hz=2400, fading="jakes")
    advice = [result.findings.get("needs_max_doppler_hz", 0) for result in found]
    assert np.median(advice) == pytest.approx(2400, rel=0.3)


@pytest.mark.parametrize(
    ("snr_db", "level_db", "channel"),
    [
        (25, 3, {"scenario": "II", "fading": "jakes"}),
        (3, 15, {}),
        (25, 10, {"paths": [(0, 0, 0.5**0.5), (2e-6, 0, 0.5**0.5 * 1j)]}),
    ],
)
@pytest.mark.statistical
def test_a_tones_level_is_relative_to_the_signals_mean_power(snr_db, level_db, channel):
    found = results("narrow-15k", 12, snr_db=snr_db, tones=[(-140e3, level_db)], **channel)
    levels_db = [result.findings["interference_db"] for result in found]
    assert np.median(levels_db) == pytest.approx(level_db, abs=1)


@pytest.mark.parametrize("level_db", [15, 28])
def test_the_level_of_pulses_is_their_mean_power(level_db):
    found = results("5mhz", 4, pulses=[(40e-6, 700e-6, level_db)])
    levels_db = [result.findings["pulse_db"] for result in found]
    assert np.median(levels_db) == pytest.approx(level_db, abs=1.5)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-20, 40), min_size=1, max_size=20), st.integers(0, 200))
def test_the_history_gives_the_median_of_a_frequent_finding(levels_db, clean_packets):
    history = FindingsHistory()
    for level_db in levels_db:
        history.add({"pulse_db": level_db, "pulse_duty": level_db / 100, "snr_db": 20})
    for _ in range(clean_packets):
        history.add({"snr_db": 20})
    median_db = np.percentile(levels_db, 50, method="higher")
    is_frequent = 9 * len(levels_db) > clean_packets
    expected = {"pulse_db": median_db, "pulse_duty": median_db / 100} if is_frequent else {}
    assert history.typical() == expected
