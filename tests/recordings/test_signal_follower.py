"""Signals that drift, jump and pause."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.zakotfs.recordings import signal_follower
from gnuradio.zakotfs.recordings.samples import Mixer
from gnuradio.zakotfs.recordings.signal_follower import SignalFollower
from gnuradio.zakotfs.recordings.signal_search import Tuning
from gnuradio.zakotfs.waveform.profiles import BUILT_IN
from helpers import random_packets
from hypothesis import given
from hypothesis import strategies as st
from recorders import decoded, in_chunks, recorded, shifted, transmission

NARROW = BUILT_IN["narrow-15k"]
RATE_HZ = NARROW.sample_rate_hz
PACKETS = random_packets(30, 700)


def followed(samples, rate_hz=RATE_HZ, may_search=True):
    follower = SignalFollower(Tuning(NARROW, rate_hz), may_search)
    return decoded(follower(in_chunks(samples.astype(np.complex64))), NARROW), follower


@pytest.mark.parametrize(
    ("from_hz", "to_hz", "burst_format", "gap", "may_search"),
    [(-250e3, 150e3, 1, 40, True), (20e3, 330e3, 2, 40, False), (0, -200e3, 2, 60_000, False)],
)
def test_a_drifting_signal_loses_no_burst(from_hz, to_hz, burst_format, gap, may_search):
    sent = np.concatenate(transmission(NARROW, PACKETS, 10, burst_format, gap))
    drifting = shifted(sent, np.linspace(from_hz, to_hz, len(sent)), RATE_HZ)
    received, follower = followed(recorded(drifting, NARROW, 0), may_search=may_search)
    assert received == PACKETS
    assert follower.span_hz == pytest.approx((from_hz, to_hz), abs=15e3)
    assert follower.retunes


def test_a_stationary_signal_within_the_capture_range_is_left_as_it_is():
    samples = recorded(np.concatenate(transmission(NARROW, PACKETS[:9])), NARROW, 0, offset_hz=1e5)
    follower = SignalFollower(Tuning(NARROW, RATE_HZ), may_search=True)
    assert np.array_equal(np.concatenate([*follower(in_chunks(samples))])[: len(samples)], samples)


def test_a_signal_that_jumps_is_found_again_in_a_wide_recording():
    bursts = transmission(NARROW, PACKETS[:12], 10, 2)
    places_hz = [0] * 3 + [1.3e6] * 2 + [-900e3] * 4 + [0] + [400e3] * 2
    wide = [scipy.signal.resample_poly(recorded(b, NARROW, 0), 5, 2) for b in bursts]
    parts = [shifted(b, hz, 4.8e6) for b, hz in zip(wide, places_hz, strict=True)]
    assert followed(np.concatenate(parts), 4.8e6)[0] == PACKETS[:12]


@pytest.mark.parametrize(("from_hz", "to_hz"), [(0, 0), (0, 3e5), (4e5, 4e5)])
def test_a_steady_signal_is_only_sampled_and_loses_nothing_when_it_leaves(
    from_hz, to_hz, monkeypatch
):
    packets = random_packets(90, 200)
    bursts = transmission(NARROW, packets, 10, 2)
    steady = np.concatenate(bursts[:70])
    last = np.concatenate(bursts[70:])
    last = shifted(last, np.linspace(from_hz, to_hz, len(last)), RATE_HZ)
    samples = recorded(np.concatenate([steady, last]), NARROW, 0).astype(np.complex64)
    monkeypatch.setattr(signal_follower, "_MAX_SKIPPED_SAMPLES", len(samples) // 4)
    scanned = []

    class CountingScout(signal_follower.BurstScout):
        def __call__(self, chunk):
            scanned.append(len(chunk))
            return super().__call__(chunk)

    monkeypatch.setattr(signal_follower, "BurstScout", CountingScout)
    follower = SignalFollower(Tuning(NARROW, RATE_HZ), may_search=True)
    assert decoded(follower(np.array_split(samples, 100)), NARROW) == packets
    if not to_hz:
        assert sum(scanned) < len(samples) / 2


def test_a_transmitter_that_pauses_is_not_lost_to_a_stronger_neighbour():
    ours = np.concatenate(transmission(NARROW, PACKETS[:3], 4, 2, gap=250_000))
    theirs = np.resize(np.concatenate(transmission(NARROW, PACKETS[3:], 4, 2)), len(ours))
    ours, theirs = (scipy.signal.resample_poly(x, 2, 1) for x in (ours, theirs))
    samples = recorded(ours + 3 * shifted(theirs, 1.3e6, 2 * RATE_HZ), NARROW, 0)
    assert set(PACKETS[:3]) <= set(followed(samples, 2 * RATE_HZ)[0])


@given(st.lists(st.tuples(st.integers(0, 600), st.floats(-0.5, 0.5), st.floats(-1e-5, 1e-5))))
def test_the_mixers_phase_is_the_integral_of_its_frequency(parts):
    mix, turns = Mixer(), 0.0
    for length, frequency, drift in parts:
        n = np.arange(length + 1)
        phases = turns + frequency * n + drift * n**2 / 2
        mixed = mix(np.ones(length, np.complex64), frequency, drift)
        np.testing.assert_allclose(mixed, np.exp(-2j * np.pi * phases[:-1]), atol=1e-5)
        turns = phases[-1]
