"""Long delay and high Doppler together: the learning estimator, the equalizer and the header."""

import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.receive.conditions import Conditions
from gnuradio.zakotfs.receive.equalize import turbo
from gnuradio.zakotfs.receive.equalize.equalizer import Equalizer
from gnuradio.zakotfs.receive.estimate.learning import LearningEstimator, LearningFit
from gnuradio.zakotfs.receive.estimate.spread_model import slot_model
from gnuradio.zakotfs.waveform.layout import slot_layout
from gnuradio.zakotfs.waveform.timing import slot_timing
from helpers import gaussian, random_packets
from hypothesis import given, settings
from hypothesis import strategies as st

LIMITS = {"max_delay_s": 17e-6, "max_doppler_hz": 6e3, "burst_format": 3}
ZAK = zakotfs.load_profile().replace(
    delay_bins=36, doppler_bins=4, spacing_hz=5e3, pilot_bins=8, pilot_energy=0.3, **LIMITS
)
COMB = zakotfs.load_profile("narrow-15k-comb").replace(
    carriers=42, spacing_hz=17e3, fft_size=64, pilot_spacing=3, pilot_energy=0.33, **LIMITS
)
BOTH = pytest.mark.parametrize("profile", [ZAK, COMB], ids=["zak", "comb"])
CLUSTERS = ((0.0, 0.6), (0.5e-6, 0.2), (14.3e-6, 0.2))  # The delay and the power of each.


def draw_paths(rng, doppler_hz=6e3, clusters=CLUSTERS, rays=12):
    """Rays with Jakes' distribution of Doppler shifts, as (delay, Doppler, gain)."""
    return [
        (delay_s, doppler_hz * np.cos(2 * np.pi * rng.random()), gain * (share / rays) ** 0.5)
        for delay_s, share in clusters
        for gain in np.exp(2j * np.pi * rng.random(rays))
    ]


def through(samples, profile, paths, snr_db, rng, cfo_hz=0.0, lead=2500):
    """The defining sum over the paths, with the burst's first sample at `lead`."""
    padded = np.pad(samples, lead)
    times_s = np.arange(len(padded)) / profile.sample_rate_hz
    spectrum = np.fft.fft(padded)
    frequencies_hz = np.fft.fftfreq(len(padded), 1 / profile.sample_rate_hz)
    out = np.zeros(len(padded), complex)
    for delay_s in {path[0] for path in paths}:
        gain = sum(
            g * np.exp(2j * np.pi * (f + cfo_hz) * times_s) for d, f, g in paths if d == delay_s
        )
        out += gain * np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies_hz * delay_s))
    noise = np.mean(abs(samples) ** 2) * profile.fft_size / profile.carriers / 10 ** (snr_db / 10)
    return (out + noise**0.5 * gaussian(rng, len(out))).astype(np.complex64)


class OneSlot:
    """A slot of QPSK through explicit channel matrices, with ideal timing."""

    def __init__(self, profile, seed, noise, paths=None):
        rng = np.random.default_rng(seed)
        timing, layout = slot_timing(profile), slot_layout(profile.slot_format)
        delays_s, dopplers_hz, gains = map(np.array, zip(*paths or draw_paths(rng), strict=True))
        carriers = np.arange(profile.carriers) - profile.carriers // 2
        responses = gains * np.exp(-2j * np.pi * np.outer(carriers * profile.spacing_hz, delays_s))
        terms = responses @ timing.moments(dopplers_hz).transpose(0, 2, 1)
        self.channel = np.ascontiguousarray(terms, np.complex64)
        self.data = np.exp(0.5j * np.pi * (rng.integers(0, 4, layout.symbols) + 0.5))
        self.sent = layout.assemble(self.data[None])[0]
        size, m = profile.fft_size, profile.delay_bins
        offsets = (np.arange(size) + timing.backoff) % size - timing.backoff
        tones = np.exp(2j * np.pi * np.outer(carriers, offsets) / size)
        points = zakotfs.idfzt(np.eye(profile.carriers).reshape(-1, *layout.shape[1:]))
        self.matrices = []
        for start in timing.starts:
            turns = np.outer(dopplers_hz, (start + offsets) / profile.sample_rate_hz)
            in_time = tones * (responses @ np.exp(2j * np.pi * turns))
            received = points @ np.fft.fft(in_time, norm="forward")[:, carriers]
            self.matrices.append(zakotfs.dfzt(received, m).reshape(len(points), -1).T)
        clean = np.einsum("fij,fj->fi", self.matrices, self.sent.reshape(len(self.sent), -1))
        self.frames = (clean + noise**0.5 * gaussian(rng, *clean.shape)).astype(np.complex64)
        self.frames = self.frames.reshape(layout.shape)

    def error(self, channel):
        return np.sum(abs(channel - self.channel) ** 2, axis=0).mean()


