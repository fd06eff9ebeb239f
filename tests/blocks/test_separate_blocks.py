"""The separate receive blocks give the same packets as the `receiver` block."""

import numpy as np
import pytest
from flowgraphs import mixed_bursts, run_graph
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing.stock_ofdm import demodulator_blocks, modulator_blocks
from helpers import gaussian, make_channel, random_packets

PROFILE = zakotfs.load_profile()
LONG_BURST_PACKET_BYTES = 500


def feed(graph, samples, block):
    for antenna, stream in enumerate(samples):
        graph.connect(blocks.vector_source_c(stream), (block, antenna))


def from_one_block(samples, receiver, profile=PROFILE):
    graph = gr.top_block()
    found = []
    block = zakotfs.receiver(
        profile, receiver, on_packet=lambda *packet: found.append(packet), antennas=len(samples)
    )
    feed(graph, samples, block)
    run_graph(graph)
    assert block.error is None
    return found


def from_separate_blocks(samples, receiver, with_frames=True, profile=PROFILE):
    graph = gr.top_block()
    found = []
    antennas = len(samples)
    sync = zakotfs.burst_sync(profile, antennas)
    postprocessor = zakotfs.dfzt_postprocessor(profile.delay_bins, profile.doppler_bins)
    estimator = zakotfs.dd_pilot_estimator(profile, receiver, antennas)
    equalizer = zakotfs.dd_equalizer(profile, antennas=antennas)
    decoder = zakotfs.packet_decoder(
        profile, receiver, on_packet=lambda *packet: found.append(packet), antennas=antennas
    )
    frames = (estimator, 2) if antennas == 2 else postprocessor
    feed(graph, samples, sync)
    graph.connect(sync, *demodulator_blocks(profile), postprocessor, estimator, (equalizer, 1))
    graph.connect(frames, equalizer, decoder)
    graph.connect((equalizer, 1), (decoder, 1))
    graph.connect((estimator, 1), (equalizer, 2))
    graph.connect((estimator, 1), (decoder, 2))
    if with_frames:
        graph.connect(frames, (decoder, 3))
    run_graph(graph)
    assert [block.error for block in (estimator, equalizer, decoder)] == [None] * 3
    return found


def marginal_stream(count, antennas, seed, **channel):
    """Returns the packets sent and the samples received, at an SNR where many bursts fail."""
    packets, bursts = zip(*mixed_bursts(count, seed), strict=True)
    last = random_packets(9, LONG_BURST_PACKET_BYTES)
    other_grid = zakotfs.modulate_burst(last, PROFILE.replace(doppler_bins=2), 5)
    fading = make_channel(PROFILE, "I", snr_db=18 - 3 * antennas, antennas=antennas, **channel)
    samples = fading(np.pad(np.concatenate([*bursts, other_grid]), 999))
    return [packet for burst in (*packets, last) for packet in burst], np.atleast_2d(samples)


def assert_same(found, expected):
    assert [data for data, _ in found] == [data for data, _ in expected]
    for (data, metadata), (_, reference) in zip(found, expected, strict=True):
        # In a burst of several spans, the slots that a measurement covers depend on the batches.
        if len(data) != LONG_BURST_PACKET_BYTES:
            assert metadata == pytest.approx(reference, rel=1e-3, abs=0.05)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("receiver", ["slot", "turbo"])
def test_bursts_near_their_threshold(receiver, antennas):
    sent, samples = marginal_stream(100, antennas, seed=0)
    expected = from_one_block(samples, receiver)
    assert 0.4 < len(expected) / len(sent) < 1
    assert [data for data, _ in expected[-9:]] == sent[-9:]
    assert_same(from_separate_blocks(samples, receiver), expected)


@pytest.mark.parametrize(
    "interference", [{"tones": [(90e3, 3)]}, {"pulses": [(20e-6, 1.3e-3, 12)]}], ids=str
)
def test_two_antennas_under_interference(interference):
    sent, samples = marginal_stream(40, 2, seed=1, **interference)
    expected = from_one_block(samples, "turbo")
    assert len(expected) > len(sent) / 4
    assert_same(from_separate_blocks(samples, "turbo"), expected)


def test_two_antennas_cancel_an_interferer_that_defeats_either_alone():
    packets = random_packets(8, 200)
    burst = np.pad(zakotfs.modulate_burst(packets, PROFILE, 16), 999)
    noise = gaussian(np.random.default_rng(0), 3, len(burst))
    samples = np.outer([1, 1j], burst) + np.outer([0.25, -0.25j], noise[0]) + 0.005 * noise[1:]
    found = from_separate_blocks(samples, "slot")
    assert [data for data, _ in found] == packets
    assert_same(found, from_one_block(samples, "slot"))
    assert from_separate_blocks(samples[:1], "slot") == []


def test_without_the_frames_input_only_the_further_attempts_are_lost():
    _, samples = marginal_stream(100, 1, seed=0)
    expected = [data for data, _ in from_one_block(samples, "slot")]
    found = [data for data, _ in from_separate_blocks(samples, "slot", with_frames=False)]
    assert found == [data for data in expected if data in found]
    assert len(found) >= len(expected) - 3


@pytest.mark.parametrize(("name", "antennas"), [("hills-720k", 2), ("hills-720k-comb", 1)])
def test_format_3_passes_through_the_stock_blocks_at_both_ends(name, antennas):
    profile = zakotfs.load_profile(name)
    packets = random_packets(3, 300)
    graph = gr.top_block()
    encoder = zakotfs.packet_encoder(profile, 8)
    sink = blocks.vector_sink_c()
    graph.connect(
        encoder,
        zakotfs.dd_frame_source(profile),
        zakotfs.idfzt_precoder(profile.delay_bins, profile.doppler_bins),
        *modulator_blocks(profile),
        zakotfs.burst_shaper(profile),
        sink,
    )
    encoder.send_burst(packets)
    encoder.finish()
    run_graph(graph)
    expected = zakotfs.modulate_burst(packets, profile, 8)
    np.testing.assert_allclose(sink.data()[: len(expected)], expected, atol=1e-5)
    channel = make_channel(profile, "hills", snr_db=20, antennas=antennas)
    samples = np.atleast_2d(channel(np.pad(sink.data(), 3000)))
    for receive in (from_one_block, from_separate_blocks):
        assert [data for data, _ in receive(samples, "turbo", profile=profile)] == packets
