"""The link's receiver, which gathers samples, may use threads, and sheds work when it is behind."""

import contextlib
import itertools
import math
import threading

import numpy as np
import pytest
from commands import LIMIT_S
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.pipeline import MAX_GATHER_S, Pace, ReceivePipeline
from hypothesis import given, settings
from hypothesis import strategies as st

PROFILE = zakotfs.load_profile()
STEP = 3840
FADING = {"model": "TDL-C", "delay_spread_s": 302e-9, "max_doppler_hz": 1250, "fading": "jakes"}


def traffic(sizes, mcs=10, snr_db=25, **channel):
    rng = np.random.default_rng(1)
    packets = [rng.bytes(size) for size in sizes]
    bursts = [zakotfs.modulate_burst([each], mcs=mcs, block=n) for n, each in enumerate(packets)]
    samples = np.pad(np.concatenate([np.pad(each, 200) for each in bursts]), (0, 2 * STEP))
    band = PROFILE.sample_rate_hz, PROFILE.bandwidth_hz
    air = zakotfs.Channel(*band, snr_db=snr_db, signal_power=1 / 16, seed=2, **channel)
    return packets, air(samples)[None]


def received(samples, pace, steps=(STEP,)):
    """Returns each result with the number of samples that had been put in when it came."""
    results = []
    with contextlib.closing(ReceivePipeline(PROFILE, 1, pace)) as pipeline:
        for step in itertools.cycle(steps):
            pipeline.put(samples[:, pipeline.samples_put :][:, :step])
            is_last = pipeline.samples_put == samples.shape[1]
            taken = pipeline.take(0 if is_last else MAX_GATHER_S)
            results += [(result, pipeline.samples_put) for result in taken]
            if is_last:
                return results


def packets_of(results):
    return [packet.data for result, _ in results for packet in result.packets]


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(1, 3000), min_size=1, max_size=4),
    st.lists(st.integers(100, STEP), min_size=1, max_size=3),
    st.booleans(),
)
def test_every_burst_arrives_with_its_time_however_the_samples_are_cut(sizes, steps, has_threads):
    packets, samples = traffic(sizes)
    results = received(samples, Pace(has_threads), steps)
    assert packets_of(results) == packets
    starts = [result.sample for result in zakotfs.Demodulator().bursts(samples)]
    assert [result.sample for result, _ in results] == pytest.approx(starts, abs=1)


def test_gathering_delays_no_result():
    _, samples = traffic([1000, 1000, 30, 2500, 700])
    plain = zakotfs.Demodulator()
    ends = range(STEP, samples.shape[1] + STEP, STEP)
    expected = [end for end in ends for _ in plain.bursts(samples[:, end - STEP : end])]
    assert [end for _, end in received(samples, Pace())] == expected


def test_turbo_passes_are_made_only_with_time_to_spare(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    _, samples = traffic([1500] * 12, mcs=22, snr_db=17, **FADING)
    decoded = {name: len(zakotfs.Demodulator(receiver=name)(samples)) for name in ("slot", "turbo")}
    assert decoded["turbo"] > decoded["slot"]
    for load, name in ((1e-6, "slot"), (1e6, "turbo")):
        assert len(packets_of(received(samples, Pace(turbo_load=load)))) == decoded[name]


@pytest.mark.parametrize(
    ("backlog_s", "shed"),
    [
        (0.01, []),
        (0.03, ["passes_shed"]),
        (0.05, ["passes_shed", "slots_hurried"]),
        (0.09, ["bursts_shed"]),
    ],
)
def test_work_is_shed_in_order_as_the_backlog_grows(monkeypatch, backlog_s, shed):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    monkeypatch.setattr(ReceivePipeline, "backlog_s", backlog_s)
    _, samples = traffic([1000], mcs=22, snr_db=8)
    pipeline = ReceivePipeline(PROFILE, 1, Pace(sheds=True, turbo_load=1e6))
    pipeline.put(samples)
    assert [name for name, count in pipeline.shed_counts().items() if count] == shed


def test_a_threads_error_reaches_the_caller_and_closing_ends_the_threads():
    before = set(threading.enumerate())
    pipeline = ReceivePipeline(PROFILE, 2, Pace(has_threads=True))
    started = set(threading.enumerate()) - before
    pipeline.put(np.zeros((3, math.ceil(PROFILE.sample_rate_hz)), np.complex64))
    with pytest.raises(zakotfs.InputError, match="shape"):
        pipeline.take(MAX_GATHER_S)
    pipeline.close()
    for thread in started:
        thread.join(LIMIT_S)
    assert len(started) == 2 and not any(thread.is_alive() for thread in started)


def test_code_blocks_that_were_only_stored_decode_with_their_retransmission():
    packet = np.random.default_rng(3).bytes(4000)
    band = PROFILE.sample_rate_hz, PROFILE.bandwidth_hz
    air = zakotfs.Channel(*band, snr_db=10, signal_power=1 / 16, seed=4)
    first, second = (
        air(np.pad(zakotfs.modulate_burst([packet], mcs=22, attempt=attempt), STEP))[None]
        for attempt in (0, 1)
    )
    assert packets_of(received(first, Pace())) == packets_of(received(second, Pace())) == []
    assert packets_of(received(np.hstack([first, second]), Pace())) == [packet]
