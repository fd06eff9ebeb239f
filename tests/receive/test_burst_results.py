"""`Demodulator.bursts`: one result for each burst, decoded or not."""

import doctest

import numpy as np
import pytest
from commands import LIMIT_S
from gnuradio import zakotfs
from gnuradio.zakotfs.receive import slot_receiver
from gnuradio.zakotfs.waveform.modulator import Modulator
from helpers import error_db, make_channel, random_packets
from hypothesis import given, settings
from hypothesis import strategies as st

PROFILE = zakotfs.load_profile("narrow-15k")
GAP = 400
PACKETS = random_packets(6, 900)
# At 12 dB of SNR the bursts with MCS 26 are detected, and cannot be decoded.
SENT = [
    zakotfs.modulate_burst(PACKETS[:3], PROFILE, 6, block=1),
    zakotfs.modulate_burst(PACKETS[3:4], PROFILE, 26, block=2),
    zakotfs.modulate_packet(PACKETS[4], PROFILE, 6),
    zakotfs.modulate_packet(PACKETS[5], PROFILE, 26),
]
SAMPLES = make_channel(PROFILE, snr_db=12)(np.concatenate([np.pad(x, GAP) for x in SENT]))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(SAMPLES)), max_size=6))
def test_each_burst_has_one_result_however_the_stream_is_cut(cuts):
    demodulator = zakotfs.Demodulator(PROFILE)
    results = [r for piece in np.split(SAMPLES, sorted(cuts)) for r in demodulator.bursts(piece)]
    assert [[p.data for p in r.packets] for r in results] == [PACKETS[:3], [], [PACKETS[4]], []]
    assert [r.is_decoded for r in results] == [True, False, True, False]
    assert [r.mcs for r in results] == [6, 26, 6, 26]
    assert [r.header and r.header.block for r in results] == [1, 2, None, None]
    start = GAP
    for result, sent in zip(results, SENT, strict=True):
        assert result.sample == pytest.approx(start, abs=32)
        assert result.duration_s * PROFILE.sample_rate_hz == pytest.approx(len(sent), abs=128)
        assert result.measurements["snr_db"] == pytest.approx(12, abs=1.5)
        ratio = result.received_power[0] / result.noise_power[0]
        assert ratio == pytest.approx(1 + 10**1.2, rel=0.4)
        assert not (result.findings or result.is_truncated) and result.symbols is None
        start += len(sent) + 2 * GAP


def test_the_packets_and_counts_are_those_of_the_plain_call():
    plain, by_burst = zakotfs.Demodulator(PROFILE), zakotfs.Demodulator(PROFILE)
    results = by_burst.bursts(SAMPLES) + by_burst.flush()
    assert [packet for result in results for packet in result.packets] == plain(SAMPLES)
    assert by_burst.stats() == plain.stats()


def test_flush_returns_a_truncated_burst_and_starts_a_new_stream():
    demodulator = zakotfs.Demodulator(PROFILE)
    assert demodulator.bursts(SAMPLES[: len(SENT[0]) * 3 // 4]) == []
    pending = demodulator.pending_sample
    (cut,) = demodulator.flush()
    assert cut.is_truncated and not cut.is_decoded and cut.sample == pending
    assert demodulator.pending_sample is None and demodulator.flush() == []
    again = demodulator.bursts(SAMPLES)[0]
    assert again.sample == cut.sample and again.is_decoded


def test_a_retransmission_of_a_decoded_block_has_a_result_and_no_packets():
    sent = [zakotfs.modulate_burst(PACKETS, PROFILE, 10, attempt=attempt) for attempt in (0, 1)]
    first, second = zakotfs.Demodulator(PROFILE).bursts(np.pad(np.concatenate(sent), GAP))
    assert len(first.packets) == 6 and second.packets == []
    assert second.header.attempt == 1 and second.is_decoded and not second.is_truncated


def test_symbols_and_delay_spread_are_those_of_the_channel():
    modulator = Modulator(PROFILE, 2)
    sent = np.concatenate(list(modulator.encode(PACKETS[:2], 10)[1])).ravel()
    # Two paths with the powers p and q, d apart, have an rms delay spread of d sqrt(pq) / (p + q).
    channel = zakotfs.Channel(PROFILE.sample_rate_hz, paths=[(0, 0, 1), (2e-6, 0, 0.5)])
    samples = channel(np.pad(modulator(PACKETS[:2], 10), GAP))
    (result,) = zakotfs.Demodulator(PROFILE, keep_symbols=True).bursts(samples)
    assert len(sent) - len(result.symbols) < PROFILE.data_mask.sum()
    assert error_db(result.symbols, sent[: len(result.symbols)]) < -18
    assert result.measurements["delay_spread_s"] == pytest.approx(0.8e-6, rel=0.2)


def test_a_prepared_demodulator_builds_no_estimator(monkeypatch):
    formats = [PROFILE.slot_format._replace(energy=e) for e in (0.2, 0.25, 0.35, 0.45, 0.5)]
    demodulator = zakotfs.Demodulator(PROFILE)
    demodulator.prepare(formats).join(LIMIT_S)
    monkeypatch.setattr(slot_receiver.SlotEstimator, "__init__", None)
    for size, slot_format in enumerate(formats, 1):
        burst = Modulator(PROFILE, 2, slot_format)([bytes(70 * size)], 10)
        (result,) = demodulator.bursts(np.pad(burst, GAP))
        assert result.is_decoded


def test_usual_bursts_need_not_wait_for_the_background_tables(monkeypatch):
    monkeypatch.setattr(slot_receiver.SlotReceiver, "_complete", lambda *_: None)
    slot_format = PROFILE.slot_format._replace(energy=0.2)
    demodulator = zakotfs.Demodulator(PROFILE)
    demodulator.prepare([slot_format])
    monkeypatch.setattr(slot_receiver.SlotEstimator, "__init__", None)
    burst = Modulator(PROFILE, 2, slot_format)([bytes(200)], 10)
    assert [result.is_decoded for result in demodulator.bursts(np.pad(burst, GAP))] == [True]


@pytest.mark.parametrize("name", ["Demodulator", "BurstResult", "CustomReceiver", "Slot"])
def test_the_example_in_the_docstring_runs(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(zakotfs, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
