import doctest

import numpy as np
import pytest
import scipy.special
from gnuradio.zakotfs import Channel, InputError
from gnuradio.zakotfs.channels.channel import path_profile
from gnuradio.zakotfs.channels.tdl import TDL
from helpers import error_db, gaussian
from hypothesis import given
from hypothesis import strategies as st

RATE = 1.92e6
TONES_HZ = np.array([-700e3, -123e3, 5e3, 411e3, 750e3])


def tones(times_s):
    return np.exp(2j * np.pi * np.multiply.outer(times_s, TONES_HZ)).sum(axis=-1)


@pytest.mark.parametrize("fading", ["shift", "jakes"])
@pytest.mark.parametrize("model", TDL)
def test_paths_follow_the_papers_equation(model, fading, simd_backend):
    channel = Channel(
        RATE, model=model, delay_spread_s=302e-9, max_doppler_hz=3e3, cfo_hz=9e3, fading=fading
    )
    times_s = np.arange(3000) / RATE
    late_s = times_s[:, None] - channel.delays_s
    paths = channel.gains * tones(late_s) * np.exp(2j * np.pi * channel.dopplers_hz * late_s)
    expected = paths.sum(axis=1) * np.exp(2j * np.pi * 9e3 * times_s)
    actual = channel(tones(times_s))[channel.latency :]
    assert error_db(actual[100:], expected[100 : len(actual)]) < -65


@pytest.mark.parametrize("ppm", [-40, 40, 1000])
def test_a_clock_offset_resamples(ppm):
    channel = Channel(RATE, clock_offset_ppm=ppm)
    actual = channel(tones(np.arange(50000) / RATE))
    times = np.arange(len(actual)) * (1 + ppm * 1e-6) - channel.latency
    assert error_db(actual[100:], tones(times / RATE)[100:]) < -65


@pytest.mark.parametrize("model", TDL)
def test_the_tables_have_unit_delay_spread(model):
    delays, powers = path_profile(model, 1.0)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(1, abs=0.01)


@pytest.mark.statistical
def test_power_is_normalised_on_average_and_doppler_is_jakes():
    channel = Channel(RATE, model="TDL-C", delay_spread_s=302e-9, max_doppler_hz=1e3)
    powers, correlations = [], []
    for _ in range(3000):
        channel.redraw()
        shares = abs(channel.gains) ** 2
        powers.append(shares.sum())
        correlations.append(shares @ np.cos(2 * np.pi * channel.dopplers_hz * 0.5e-3))
    assert np.mean(powers) == pytest.approx(1, abs=0.02)
    assert np.std(powers) > 0.2
    assert np.mean(correlations) == pytest.approx(scipy.special.j0(np.pi), abs=0.02)


def test_snr_counts_the_noise_in_the_occupied_band():
    noise = Channel(RATE, 720e3, snr_db=10, signal_power=0.5)(np.zeros(200000))
    inside = abs(np.fft.fftfreq(len(noise), 1 / RATE)) < 360e3
    in_band = np.sum(abs(np.fft.fft(noise, norm="forward")[inside]) ** 2)
    assert in_band == pytest.approx(0.05, rel=0.02)


