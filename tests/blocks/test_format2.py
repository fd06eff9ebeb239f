"""Burst format 2 through the blocks."""

import random

import numpy as np
import pytest
from flowgraphs import Link, await_end, pdu, receive, run_graph, transmit
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing.stock_ofdm import demodulator_blocks, modulator_blocks
from gnuradio.zakotfs.blocks._plumbing.taps import ArraySource
from helpers import NARROW_AND_WIDE, make_channel, random_packets

KINDS = ["narrow-15k", "narrow-15k-ofdm", "narrow-15k-comb"]


def mixed_bursts(count, seed=0):
    """Each one's packets and samples, in random formats, waveforms, sizes and MCS."""
    chance = random.Random(seed)
    for block in range(count):
        mcs = chance.randrange(29)
        sizes = [chance.randint(1, 4 + 3 * mcs) for _ in range(chance.randint(1, 4))]
        packets = [chance.randbytes(size) for size in sizes]
        if chance.random() < 0.3:
            yield packets[:1], zakotfs.modulate_packet(packets[0], KINDS[0], mcs)
        else:
            yield packets, zakotfs.modulate_burst(packets, chance.choice(KINDS), mcs, block=block)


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


@pytest.mark.parametrize("receiver", ["slot", "turbo"])
def test_the_separate_blocks_decode_what_the_demodulator_does(receiver):
    profile, graph, found = zakotfs.load_profile(), gr.top_block(), []
    sent, bursts = zip(*mixed_bursts(150), strict=True)
    long_one = zakotfs.modulate_burst(random_packets(9, 500), profile.replace(doppler_bins=2), 9)
    samples = make_channel(profile, "I", snr_db=15)(np.pad(np.concatenate([*bursts, long_one]), 99))
    frames, estimator = zakotfs.dfzt_postprocessor(48, 1), zakotfs.dd_pilot_estimator(profile)
    equalizer = zakotfs.dd_equalizer(profile)
    decoder = zakotfs.packet_decoder(
        profile, receiver, on_packet=lambda data, _: found.append(data)
    )
    front = (
        blocks.vector_source_c(samples),
        zakotfs.burst_sync(profile),
        *demodulator_blocks(profile),
    )
    graph.connect(*front, frames, equalizer, decoder)
    graph.connect(frames, estimator, (equalizer, 1))
    graph.connect((equalizer, 1), (decoder, 1))
    graph.connect((estimator, 1), (equalizer, 2))
    graph.connect((estimator, 1), (decoder, 2))
    if receiver == "turbo":
        graph.connect(frames, (decoder, 3))
    run_graph(graph)
    # The whole chain has two tries at a code word, of which the first wins now and then.
    whole = [data for data, _ in zakotfs.Demodulator(profile, receiver)(samples)]
    assert found == [data for data in whole if data in found] and len(whole) <= len(found) + 3
    assert 0.4 < len(found) / sum(map(len, sent)) < 1
    assert found[-9:] == random_packets(9, 500)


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
    parcels = [(random_packets(3, 2500), 0, 0), ([b"short"], 9, 1), (random_packets(2, 9), 10, 0)]
    for packets, block, attempt in parcels:
        sender.send_burst(packets, block=block if attempt else None, attempt=attempt)
    sender.finish()
    run_graph(graph)
    expected = [zakotfs.modulate_burst(p, profile, 5, block=b, attempt=a) for p, b, a in parcels]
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
        zakotfs.transmitter(burst_format=3)
