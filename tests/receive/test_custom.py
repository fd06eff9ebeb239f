"""Users' own symbols, paths, estimators and equalizers."""

import numpy as np
import pytest
from flowgraphs import receive, run_graph, through
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing.stock_ofdm import demodulator_blocks, modulator_blocks
from helpers import bursts, error_db, random_packets

NARROW = zakotfs.load_profile()
PATHS = [(0, 0, 1), (1.5e-6, 1700, 0.4j)]


def qam16(link, slots):
    levels = np.random.default_rng(0).choice([-3.0, -1, 1, 3], 2 * slots * link.data_mask.sum())
    return levels.view(complex) / 10**0.5


def slots_in(samples, link):
    seen = []
    zakotfs.Demodulator(link, zakotfs.CustomReceiver(on_slot=seen.append))(np.pad(samples, 999))
    return seen


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"doppler_bins": 2},
        {"delay_bins": 1, "pilot": "comb"},
        {"fft_size": 64},
        {"spacing_hz": 7.5e3},
    ],
)
def test_own_symbols_come_back_and_the_matrix_explains_what_was_received(keys):
    link = NARROW.replace(**keys)
    symbols = qam16(link, 3)
    air = zakotfs.Channel(link.sample_rate_hz, paths=[(0, 0, 1), (1.5e-6, 900, 0.4j)])
    slots = slots_in(air(np.pad(zakotfs.modulate_symbols(symbols, link), 99)), link)
    assert error_db(np.concatenate([slot.symbols for slot in slots]), symbols) < -22
    frames = link.pilots
    frames[link.data_mask] = np.split(symbols, 3)[1]
    assert error_db(slots[1].matrix(6) @ frames[6].ravel(), slots[1].received[6].ravel()) < -22


def test_the_response_has_each_path_at_its_place():
    link = zakotfs.load_profile("5mhz")
    air = zakotfs.Channel(link.sample_rate_hz, paths=PATHS)
    (slot,) = slots_in(air(np.pad(zakotfs.modulate_symbols(qam16(link, 1), link), 99)), link)
    delays_s, dopplers_hz = np.arange(-1e-6, 3e-6, 2e-8), np.arange(-3e3, 3e3, 50)
    levels = abs(slot.response(delays_s, dopplers_hz))
    early, late = levels[:90], levels[90:]
    (i, j), (k, m) = (np.unravel_index(part.argmax(), part.shape) for part in (early, late))
    assert delays_s[90 + k] - delays_s[i] == pytest.approx(1.5e-6, abs=6e-8)
    assert dopplers_hz[m] - dopplers_hz[j] == pytest.approx(1700, abs=150)
    assert late.max() / early.max() == pytest.approx(0.4, abs=0.04)


def test_own_paths_follow_the_formula():
    times_s = np.arange(4000) / 1e6
    air = zakotfs.Channel(1e6, paths=[(2.5e-6, 300, 0.5j), (0, -70, 1)])
    late_s = times_s - air.latency / 1e6

    def tone(times_s):
        return np.exp(2j * np.pi * 1e5 * times_s)

    expected = sum(
        g * tone(late_s - d) * np.exp(2j * np.pi * v * (late_s - d))
        for d, v, g in [(2.5e-6, 300, 0.5j), (0, -70, 1)]
    )
    assert error_db(air(tone(times_s))[99:], expected[99:]) < -30


def flat_estimator(slot):
    strip = slot.pilots != 0
    gains = np.sum(slot.received * slot.pilots.conj(), (1, 2)) / np.sum(
        abs(slot.pilots) ** 2, (1, 2)
    )
    return [(0, 0, gains)], abs(slot.received[strip]).mean() ** 2 / 100


def one_tap(slot):
    return slot.received / slot.response([0], [0])[0, 0], 0.05