def decibels(ratio):
    return 10 * np.log10(ratio)


@BOTH
def test_the_banded_preconditioner_reaches_dense_mmse(profile, simd_backend):
    noise, layout = 0.02, slot_layout(profile.slot_format)
    slot = OneSlot(profile, 0, noise)
    equalize = Equalizer(profile, profile.slot_format)
    (fast,), (variance,) = equalize(slot.frames, slot.channel, np.full(14, noise, np.float32))
    dense = []
    for frame, matrix in enumerate(slot.matrices):
        columns = matrix[:, layout.is_data[frame].ravel()]
        rest = slot.frames[frame].ravel() - matrix @ layout.pilots[frame].ravel()
        inverse = np.linalg.inv(columns.conj().T @ columns + noise * np.eye(columns.shape[1]))
        dense.extend(inverse @ columns.conj().T @ rest / (1 - noise * inverse.diagonal().real))
    errors = [np.mean(abs(found - slot.data) ** 2 / variance) for found in (fast, dense)]
    assert decibels(errors[0] / errors[1]) < 0.4
    assert abs(decibels(errors[0])) < 1.5


@BOTH
def test_the_estimate_from_pilots_roughly_knows_its_own_error(profile, simd_backend):
    """The decoder refits the scale of the variances, so a factor of two does little harm."""
    estimate = LearningEstimator(profile, profile.slot_format)
    slots = [OneSlot(profile, seed, 0.01) for seed in range(3)]
    found = estimate(
        np.array([slot.frames for slot in slots]), dict.fromkeys(range(3), Conditions(noise=0.01))
    )
    error = np.mean([slot.error(each) for slot, each in zip(slots, found.channel, strict=True)])
    assert decibels(error) < -9
    assert abs(decibels(found.frame_noise.mean() / (error + 0.01))) < 3.5


@pytest.mark.parametrize("iterates", [False, True])
def test_with_known_symbols_it_nears_least_squares_on_the_true_delays(iterates):
    """An estimator that is told the 3 delays has 3 x 2 nu T parameters, and each costs noise.

    One that learned nothing would have 15 delays, and so 7 dB more error.
    """
    noise, model = 0.01, slot_model(ZAK, ZAK.slot_format)
    slot = OneSlot(ZAK, 1, noise)
    fit = LearningFit(model, Equalizer(ZAK, ZAK.slot_format), Conditions(), slot.frames)
    for _ in range(8):
        fit.step(slot.sent, np.zeros(slot.sent.shape, np.float32), 3, iterates=iterates)
    parameters = len(CLUSTERS) * 2 * 6e3 * ZAK.slot_samples / ZAK.sample_rate_hz
    assert (
        decibels(slot.error(fit.channel) / (noise * parameters / np.sum(abs(slot.sent) ** 2))) < 4
    )
    assert abs(decibels(fit.noise[0] / noise)) < 1
    powers, delays_s = fit.learner.delay_powers, model.delay.delays / ZAK.bandwidth_hz
    assert powers[abs(delays_s - 14.3e-6) < 0.7e-6].sum() / powers.sum() == pytest.approx(0.2, 0.4)
    assert powers[abs(delays_s - 7e-6) < 5e-6].sum() < 0.01 * powers.sum()


