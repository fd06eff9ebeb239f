"""Shedding work, on a clock of the test's own; and the cheap first solution."""

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.receive import pacing
from gnuradio.zakotfs.receive.chain import ReceiveChain
from gnuradio.zakotfs.receive.demodulator import FrontEnd

PROFILE = zakotfs.load_profile("narrow-15k")


def air(mcs, snr_db, bursts, burst_format=2):
    rng = np.random.default_rng(mcs)
    packets = [rng.bytes(700) for _ in range(bursts)]
    sent = [
        zakotfs.modulate_burst([p], PROFILE, mcs)
        if burst_format == 2
        else zakotfs.modulate_packet(p, PROFILE, mcs)
        for p in packets
    ]
    paths = {"model": "TDL-C", "delay_spread_s": 3e-7, "max_doppler_hz": 3e3, "fading": "jakes"}
    channel = zakotfs.Channel(1.92e6, 720e3, **paths, snr_db=snr_db, signal_power=1 / 16)
    return packets, channel(np.concatenate([np.pad(x, 64) for x in sent]))


def play(monkeypatch, samples, slot_cost_s):
    """Each slot that is not dropped takes so long. Gives packets, counts and levels of shedding."""
    now_s, done, packets, levels = 0.0, 0, [], []
    monkeypatch.setattr(pacing.time, "monotonic", lambda: now_s)
    pacer = pacing.Pacer(PROFILE, live=True)
    chain = ReceiveChain(PROFILE, "turbo", pacer=pacer)
    for carriers, marks in FrontEnd(PROFILE)(samples):
        done += len(carriers)
        pacer.update(max(round(now_s * 1e3) - done, 0) + len(carriers), len(carriers), marks.starts)
        levels.append(pacer.shedding)
        runs = []
        packets += [data for data, _ in chain(carriers, marks, runs.append)]
        now_s = max(now_s + slot_cost_s * sum(len(run.symbols) for run in runs), done * 1e-3)
    return packets, chain.packets.stats(), levels


def test_a_receiver_that_keeps_up_sheds_nothing(monkeypatch):
    sent, samples = air(10, 20, 40)
    packets, stats, _ = play(monkeypatch, samples, 0.9e-3)
    assert packets == sent and pacing.describe_shedding(stats) is None


def test_one_at_half_speed_hurries_first_and_then_drops_whole_bursts(monkeypatch):
    sent, samples = air(10, 20, 100)
    packets, stats, levels = play(monkeypatch, samples, 2e-3)
    assert list(dict.fromkeys(levels)) == [0, 1, 2]
    assert stats["bursts_shed"] == 100 - len(packets) == pytest.approx(45, abs=8)
    assert stats["packets_failed"] == 0 and packets == [p for p in sent if p in packets]
    assert f"dropped {stats['bursts_shed']} bursts" in pacing.describe_shedding(stats)


@pytest.mark.parametrize(("burst_format", "mcs", "snr_db"), [(2, 14, 13), (2, 24, 26), (1, 12, 15)])
def test_the_first_solution_loses_no_packet_that_the_full_one_gets(burst_format, mcs, snr_db):
    _, samples = air(mcs, snr_db, 40, burst_format)
    found = []
    for may_stop in (True, False):
        chain = ReceiveChain(PROFILE, "slot")
        chain.slots.may_stop = may_stop
        found.append({data for batch in FrontEnd(PROFILE)(samples) for data, _ in chain(*batch)})
    assert found[0] >= found[1] and 3 < len(found[1]) < 40


def test_helpers_that_run_ahead_keep_the_order():
    sent, samples = air(10, 20, 30)
    chain, packets = ReceiveChain(PROFILE, "slot", helpers=3), []
    batches = list(FrontEnd(PROFILE)(samples))
    for carriers, marks in batches:
        chain.feed(carriers, marks, packets.extend, is_more=carriers is not batches[-1][0])
        carriers[:] = 0  # as a flowgraph's buffer is used again
    assert [data for data, _ in packets] == sent


@pytest.mark.parametrize("piece_slots", [2, 16, 27])
@pytest.mark.parametrize(("lost_s", "ppm"), [(0.5, 0), (0, 100)])
def test_a_radios_long_buffers_are_no_backlog(monkeypatch, piece_slots, lost_s, ppm):
    """The receiver takes each piece as it comes, from a radio that loses samples or runs slow."""
    now_s = 0.0
    monkeypatch.setattr(pacing.time, "monotonic", lambda: now_s)
    pacer = pacing.Pacer(PROFILE, live=True)
    # With the longest pieces this lasts 1,000 s, in which 100 ppm add up to 100 ms.
    for piece in range(1_000_000 // 27):
        now_s += piece_slots * 1e-3 * (1 + ppm * 1e-6) + (lost_s if piece == 10 else 0)
        pacer.update(piece_slots, piece_slots, {})
        assert pacer.shedding == pacing.Shedding.PASSES


def test_a_slow_receiver_of_long_buffers_still_sheds(monkeypatch):
    now_s, done, levels = 0.027, 0, []
    monkeypatch.setattr(pacing.time, "monotonic", lambda: now_s)
    pacer = pacing.Pacer(PROFILE, live=True)
    for _ in range(8):
        waiting = int(now_s / 0.027) * 27 - done
        pacer.update(waiting, waiting, {})
        levels.append(pacer.shedding)
        done += waiting
        now_s += 1.5e-3 * waiting
    assert levels[0] == pacing.Shedding.PASSES and levels[-1] == pacing.Shedding.BURSTS
