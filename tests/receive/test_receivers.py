"""The estimators and the equalizer against the channel's own matrix, measured by probing."""

import functools

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.equalize.equalizer import Equalizer
from gnuradio.zakotfs.receive.schedule import Run
from gnuradio.zakotfs.receive.slot_receiver import SlotReceiver
from gnuradio.zakotfs.waveform.layout import slot_layout
from gnuradio.zakotfs.waveform.timing import slot_timing
from helpers import PROFILES, bursts, error_db, gaussian, make_channel, random_packets, received


class Paths:
    """A draw of TDL-C at a profile's design limits, as matrices between a frame's points."""

    def __init__(self, profile, seed):
        self.profile, self.timing = profile, slot_timing(profile)
        drawn = zakotfs.Channel(
            profile.sample_rate_hz,
            model="TDL-C",
            delay_spread_s=profile.max_delay_s / 8.66,
            max_doppler_hz=profile.max_doppler_hz,
            seed=seed,
        )
        self.carriers = np.arange(profile.carriers) - profile.carriers // 2
        turns = np.outer(self.carriers * profile.spacing_hz, drawn.delays_s)
        self.responses, self.dopplers_hz = (
            drawn.gains * np.exp(-2j * np.pi * turns),
            drawn.dopplers_hz,
        )

    def terms(self):
        terms = self.responses @ self.timing.moments(self.dopplers_hz).transpose(0, 2, 1)
        return np.ascontiguousarray(terms, np.complex64)

    def matrix(self, frame):
        profile, timing = self.profile, self.timing
        size, m = profile.fft_size, profile.delay_bins
        offsets = (np.arange(size) + timing.backoff) % size - timing.backoff
        times_s = (timing.starts[frame] + offsets) / profile.sample_rate_hz
        gains = self.responses @ np.exp(2j * np.pi * np.outer(self.dopplers_hz, times_s))
        sent = gains * np.exp(2j * np.pi * np.outer(self.carriers, offsets) / size)
        by_carrier = np.fft.fft(sent, norm="forward")[:, self.carriers]
        by_point = zakotfs.dfzt(by_carrier, m).reshape(profile.carriers, -1).T
        return zakotfs.dfzt(by_point.conj(), m).reshape(profile.carriers, -1).conj()


def send_slot(profile, seed, noise, frames=None):
    layout, paths, rng = (
        slot_layout(profile.slot_format),
        Paths(profile, seed),
        np.random.default_rng(seed),
    )
    data = np.exp(0.5j * np.pi * (rng.integers(0, 4, (1, layout.symbols)) + 0.5))
    sent = layout.assemble(data)[0].reshape(profile.frames_per_slot, -1)
    matrices = {frame: paths.matrix(frame) for frame in frames or range(len(sent))}
    out = gaussian(rng, *sent.shape) * noise**0.5
    for frame, matrix in matrices.items():
        out[frame] += matrix @ sent[frame]
    return paths, matrices, sent, out.reshape(1, *layout.shape)


@functools.cache
def stages(profile, receiver):
    return SlotReceiver(profile, receiver)


def estimate(profile, receiver, frames):
    return stages(profile, receiver).estimate(Run(profile.slot_format, 0, 1, []), frames[:, None])[
        0
    ]


def equalizer_loss_db(profile, snr_db, seeds, frames=None):
    """The fast equalizer's error power over dense MMSE's, and over the variance it reports."""
    layout, noise, equalize = (
        slot_layout(profile.slot_format),
        10 ** (-snr_db / 10),
        Equalizer(profile, profile.slot_format),
    )
    is_data = layout.is_data.reshape(profile.frames_per_slot, -1)
    owner = np.nonzero(is_data)[0]
    losses, claims = [], []
    for seed in seeds:
        paths, matrices, sent, heard = send_slot(profile, seed, noise, frames)
        fast, variance = equalize(heard, paths.terms(), np.full(len(sent), noise, np.float32))
        for frame, matrix in matrices.items():
            if not is_data[frame].any():
                continue
            columns, wanted = matrix[:, is_data[frame]], sent[frame, is_data[frame]]
            rest = heard[0, frame].ravel() - matrix @ layout.pilots[frame].ravel()
            inverse = np.linalg.inv(columns.conj().T @ columns + noise * np.eye(len(wanted)))
            dense = inverse @ (columns.conj().T @ rest) / (1 - noise * inverse.diagonal().real)
            errors = abs(fast[0, owner == frame] - wanted) ** 2
            trust = 1 / variance[0, owner == frame]
            losses.append([trust @ errors, trust @ abs(dense - wanted) ** 2])
            claims.append(np.mean(errors * trust))
    ours, theirs = np.mean(losses, axis=0)
    return 10 * np.log10(ours / theirs), 10 * np.log10(np.mean(claims))


@pytest.mark.parametrize("snr_db", [14, 25])
@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.statistical
def test_the_equalizer_is_within_0_3_db_of_dense_mmse(name, snr_db):
    profile = zakotfs.load_profile(name)
    wide = profile.carriers > 48
    loss_db, claim_db = equalizer_loss_db(
        profile, snr_db, range(2 if wide else 30), [0, 9] if wide else None
    )
    print(f"{name} at {snr_db} dB: {loss_db:.3f} dB over dense MMSE")
    assert loss_db < 0.3
    assert abs(claim_db) < 1