def test_the_learner_refuses_arrays_of_other_sizes():
    model, none = slot_model(ZAK, ZAK.slot_format), np.empty(0, np.float32)
    with pytest.raises(ValueError, match="received frames"):
        _kernels.ChannelLearner(model.tables, np.zeros(5, np.complex64), 0, none, none)
    frames = np.ones(model.layout.shape, np.complex64)
    fit = LearningFit(model, Equalizer(COMB, COMB.slot_format), Conditions(), frames)
    with pytest.raises(ValueError, match="holds"):
        fit.step(model.layout.pilots, model.data_variance, 1)


@BOTH
@settings(max_examples=6)
@given(cfo_hz=st.floats(-120e3, 120e3), seed=st.integers(0, 1000))
def test_a_burst_is_found_and_measured_at_any_carrier_offset(profile, cfo_hz, seed):
    rng = np.random.default_rng(seed)
    packet = rng.bytes(400)
    samples = zakotfs.modulate_burst([packet], profile, 8)
    heard = through(samples, profile, draw_paths(rng, rays=24), 18, rng, cfo_hz)
    (result,) = zakotfs.Demodulator(profile, "turbo").bursts(heard)
    assert [each.data for each in result.packets] == [packet]
    assert abs(result.sample - 2500) <= 2
    assert abs(result.measurements["cfo_hz"] - cfo_hz) < 2500
    assert abs(result.measurements["snr_db"] - 18) < 3
    assert result.measurements["doppler_spread_hz"] == pytest.approx(6e3 / 2**0.5, 0.3)
    assert result.findings == {}


@BOTH
@pytest.mark.parametrize("gain", [0.1, 0.3, 0.7])
def test_a_weak_ray_at_the_far_end_of_both_ranges_is_not_taken_for_noise(profile, gain):
    rng = np.random.default_rng(2)
    packet = rng.bytes(600)
    paths = [(0, 5e3, 1), (15e-6, -5e3, gain)]
    heard = through(zakotfs.modulate_burst([packet], profile, 12), profile, paths, 28, rng)
    (result,) = zakotfs.Demodulator(profile, "turbo").bursts(heard)
    assert result.is_decoded
    assert result.measurements["snr_db"] > 23


@pytest.mark.statistical
def test_turbo_passes_deliver_what_the_pilots_alone_cannot():
    rng = np.random.default_rng(3)
    packets = random_packets(3, 2000)
    bursts = [zakotfs.modulate_burst([packet], ZAK, 18) for packet in packets]
    heard = np.concatenate([through(each, ZAK, draw_paths(rng), 21, rng) for each in bursts])
    assert [data for data, _ in zakotfs.Demodulator(ZAK, "turbo")(heard)] == packets
    assert zakotfs.Demodulator(ZAK, "slot")(heard) == []


def test_a_burst_far_below_shannons_limit_gets_few_turbo_passes(monkeypatch):
    passes = []
    improve = turbo.TurboEqualizer.improve
    monkeypatch.setattr(
        turbo.TurboEqualizer, "improve", lambda *args: passes.append(improve(*args)) or passes[-1]
    )
    rng = np.random.default_rng(4)
    heard = through(zakotfs.modulate_burst([bytes(1500)], ZAK, 26), ZAK, draw_paths(rng), 10, rng)
    (result,) = zakotfs.Demodulator(ZAK, "turbo").bursts(heard)
    assert not result.is_decoded
    assert 1 <= sum(passes) <= 3


