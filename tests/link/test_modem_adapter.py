"""Two stations through the real modem and a simulated channel, on a clock of samples."""

import itertools
import threading

import numpy as np
import pytest
from commands import LIMIT_S
from gnuradio import zakotfs
from gnuradio.zakotfs.link.modem_adapter import ModemAdapter
from gnuradio.zakotfs.link.protocol.adaptation import slot_formats
from gnuradio.zakotfs.link.protocol.station import Station
from gnuradio.zakotfs.receive.estimate.slot_estimator import SlotEstimator
from gnuradio.zakotfs.waveform.modulator import Modulator

FADING = {"model": "TDL-C", "delay_spread_s": 302e-9, "max_doppler_hz": 1250, "fading": "jakes"}


@pytest.fixture(autouse=True)
def lazy_tables(monkeypatch):
    """These tests have no real time to keep, so they build only the tables that they use."""
    monkeypatch.setattr(zakotfs.Demodulator, "prepare", lambda *_: None)


def exchange(end, received):
    sent = np.empty(received.shape[1], np.complex64)
    for first in range(0, len(sent), end.step):
        end.receive(received[:, first : first + end.step])
        end.transmit(sent[first : first + end.step])
    return sent


class Pair:
    """The first end always has packets to send."""

    def __init__(
        self, snr_db, name="narrow-15k", mcs=None, echo=0, seed=0, low_papr=False, **channel
    ):
        self.profile = profile = zakotfs.load_profile(name)
        rng, self.got, self.sent, self._echo = np.random.default_rng(seed), [], 0, echo
        antennas = channel.get("antennas", 1)
        self.ends = [
            ModemAdapter(
                profile,
                Station(profile, bytes(32), mcs=mcs, entropy=rng.bytes, low_papr=low_papr),
                keep,
                antennas,
            )
            for keep in (None, self.got.append)
        ]
        band = profile.sample_rate_hz, profile.bandwidth_hz
        self.channels = [
            zakotfs.Channel(*band, snr_db=snr_db, signal_power=1 / 16, seed=seed + n, **channel)
            for n in (1, 2)
        ]
        self._sending = [np.zeros(round(0.005 * profile.sample_rate_hz), np.complex64)] * 2

    def run(self, seconds, snr_db=None):
        """The b/s/Hz that arrive meanwhile."""
        near, before = self.ends[0], len(self.got)
        for channel in self.channels if snr_db is not None else ():
            channel.retune(snr_db=snr_db)
        until_s = near.now_s + seconds
        while near.now_s < until_s:
            while near.status()["queued_bytes"] < 2000 * self.profile.carriers / 48:
                near.send(self.sent.to_bytes(4, "big") * 250)
                self.sent += 1
            heard = [
                np.atleast_2d(c(x)) for c, x in zip(self.channels, self._sending[::-1], strict=True)
            ]
            self._sending = [
                exchange(end, theirs + np.float32(self._echo) * ours)
                for end, theirs, ours in zip(self.ends, heard, self._sending, strict=True)
            ]
        return 8000 * (len(self.got) - before) / seconds / self.profile.bandwidth_hz

    def is_in_order(self):
        numbers = [int.from_bytes(packet[:4], "big") for packet in self.got]
        is_whole = all(packet == packet[:4] * 250 for packet in self.got)
        return is_whole and all(a < b for a, b in itertools.pairwise(numbers))


def test_a_designed_profile_keeps_its_pilots_and_carries_data_in_hills():
    pair = Pair(20, "hills-720k", model="COST207-HT", max_doppler_hz=6e3, fading="jakes")
    assert {each for each in slot_formats(pair.profile) if each} == {pair.profile.slot_format}
    pair.run(0.15)
    assert pair.run(0.15) > 1
    assert pair.is_in_order()


@pytest.mark.statistical
@pytest.mark.parametrize(("snr_db", "fixed"), [(18, (19, 20, 21)), (6, (7, 8, 9))])
def test_adaptation_gets_nine_tenths_of_the_best_fixed_mcs(snr_db, fixed):
    rates = {}
    for mcs in (None, *fixed):
        pair = Pair(snr_db, mcs=mcs, **FADING)
        pair.run(0.2 if mcs else 1)
        rates[mcs] = pair.run(1.2)
        assert pair.is_in_order()
    assert rates[None] > 0.9 * max(rates.values()) > 0.5