@pytest.mark.parametrize(
    "changes", [{}, {"doppler_bins": 2}, {"doppler_bins": 4}, {"delay_bins": 1}]
)
def test_every_back_end_equalizes_any_grid(changes, simd_backend):
    loss_db, claim_db = equalizer_loss_db(zakotfs.load_profile().replace(**changes), 14, range(12))
    assert loss_db < 0.3
    assert abs(claim_db) < 1


@pytest.mark.parametrize("changes", [{}, {"pilot": "point"}, {"doppler_bins": 2}, {"carriers": 96}])
def test_the_slot_estimate_knows_the_channel_the_noise_and_its_own_error(changes, simd_backend):
    profile, noise = zakotfs.load_profile().replace(**changes), 0.01
    errors, claimed, noises = [], [], []
    for seed in range(15):
        paths, _, _, heard = send_slot(profile, seed, noise)
        found = estimate(profile, "slot", heard)
        errors.append(np.sum(abs(found.channel[0] - paths.terms()) ** 2, axis=0).mean())
        claimed.append(found.frame_noise.mean() - found.noise[0])
        noises.append(found.noise[0])
    assert np.mean(errors) < 0.02  # of the channel's power
    assert 0.4 < np.mean(claimed) / np.mean(errors) < 2.5
    assert abs(10 * np.log10(np.mean(noises) / noise)) < 2


def test_the_paper_estimate_cannot_see_doppler_and_the_slot_estimate_can():
    profile = zakotfs.load_profile().replace(pilot="point", pilot_energy=0.5)
    paths, _, _, heard = send_slot(profile, 0, 1e-3)
    paper, slot = (estimate(profile, name, heard).channel[0] for name in ("paper", "slot"))
    assert error_db(slot, paths.terms()) < -25 < error_db(paper, paths.terms()) < -8


@pytest.mark.parametrize("name", ["narrow-15k", "narrow-15k-ofdm"])
@pytest.mark.statistical
def test_turbo_recovers_packets_that_slot_loses(name):
    packets = random_packets(60, 90)
    mcs, snr_db = (14, 12.5) if name == "narrow-15k" else (13, 14)
    samples = make_channel(name, "II", snr_db=snr_db, seed=2)(bursts(packets, name, mcs))
    slot, turbo = (set(received(samples, name, receiver)) for receiver in ("slot", "turbo"))
    assert slot < turbo <= set(packets)


def test_the_paper_receiver_needs_the_point_pilot():
    with pytest.raises(zakotfs.InputError, match="pilot: point"):
        zakotfs.Demodulator("narrow-15k", "paper")


@pytest.mark.parametrize(
    ("name", "count"),
    [("narrow-15k", 150), ("narrow-15k-ofdm", 150), ("narrow-15k-comb", 150), ("5mhz", 20)],
)
@pytest.mark.parametrize(("mcs", "snr_db"), [(4, 12), (16, 20), (16, 28), (24, 35)])
@pytest.mark.statistical
def test_stopping_at_an_ample_margin_loses_no_packet(name, count, mcs, snr_db, monkeypatch):
    channel, faded = make_channel(name, "II", snr_db=snr_db), []
    for packet in (packets := random_packets(count, 30)):
        channel.redraw()
        faded.append(channel(bursts([packet], name, mcs)))
    quick = received(np.concatenate(faded), name)
    assert set(quick) <= set(packets)
    assert len(quick) >= (0.9 if mcs < 24 and "ofdm" not in name else 0.3) * count
    monkeypatch.setattr("gnuradio.zakotfs.receive.slot_receiver.target_variance", lambda *_: 0)
    assert set(quick) >= set(received(np.concatenate(faded), name))


@pytest.mark.parametrize("changes", [{}, {"doppler_bins": 2}, {"delay_bins": 1, "pilot": "comb"}])
def test_two_antennas_of_unequal_noise_are_equalized_jointly(changes, simd_backend):
    profile, noises = zakotfs.load_profile().replace(**changes), np.array([0.02, 0.1])
    layout, rng = slot_layout(profile.slot_format), np.random.default_rng(0)
    equalize, ours, dense = Equalizer(profile, profile.slot_format, antennas=2), [], []
    for seed in range(6):
        data = np.exp(0.5j * np.pi * (rng.integers(0, 4, (1, layout.symbols)) + 0.5))
        sent, paths = (
            layout.assemble(data).reshape(14, -1),
            [Paths(profile, 2 * seed + a) for a in (0, 1)],
        )
        matrices = np.array([[antenna.matrix(frame) for frame in range(14)] for antenna in paths])
        heard = (matrices @ sent[..., None])[..., 0] + gaussian(rng, 2, 14, 48) * noises[
            :, None, None
        ] ** 0.5
        channel = np.array([antenna.terms() for antenna in paths])
        fast, _ = equalize(heard.astype(np.complex64), channel, np.repeat(noises, 14).astype("f4"))
        ours += list(fast[0] - data[0])
        for frame, is_data in enumerate(layout.is_data.reshape(14, -1)):
            weights = np.repeat(noises**-0.5, 48)
            matrix = matrices[:, frame].reshape(96, 48) * weights[:, None]
            rest = heard[:, frame].ravel() * weights - matrix @ layout.pilots[frame].ravel()
            columns = matrix[:, is_data]
            inverse = np.linalg.inv(columns.conj().T @ columns + np.eye(is_data.sum()))
            unbiased = inverse @ (columns.conj().T @ rest) / (1 - inverse.diagonal().real)
            dense += list(unbiased - sent[frame, is_data])
    assert abs(10 * np.log10(np.var(ours) / np.var(dense))) < 0.3