@BOTH
def test_the_result_does_not_depend_on_how_the_stream_is_cut(profile):
    rng = np.random.default_rng(5)
    bursts = [zakotfs.modulate_burst([packet], profile, 10) for packet in random_packets(3, 500)]
    heard = through(np.concatenate(bursts), profile, draw_paths(rng), 22, rng)
    whole = zakotfs.Demodulator(profile, "turbo")(heard)
    demodulate = zakotfs.Demodulator(profile, "turbo")
    pieces = np.split(heard, np.sort(rng.integers(len(heard), size=40)))
    assert len(whole) == 3
    assert [packet for piece in pieces for packet in demodulate(piece)] == whole
    assert demodulate.stats()["headers_failed"] == 0


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_any_level_decodes_and_lost_samples_only_fail_their_burst(scale):
    packet = random_packets(1, 900)[0]
    burst = zakotfs.modulate_burst([packet], ZAK, 10) * np.float32(scale)
    damaged = [np.where(np.arange(len(burst)) < 2000, burst, fill) for fill in (0, np.nan)]
    demodulate = zakotfs.Demodulator(ZAK, "turbo")
    results = demodulate.bursts(np.pad(np.concatenate([*damaged, burst]), 3000))
    assert [result.is_decoded for result in results] == [False, False, True]


@pytest.mark.statistical
@pytest.mark.parametrize("ppm", [-80, 80])
def test_a_long_burst_follows_the_sample_clock(ppm):
    rng = np.random.default_rng(6)
    packet = rng.bytes(6000)
    samples = zakotfs.modulate_burst([packet], ZAK, 4)
    heard = through(samples, ZAK, draw_paths(rng, rays=4), 20, rng)
    heard = scipy.signal.resample(heard, round(len(heard) * (1 + ppm * 1e-6)))
    # The clocks drift apart by several times the prefix's spare samples.
    assert len(samples) * abs(ppm) * 1e-6 > 15
    assert [data for data, _ in zakotfs.Demodulator(ZAK)(heard)] == [packet]


@BOTH
@pytest.mark.parametrize("kind", ["tone", "pulses", "noise after the header"])
def test_interference_is_survived(profile, kind):
    rng = np.random.default_rng(7)
    packet = rng.bytes(500)
    heard = through(
        zakotfs.modulate_burst([packet], profile, 4), profile, draw_paths(rng), 25, rng, lead=9000
    )
    times_s = np.arange(len(heard)) / profile.sample_rate_hz
    added = {
        "tone": 0.75 * np.exp(2j * np.pi * 131e3 * times_s),
        "pulses": 2.5 * gaussian(rng, len(heard)) * (times_s % 1.1e-3 < 15e-6),
        "noise after the header": 0.09
        * gaussian(rng, len(heard))
        * (np.arange(len(heard)) > 12500),
    }
    found = zakotfs.Demodulator(profile, "turbo")(heard + added[kind])
    assert [data for data, _ in found] == [packet]


def test_two_antennas_combine_although_one_is_late():
    rng = np.random.default_rng(8)
    packets = random_packets(6, 500)
    samples = np.concatenate([zakotfs.modulate_burst([packet], ZAK, 13) for packet in packets])
    first, second = (through(samples, ZAK, draw_paths(rng), 7.5, rng) for _ in range(2))
    both = zakotfs.Demodulator(ZAK, "turbo", antennas=2)(np.array([first, np.roll(second, 9)]))
    assert len(both) >= 5
    assert len(zakotfs.Demodulator(ZAK, "turbo")(first)) <= 1


@pytest.mark.parametrize(
    "modulate", [zakotfs.modulate_packet, lambda data, *more: zakotfs.modulate_burst([data], *more)]
)
def test_released_formats_are_read_with_doppler_beyond_their_spacing(modulate):
    profile = zakotfs.load_profile("5mhz").replace(doppler_bins=4, max_doppler_hz=22e3)
    rng = np.random.default_rng(9)
    packets = random_packets(3, 300)
    samples = np.concatenate([modulate(packet, profile, 4) for packet in packets])
    paths = draw_paths(rng, 22e3, ((0, 0.6), (0.9e-6, 0.25), (2.5e-6, 0.15)))
    assert profile.burst_format == 2
    found = zakotfs.Demodulator(profile, "turbo")(through(samples, profile, paths, 25, rng))
    assert [data for data, _ in found] == packets
