"""The link monitor's rates follow the stream of samples, however fast the computer is."""

import itertools
import types

import numpy as np
import pmt
import pytest
from commands import wait_until
from flowgraphs import Messages, await_end, run_graph
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks import link_monitor
from gnuradio.zakotfs.blocks._plumbing import monitoring
from helpers import random_packets

PACKET_BYTES = 500
PERIOD_SAMPLES = 19_200  # A burst starts every 10 ms.
KBPS = PACKET_BYTES * 8 / 10


def set_clock(monkeypatch, module, step_s):
    """Replaces a module's clock by one that advances `step_s` each time it is read."""
    ticks = itertools.count(step=step_s)
    monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: next(ticks)))


def monitor_messages(monkeypatch):
    """Returns a receiver's counters during and after each of 12 evenly spaced bursts."""
    bursts = [zakotfs.modulate_burst([data], mcs=12) for data in random_packets(12, PACKET_BYTES)]
    samples = np.concatenate([np.pad(burst, (PERIOD_SAMPLES - len(burst), 0)) for burst in bursts])
    graph = gr.top_block()
    receiver = zakotfs.receiver()
    store = blocks.message_debug()
    graph.connect(blocks.vector_source_c(np.pad(samples, (0, 999))), receiver)
    graph.msg_connect(receiver, "monitor", store, "store")
    with monkeypatch.context() as patch:
        set_clock(patch, monitoring, 1.0)
        run_graph(graph)
    stored = [store.get_message(index) for index in range(store.num_messages())]
    return [each for each in stored if pmt.dict_has_key(each, pmt.intern("packets_ok"))]


@pytest.mark.parametrize("is_restarted", [False, True])
@pytest.mark.parametrize("step_s", [1e-4, 0.3])
def test_throughput_is_payload_over_the_time_in_samples(monkeypatch, step_s, is_restarted):
    messages = monitor_messages(monkeypatch)
    if is_restarted:
        messages += messages[:9]
    monitor = zakotfs.link_monitor()
    set_clock(monkeypatch, link_monitor, step_s)
    graph = gr.top_block()
    throughput = blocks.vector_sink_f()
    graph.msg_connect(Messages(messages, end=False), "out", monitor, "monitor")
    for port, item_size in enumerate([8, 4, 4, 4]):
        graph.connect((monitor, port), blocks.null_sink(item_size))
    graph.connect((monitor, 4), throughput)
    graph.start()
    try:
        wait_until(lambda: any(throughput.data()))
        if step_s > 0.1:
            # With no more messages, the reading falls to zero after 2 s on this clock.
            wait_until(lambda: throughput.data()[-1] == 0)
    finally:
        graph.stop()
        await_end(graph)
    totals = [pmt.to_python(message) for message in messages]
    ends_s = [each["time_s"] - each["bytes"] * 8e-3 / KBPS for each in totals if each["bytes"]]
    assert len(ends_s) > 12  # Some messages come from the middle of a burst.
    assert np.ptp(ends_s) < 1e-5
    readings = [value for value in throughput.data() if value]
    assert readings == pytest.approx([KBPS] * len(readings), rel=1e-3)
