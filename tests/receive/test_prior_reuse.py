"""A wide profile's later slots reuse the priors of their burst's first, while those still fit."""

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.chain import ReceiveChain
from gnuradio.zakotfs.receive.demodulator import FrontEnd
from gnuradio.zakotfs.receive.estimate.slot_estimator import SlotEstimator, new_choices
from gnuradio.zakotfs.waveform.layout import slot_layout
from helpers import error_db, gaussian, make_channel, random_packets

PROFILE = zakotfs.load_profile("10mhz")
SLOTS = 6
NEAR = [0, 0.2e-6, 0.5e-6]


def slots_through(delays_s, snrs_db, seed):
    """Received frames and the true gains, for static paths with new phases in each slot."""
    rng, layout = np.random.default_rng(seed), slot_layout(PROFILE.slot_format)
    data = np.exp(0.5j * np.pi * (rng.integers(0, 4, (SLOTS, layout.symbols)) + 0.5))
    frequencies_hz = (np.arange(PROFILE.carriers) - PROFILE.carriers // 2) * PROFILE.spacing_hz
    gains = np.array(
        [
            np.exp(2j * np.pi * (rng.random(len(each)) - np.outer(frequencies_hz, each))).sum(1)
            / len(each) ** 0.5
            for each in delays_s
        ]
    )
    carriers = zakotfs.idfzt(layout.assemble(data)) * gains[:, None]
    carriers += gaussian(rng, *carriers.shape) * 10 ** (-np.reshape(snrs_db, (-1, 1, 1)) / 20)
    return zakotfs.dfzt(carriers, PROFILE.delay_bins), gains


@pytest.mark.parametrize(
    ("delays_s", "snrs_db", "reuses"),
    [
        ([NEAR] * SLOTS, [14] * SLOTS, range(3, SLOTS)),
        ([NEAR] * 3 + [[*NEAR, 2.4e-6]] * 3, [14] * SLOTS, range(3)),
        ([NEAR] * SLOTS, [20, 20, 20, 8, 8, 8], range(3)),
        ([NEAR] * SLOTS, [8, 8, 8, 20, 20, 20], range(3)),
        ([NEAR] * SLOTS, [14, 15.5, 14, 12.5, 14, 15.5], range(3, SLOTS)),
    ],
    ids=["steady", "a late echo appears", "the noise rises", "the noise falls", "it wavers"],
)
def test_reuse_estimates_as_well_as_a_full_search(delays_s, snrs_db, reuses):
    estimator = SlotEstimator(PROFILE, PROFILE.slot_format)
    frames, gains = slots_through(delays_s, snrs_db, seed=1)
    choices = new_choices(1)
    reused = estimator(frames, {}, [(slice(None), choices)])
    searched = estimator(frames, {})
    # A search allows seven reuses, so this is the number of slots since the last search.
    assert 7 - choices["uses_left"][0] in reuses
    for slot in range(SLOTS):
        truth = np.broadcast_to(gains[slot, :, None], reused.channel[slot, 0].shape)
        over_noise = [
            10 ** ((error_db(each.channel[slot, 0], truth) + snrs_db[slot]) / 10)
            for each in (reused, searched)
        ]
        assert over_noise[0] < 0.5
        assert 10 * np.log10((1 + over_noise[0]) / (1 + over_noise[1])) < 0.1  # The loss of SINR.
    assert 10 * np.log10(reused.noise) == pytest.approx(-np.array(snrs_db), abs=1)


def test_reuse_follows_a_doppler_shift_that_starts_within_a_burst():
    estimator = SlotEstimator(PROFILE, PROFILE.slot_format)
    frames, gains = slots_through([NEAR] * SLOTS, [14] * SLOTS, seed=3)
    times_s = np.arange(PROFILE.frames_per_slot) * 1e-3 / PROFILE.frames_per_slot
    turns = np.exp(2j * np.pi * np.outer([0, 0, 600, 600, -900, -900], times_s))
    frames = (frames * turns[..., None, None]).astype(np.complex64)
    reused = estimator(frames, {}, [(slice(None), new_choices(1))])
    searched = estimator(frames, {})
    for slot in range(SLOTS):
        truth = np.outer(gains[slot], turns[slot])
        over_noise = [
            10 ** ((error_db(each.channel[slot, 0], truth) + 14) / 10)
            for each in (reused, searched)
        ]
        assert 10 * np.log10((1 + over_noise[0]) / (1 + over_noise[1])) < 0.2  # The loss of SINR.


def test_threads_and_batches_do_not_change_the_result():
    packets = random_packets(3, 20_000)
    burst = [np.pad(zakotfs.modulate_burst([each], PROFILE, 8), 2000) for each in packets]
    samples = make_channel(PROFILE, "II", snr_db=14, seed=2)(np.concatenate(burst))

    def receive(helpers, pieces):
        front_end, chain = FrontEnd(PROFILE), ReceiveChain(PROFILE, "slot", helpers=helpers)
        batches = [batch for each in np.array_split(samples, pieces) for batch in front_end(each)]
        return [packet for batch in batches for packet in chain(*batch)]

    alone, threaded = receive(0, 57), receive(3, 1)
    assert [packet.data for packet in alone] == packets
    assert threaded == alone