@given(st.lists(st.integers(0, 2000), max_size=5))
def test_the_seed_decides_the_output_however_the_input_is_cut(cuts):
    samples = gaussian(np.random.default_rng(0), 2000)
    settings = {"model": "TDL-A", "delay_spread_s": 1e-6, "max_doppler_hz": 900, "snr_db": 5}
    settings |= {"tones": [(1e5, 0)], "bands": [(0, 2e5, 0)], "pulses": [(1e-5, 1e-4, 0)]}
    whole, pieces = (Channel(RATE, **settings, clock_offset_ppm=300, seed=4) for _ in range(2))
    joined = np.concatenate([pieces(part) for part in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(joined, whole(samples), atol=2e-4)


def test_retuning_keeps_the_phase():
    channel = Channel(RATE, model="TDL-C", delay_spread_s=302e-9, max_doppler_hz=3e3)
    before = channel(np.ones(5000))
    channel.retune(max_doppler_hz=100)
    assert abs(channel(np.ones(1))[0] - before[-1]) < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "TDL-c"}, "TDL-C"),
        ({"model": "TDL-A", "delay_spread_s": 0.3}, "in seconds"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"max_doppler_hz": -1}, "max_doppler_hz"),
        ({"seed": -1}, "seed"),
        ({"tones": (1e5, 10)}, "tones is a list"),
        ({"bands": [(0, 5e6, 0)]}, "width"),
        ({"pulses": [(2, 1, 0)]}, "width"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Channel(RATE, **settings)


@pytest.mark.statistical
@pytest.mark.parametrize("seed", range(3))
def test_one_draw_of_jakes_fading_is_rayleigh_with_bessel_correlation(seed):
    channel = Channel(1e4, model="TDL-C", max_doppler_hz=500, fading="jakes", seed=seed)
    gain = channel(np.ones(200000))[100:]
    assert np.mean(abs(gain) ** 2) == pytest.approx(1, abs=0.03)
    assert np.mean(abs(gain) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.01)
    for lag in (3, 8, 12, 22):
        correlation = np.mean(gain[lag:] * gain[:-lag].conj())
        assert correlation == pytest.approx(scipy.special.j0(2 * np.pi * 0.05 * lag), abs=0.08)


@pytest.mark.parametrize("model", ["gan", "rapp"])
def test_an_amplifier_saturates_at_its_backoff_over_the_signal(model):
    channel = Channel(RATE, amplifier=model, backoff_db=6, signal_power=0.01)
    amplitudes = np.array([1e-3, 2e-3, 0.05, 0.1, 2, 20])
    out = abs(channel(np.pad(amplitudes, (0, channel.latency)))[channel.latency :])
    assert out[1] == pytest.approx(2 * out[0], rel=0.01)
    assert out[3] / out[2] < 2
    np.testing.assert_allclose(out[4:], 0.1 * 10 ** (6 / 20), rtol=1e-3)


def test_interferers_have_their_levels_and_places():
    air = {"tones": [(1e5, 3)], "bands": [(-4e5, 1e5, -2)], "signal_power": 0.5}
    spectrum = abs(np.fft.fft(Channel(RATE, **air)(np.zeros(192000)), norm="forward")) ** 2
    hz = np.fft.fftfreq(192000, 1 / RATE)
    assert spectrum[10000] == pytest.approx(0.5 * 10**0.3, rel=1e-3)
    assert spectrum[abs(hz + 4e5) < 5.2e4].sum() == pytest.approx(0.5 * 10**-0.2, rel=0.04)
    pulses = Channel(RATE, pulses=[(1e-4, 1e-3, 10)])(np.zeros(192000))
    assert np.mean(pulses != 0) == pytest.approx(0.1, abs=1e-3)
    assert np.mean(abs(pulses) ** 2) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("model", ["TDLA30", "TDLB100", "TDLC300"])
def test_the_conformance_models_have_the_delay_spread_of_their_names(model):
    channel = Channel(30.72e6, model=model, fading="jakes")
    delays_ns, powers = channel.delays_s * 1e9, abs(channel.gains) ** 2
    spread_ns = np.sqrt(np.cov(delays_ns, aweights=powers, bias=True))
    assert spread_ns == pytest.approx(int(model[4:]), rel=0.01)


@pytest.mark.parametrize(
    ("model", "spread_us"), [("RA", 0.1), ("TU", 1.1), ("BU", 2.4), ("HT", 5.0)]
)
def test_the_cost_207_models_have_their_published_delay_spreads(model, spread_us):
    channel = Channel(RATE, model=f"COST207-{model}", delay_spread_s=1.0)
    _, powers = path_profile(f"COST207-{model}", 0)
    assert np.cov(channel.delays_s * 1e6, aweights=powers, bias=True) ** 0.5 == pytest.approx(
        spread_us, abs=0.05
    )


@pytest.mark.parametrize(
    ("fading", "tap", "lobes"),
    [
        ("jakes", 5, [(1, 0, 0.5**0.5)]),
        ("cost207", 0, [(1, 0, 0.5**0.5)]),
        ("cost207", 2, [(1 * 0.05, -0.8, 0.05), (0.1 * 0.1, 0.4, 0.1)]),
        ("cost207", 5, [(1 * 0.1, 0.7, 0.1), (10**-1.5 * 0.15, -0.4, 0.15)]),
    ],
)
def test_a_taps_doppler_spectrum_has_the_moments_of_its_definition(fading, tap, lobes):
    channel = Channel(RATE, model="COST207-TU", max_doppler_hz=1, fading=fading)
    shifts = []
    for _ in range(100):
        channel.redraw()
        shifts += list(channel.dopplers_hz.reshape(6, -1)[tap])
    areas, centres, deviations = np.transpose(lobes)
    assert np.mean(shifts) == pytest.approx(np.average(centres, weights=areas), abs=0.01)
    square = np.average(centres**2 + deviations**2, weights=areas)
    assert np.mean(np.square(shifts)) == pytest.approx(square, abs=0.01)


def test_the_rural_areas_first_tap_is_rician():
    channel = Channel(RATE, model="COST207-RA", max_doppler_hz=1000, fading="cost207")
    direct, scattered = channel.gains.reshape(7, -1)[:2]
    assert abs(direct.sum()) ** 2 / np.sum(abs(scattered) ** 2) == pytest.approx(4.9, abs=0.05)
    assert channel.dopplers_hz[0] == 700


@pytest.mark.parametrize("rate", [0.96e6, 30.72e6])
def test_delays_of_100_us_and_shifts_of_100_khz_are_accurate(rate, simd_backend):
    paths = [(0, -100e3, 1), (37.31e-6, 61.7e3, 0.7j), (99.99e-6, 100e3, -0.5)]
    channel = Channel(rate, paths=paths)
    times_s = np.arange(20000) / rate
    expected = sum(
        gain
        * tones((times_s - delay) * rate / RATE)
        * np.exp(2j * np.pi * shift * (times_s - delay))
        for delay, shift, gain in paths
    )
    actual = channel(tones(times_s * rate / RATE))[channel.latency :]
    assert error_db(actual[4000:], expected[4000 : len(actual)]) < -65


def test_retuning_keeps_the_phase_of_late_and_fast_paths():
    settings = {"model": "COST207-HT", "max_doppler_hz": 100e3, "cfo_hz": 20e3}
    steady, retuned = Channel(RATE, **settings), Channel(RATE, **settings)
    retuned(np.ones(500))
    retuned.retune(max_doppler_hz=3e3, cfo_hz=-7e3)
    assert retuned(np.ones(1))[0] == pytest.approx(steady(np.ones(501))[-1], abs=1e-3)


def test_the_docstrings_example_runs():
    example = doctest.DocTestParser().get_doctest(Channel.__doc__, {}, "Channel", None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 5)