def test_it_follows_a_fall_of_22_db_and_the_rise_after_it():
    pair = Pair(25, **FADING)
    for snr_db, least in ((25, 2.0), (3, 0.2), (25, 2.0)):
        pair.run(0.7, snr_db)
        assert pair.run(0.5) > least
    assert pair.is_in_order() and pair.ends[0].status()["packets_given_up"] == 0


@pytest.mark.parametrize(
    ("channel", "size"),
    [({}, 4), (FADING, 7), ({"paths": [(0, 0, 0.8), (4.4e-6, 0, 0.6)]}, 11)],
)
def test_the_pilot_region_suits_the_delay(channel, size):
    pair = Pair(25, **channel)
    pair.run(0.5)
    assert pair.run(0.3) > 1.2
    assert pair.ends[0].status()["pilot_size"] == size


@pytest.mark.parametrize("fixed", [None, 34])
def test_256qam_goes_only_to_a_peer_that_has_said_it_reads_it(fixed, monkeypatch):
    pair = Pair(35, mcs=fixed)
    assert pair.run(0.25) > 1 and pair.ends[0].status()["mcs"] == 34
    # Release 2.0 sends zero in place of this flag.
    monkeypatch.setattr("gnuradio.zakotfs.link.protocol.pdus._READS_256QAM", 0)
    pair = Pair(35, mcs=fixed)
    assert pair.run(0.25) > 1 and pair.ends[0].status()["mcs"] == 28


def test_low_papr_raises_the_rate_although_the_power_falls_as_the_mcs_rises():
    rates = []
    for low_papr in (False, True):
        pair = Pair(8, "narrow-15k-comb", low_papr=low_papr)
        pair.run(0.25)
        rates.append(pair.run(0.2))
    status = pair.ends[0].status()
    assert rates[1] > 1.5 * rates[0] > 0
    assert status["repeats"] < 0.15 * status["blocks"]


def test_two_antennas_add_their_snrs_and_an_echo_of_its_own_is_ignored():
    pair = Pair(12, antennas=2, echo=0.1)
    assert pair.run(0.5) > 1.5 and pair.is_in_order()
    assert pair.ends[0].status()["far_snr_db"] == pytest.approx(15, abs=1.5)
    assert [end.status()["frames_refused"] for end in pair.ends] == [0, 0]


def test_no_estimator_is_built_once_the_samples_run(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a table was built in the real-time thread")

    monkeypatch.undo()
    profile = zakotfs.load_profile()
    end = ModemAdapter(profile, Station(profile, None), None, 1)
    for thread in threading.enumerate():
        if thread.name == "tables":
            thread.join(LIMIT_S)
    monkeypatch.setattr(SlotEstimator, "__init__", refuse)
    bursts = [
        np.pad(Modulator(profile, 2, slot_format)([bytes(size)], 4), 500)
        for slot_format in slot_formats(profile)
        for size in range(40, 160, 8)
    ]
    band = profile.sample_rate_hz, profile.bandwidth_hz
    for paths in ([(0, 0, 1)], [(0, 0, 0.8), (4.4e-6, 0, 0.6)]):
        channel = zakotfs.Channel(*band, paths=paths, snr_db=25, signal_power=1 / 16, seed=1)
        end.receive(channel(np.concatenate(bursts))[None])
    assert end.demodulator.stats()["packets_ok"] > 1.9 * len(bursts)


def test_a_burst_keeps_its_time_on_the_radios_clock_when_samples_are_lost():
    class Listener:
        low_papr = False
        is_scheduled = False

        def receive(self, reception, now_s):
            starts_s.append(reception.start_s)
            return []

    starts_s = []
    profile = zakotfs.load_profile()
    end = ModemAdapter(profile, Listener(), None, 1)
    samples = np.pad(zakotfs.modulate_burst([bytes(100)]), (700, 3000))[None]
    offsets = 0, 50_000, 50_000 + samples.shape[1]
    for offset in offsets:
        end.receive(samples, 10**15 + offset)
    expected_s = [(offset + 700) / profile.sample_rate_hz for offset in offsets]
    assert starts_s == pytest.approx(expected_s, abs=2e-6)
    assert end.now_s == (offsets[-1] + samples.shape[1]) / profile.sample_rate_hz
