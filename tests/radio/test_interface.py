"""Timed sending and the other users of `Radio`, on the simulated radio and its virtual clock."""

import itertools

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.instruments.selftest import SelfTest
from gnuradio.zakotfs.radio.interface import Event, EventKind
from gnuradio.zakotfs.radio.loopback import RadioLoop
from gnuradio.zakotfs.radio.simulated import SimulatedRadio
from gnuradio.zakotfs.radio.timing import BurstSchedule, BurstSender
from gnuradio.zakotfs.radio.usrp_models import model_of, parse_args
from hypothesis import given
from hypothesis import strategies as st

RATE_HZ = 1e5
BURST = np.arange(1, 101).astype(np.complex64)


def send_for(sender, seconds):
    """Sends a burst every 10 ms, and returns how many were late."""
    before = sender.stats()["late_bursts"]
    for _ in range(round(100 * seconds)):
        sender.send(BURST)
        sender.radio.wait(0.01)
    sender.drain()
    return sender.stats()["late_bursts"] - before


def test_a_burst_is_received_at_the_time_for_which_it_was_sent():
    with SimulatedRadio(RATE_HZ) as radio:
        radio.start_receiving()
        start = BurstSender(radio).send(BURST, not_before=3000)
        samples, time, follows_gap = radio.receive(4000)
    assert (start, time, follows_gap) == (3000, 0, False)
    assert np.array_equal(samples[0], np.pad(BURST, (3000, 900)))


def test_a_half_duplex_radio_is_deaf_while_it_transmits():
    radio = SimulatedRadio(RATE_HZ, is_full_duplex=False)
    other = SimulatedRadio(RATE_HZ)
    radio.hears = [other]
    radio.start_receiving()
    other.send(BURST, 100)
    radio.send(BURST, 150)
    assert np.array_equal(radio.receive(300).samples[0], np.pad(BURST[:50], (100, 150)))


def test_the_lead_grows_past_the_latency_and_falls_back_when_that_does():
    radio = SimulatedRadio(RATE_HZ, latency_s=0.1)
    sender = BurstSender(radio, lead_s=0.008)
    assert send_for(sender, 1) > 0
    assert sender.stats()["lead_s"] == 0.128
    radio.latency_s = 0.001
    assert send_for(sender, 10) == 0
    assert sender.stats()["lead_s"] == 0.008


def test_a_steady_latency_costs_ever_fewer_bursts():
    sender = BurstSender(SimulatedRadio(RATE_HZ, latency_s=0.03))
    first_minute = send_for(sender, 60)
    second_minute = send_for(sender, 60)
    assert second_minute < first_minute / 3
    assert second_minute < 0.001 * 6000


def test_a_late_burst_counts_once_however_many_of_its_packets_are_reported():
    schedule = BurstSchedule(RATE_HZ)
    for start in (1000, 2000, 9000):
        schedule.book(start, 900)
    for _ in range(12):
        schedule.report(Event(EventKind.LATE, 2500), 2600)
    assert (schedule.stats()["late_bursts"], schedule.lead_s) == (2, 0.04)


def test_a_slow_acknowledgement_does_not_hide_that_the_next_burst_is_late():
    schedule = BurstSchedule(RATE_HZ)
    schedule.book(1000, 900)
    schedule.book(1902, 900)
    schedule.report(Event(EventKind.SENT, 1910), 2000)
    schedule.report(Event(EventKind.LATE, 1950), 2000)
    assert schedule.stats()["late_bursts"] == 1


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(0, 0.7), st.integers(1, 5000)), max_size=30))
def test_bursts_never_overlap_and_every_loss_is_counted(steps):
    radio = SimulatedRadio(RATE_HZ)
    sender = BurstSender(radio, lead_s=0.01, max_lead_s=0.3)
    spans = []
    lost = 0
    for pause_s, radio.latency_s, length in steps:
        radio.wait(pause_s)
        start = sender.send(np.ones(length, np.complex64))
        assert start >= radio.now() + 0.01 * RATE_HZ
        assert 0.01 <= sender.stats()["lead_s"] <= 0.3
        spans.append((start, start + length))
        lost += not radio.transmitted(start, 1).any()
        radio.wait(radio.latency_s)
    sender.drain()
    assert all(end < start for (_, end), (start, _) in itertools.pairwise(spans))
    assert sender.stats()["late_bursts"] == lost


def test_the_loop_applies_both_gains_and_reports_a_late_burst():
    radio = SimulatedRadio(RATE_HZ)
    loop = RadioLoop(radio)
    heard = loop(BURST, 14, 6)
    assert np.allclose(heard.samples[:100], 10 * BURST) and heard.underflows == 0
    radio.latency_s = 0.15
    assert loop(BURST, 0, 0).underflows == 1
    assert np.array_equal(loop(BURST, 0, 0).samples[:100], BURST)


def test_the_self_test_measures_the_snr_of_a_known_cable():
    profile = zakotfs.load_profile("narrow-15k")
    rng = np.random.default_rng(3)

    def cable(samples):
        return 0.01 * samples + 1e-4 * rng.standard_normal(2 * len(samples)).view(complex)

    radio = SimulatedRadio(profile.sample_rate_hz, cable)
    result = SelfTest(profile, radio, lambda reading: None).run(0, max_tx_gain_db=6)
    # Bursts have an rms of 0.25, and 48 of the 128 bins hold the signal.
    snr_db = 6 + 10 * np.log10(0.0025**2 / (2e-8 * 48 / 128))
    assert (result["tx_gain_db"], result["highest_mcs"]) == (6, 28)
    assert result["snr_db"] == pytest.approx(snr_db, abs=1)
    assert result["evm_db"] == pytest.approx(-snr_db, abs=1.5)


@pytest.mark.parametrize(
    ("address", "offered_mhz"),
    [
        ("type=x300,product=X310", (184.32, 200)),
        ("type=n3xx,product=n310", (122.88, 125, 153.6)),
        ("type=n3xx,product=n320", (200, 245.76, 250)),
        ("type=e3xx,product=e310_sg3", (30.72, 61.44)),
    ],
)
def test_each_family_is_opened_at_a_clock_that_it_has_and_that_suits_every_profile(
    address, offered_mhz
):
    clock_hz = int(dict(model_of(parse_args(address)).args)["master_clock_rate"])
    assert clock_hz / 1e6 in offered_mhz
    assert clock_hz % 30_720_000 == 0
