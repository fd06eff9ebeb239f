"""Burst format 2 through the blocks."""

import numpy as np
import pytest
from flowgraphs import Link, await_end, mixed_bursts, pdu, receive, run_graph, transmit
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing.stock_ofdm import modulator_blocks
from gnuradio.zakotfs.blocks._plumbing.taps import ArraySource
from helpers import NARROW_AND_WIDE, random_packets


def test_ten_thousand_bursts_of_any_size_format_and_mcs_arrive_in_order():
    graph, source, sent, found = gr.top_block(), ArraySource(), [], []
    graph.connect(source, zakotfs.receiver(on_packet=lambda data, _: found.append(data)))
    graph.start()
    for packets, samples in mixed_bursts(10000):
        sent += packets
        assert source.push(samples, 60)
    source.finish()
    await_end(graph)
    assert found == sent


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("name", ["narrow-30k", "5mhz-comb"])
def test_the_stock_chain_gives_the_librarys_bursts(name, separate):
    profile, graph, sink = zakotfs.load_profile(name), gr.top_block(), blocks.vector_sink_c()
    if separate:
        sender = zakotfs.packet_encoder(profile, 5, burst_format=2)
        grid = profile.delay_bins, profile.doppler_bins
        rest = zakotfs.dd_frame_source(profile), zakotfs.idfzt_precoder(*grid)
        graph.connect(
            sender, *rest, *modulator_blocks(profile), zakotfs.burst_shaper(profile, 0), sink
        )
    else:
        graph.connect(sender := zakotfs.transmitter(profile, 5, 0, burst_format=2), sink)
    requests = [(random_packets(3, 2500), 0, 0), ([b"short"], 9, 1), (random_packets(2, 9), 10, 0)]
    for packets, block, attempt in requests:
        sender.send_burst(packets, block=block if attempt else None, attempt=attempt)
    sender.finish()
    run_graph(graph)
    expected = [zakotfs.modulate_burst(p, profile, 5, block=b, attempt=a) for p, b, a in requests]
    np.testing.assert_allclose(sink.data(), np.concatenate(expected), atol=2e-6)
    lengths = [gr.tag_to_python(tag) for tag in sink.tags()]
    assert [t.value for t in lengths if t.key == "packet_len"] == list(map(len, expected))


@pytest.mark.parametrize(("max_burst_s", "most_slots"), [(None, 16), (3e-3, 3), (0, 1)])
def test_waiting_packets_share_bursts_up_to_the_limit(max_burst_s, most_slots):
    packets = random_packets(300, 40)
    samples, tags = transmit(packets, "narrow-15k", 10, burst_format=2, max_burst_s=max_burst_s)
    slots = [(tag.value - 7 * 137 - 106) / 1920 for tag in tags if tag.key == "burst_samples"]
    assert most_slots - 1 < max(slots) <= most_slots
    assert receive(samples, "narrow-15k") == packets


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_a_lone_packet_does_not_wait_for_others(name):
    link = Link([], name, 20, end=False, sending={"burst_format": 2})
    link.start()
    for count, data in enumerate([b"one", bytes(100000)], 1):
        link.source.publish(pdu(data))
        link.await_packets(count)
    link.stop()
    await_end(link)
    assert [(m["block"], data) for m, data in link.pdus()] == [(0, b"one"), (1, bytes(100000))]


def test_format_1_refuses_what_only_format_2_can_send():
    with pytest.raises(zakotfs.InputError, match="burst_format=2"):
        zakotfs.transmitter().send_burst([b"a", b"b"])
    with pytest.raises(zakotfs.InputError, match="burst_format must be"):
        zakotfs.transmitter(burst_format=9)
