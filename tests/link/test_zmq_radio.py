"""The ZeroMQ back end on real sockets, with the test standing between its two streams."""

import time

import numpy as np
from commands import LIMIT_S
from gnuradio.zakotfs.radio.zmq_radio import ZmqRadio
from gnuradio.zakotfs.radio.zmq_samples import SampleSockets

RATE_HZ = 100_000
LEAD = 500


def loop_back(radio, relay, count, to_lose=0):
    """Returns the radio's own samples to it, and gives the first `count` with their start time."""
    deadline_s = time.monotonic() + LIMIT_S
    parts = []
    while sum(part.samples.shape[1] for part in parts) < count:
        assert time.monotonic() < deadline_s
        (samples,) = relay.receive(LEAD)
        lost = min(to_lose, len(samples))
        to_lose -= lost
        while len(samples) > lost and not relay.send([samples[lost:]]):
            assert time.monotonic() < deadline_s
        parts.append(radio.receive(LEAD))
    parts = [part for part in parts if part.samples.size]
    return np.concatenate([part.samples[0] for part in parts]), parts[0].time


def test_a_burst_keeps_its_time_and_lost_samples_do_not_stop_the_stream(tmp_path):
    tx, rx = f"ipc://{tmp_path}/tx", f"ipc://{tmp_path}/rx"
    burst = np.arange(1, 1201).astype(np.complex64)
    with ZmqRadio(RATE_HZ, tx, [rx]) as radio, SampleSockets([rx], [tx]) as relay:
        radio.send(burst, 777)
        samples, start = loop_back(radio, relay, 3000)
        assert start == 0 and np.array_equal(samples[:3000], np.pad(burst, (777, 1023)))
        loop_back(radio, relay, 6 * LEAD, to_lose=2 * LEAD)
        at = radio.now() + 3 * LEAD
        radio.send(burst, at)
        samples, start = loop_back(radio, relay, 6 * LEAD)
        assert radio.overflows >= 1
        assert np.array_equal(samples[at - start :][: len(burst)], burst)