@pytest.mark.parametrize("own", [{"estimator": flat_estimator}, {"equalizer": one_tap}])
def test_own_stages_decode_in_the_demodulator_and_the_block(own):
    packets = random_packets(5, 200)
    samples = np.pad(bursts(packets, NARROW, 4), 999) * (0.3 - 0.4j)
    receiver = zakotfs.CustomReceiver(**own)
    assert [data for data, _ in zakotfs.Demodulator(NARROW, receiver)(samples)] == packets
    assert receive(samples, NARROW, receiver=receiver) == packets
    blind = zakotfs.CustomReceiver(equalizer=lambda slot: (-slot.received, 0.05))
    assert not receive(samples * (0.3 + 0.4j), NARROW, receiver=blind)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"equalizer": lambda slot: slot.received}, r"gives \(frames, variance\)"),
        ({"equalizer": lambda slot: (slot.received[0], 1)}, "have shape"),
        ({"equalizer": lambda slot: (slot.received * np.nan, 1)}, "finite"),
        ({"estimator": lambda slot: ([(0, 0, [1, 2])], 1)}, "a path's gain"),
        ({"estimator": lambda slot: slot.matrix(0)}, "no channel estimate yet"),
    ],
)
def test_a_wrong_result_is_named(own, message):
    with pytest.raises(zakotfs.InputError, match=message):
        zakotfs.Demodulator(NARROW, zakotfs.CustomReceiver(**own))(
            np.pad(bursts([b"x"], NARROW, 4), 999)
        )


def test_an_untagged_stream_crosses_the_separate_blocks():
    symbols = qam16(NARROW, 5)
    sending = [zakotfs.dd_frame_source(), zakotfs.idfzt_precoder(), *modulator_blocks(NARROW)]
    samples = through(symbols, *sending, zakotfs.burst_shaper(gap_s=0))
    assert error_db(samples, zakotfs.modulate_symbols(symbols)) < -80
    graph, sink, frames = gr.top_block(), blocks.vector_sink_c(), zakotfs.dfzt_postprocessor()
    estimator, equalizer = zakotfs.dd_pilot_estimator(), zakotfs.dd_equalizer(exact=True)
    source = blocks.vector_source_c(np.pad(samples, 999))
    graph.connect(
        source, zakotfs.burst_sync(), *demodulator_blocks(NARROW), frames, equalizer, sink
    )
    graph.connect(
        frames,
        estimator,
        (equalizer, 1),
    )
    graph.connect((estimator, 1), (equalizer, 2))
    graph.connect((equalizer, 1), blocks.null_sink(4))
    run_graph(graph)
    assert error_db(np.array(sink.data()), symbols) < -28


@pytest.mark.parametrize(("grid", "warns"), [((24, 2), True), ((48, 1), False)])
def test_blocks_with_different_grids_say_so(grid, warns):
    precoder, said = zakotfs.idfzt_precoder(*grid), []
    precoder.logger = type("Log", (), {"warn": staticmethod(said.append)})
    through(qam16(NARROW, 2), zakotfs.dd_frame_source(), precoder)
    assert ["24 x 2" in line and "48 x 1" in line for line in said] == [True] * warns


@pytest.mark.parametrize("keys", [{"fft_size": 64}, {"spacing_hz": 3750, "max_doppler_hz": 700}])
def test_small_ffts_and_spacings_carry_packets(keys, simd_backend):
    link, packets = NARROW.replace(**keys), random_packets(12, 200)
    fading = {
        "model": "TDL-C",
        "delay_spread_s": 2e-7,
        "max_doppler_hz": link.max_doppler_hz,
        "fading": "jakes",
    }
    air = zakotfs.Channel(
        link.sample_rate_hz,
        link.bandwidth_hz,
        snr_db=25,
        signal_power=1 / 16,
        cfo_hz=9e3,
        tones=[(2e4, 0)],
        **fading,
    )
    samples = np.concatenate([np.pad(zakotfs.modulate_burst([p], link), 600) for p in packets])
    got = receive(air(samples), link, receiver="turbo")
    assert got == [packet for packet in packets if packet in got]
    assert len(got) >= 11  # beside a tone about 1 in 150 is lost, at any FFT size
