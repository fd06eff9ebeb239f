"""Blocks on their own, and their GRC descriptions."""

import inspect

import numpy as np
import pytest
import scipy.stats
import yaml
from commands import ROOT
from flowgraphs import run_graph, through
from gnuradio import blocks, digital, fft, gr, zakotfs
from gnuradio.zakotfs.link.protocol.keys import write_key
from gnuradio.zakotfs.waveform.pulse_shaping import PulseShaper
from helpers import bursts, error_db, gaussian, random_packets
from mako.template import Template

CARRIERS = [list(range(-24, 24))]


def stock_modulator(*precoder):
    return [
        blocks.stream_to_tagged_stream(8, 1, 48 * 4, "len"),
        *precoder,
        digital.ofdm_carrier_allocator_cvc(64, CARRIERS, [[]], [[]], [], "len", False),
        fft.fft_vcc(64, False, [], False),
        digital.ofdm_cyclic_prefixer(64, 80, 0, "len"),
    ]


def test_with_one_delay_bin_the_chain_is_stock_ofdm_sample_for_sample():
    symbols = gaussian(np.random.default_rng(0), 40, 48)
    plain = through(symbols, *stock_modulator())
    assert len(plain) == 40 * 80
    np.testing.assert_array_equal(
        through(symbols, *stock_modulator(zakotfs.idfzt_precoder(1, 48))), plain
    )
    np.testing.assert_array_equal(
        through(symbols, zakotfs.dfzt_postprocessor(1, 48)), symbols.ravel()
    )


@pytest.mark.parametrize(("m", "n"), [(48, 1), (12, 4), (600, 2), (128, 128)])
def test_the_transform_blocks_work_alone(m, n):
    frames = gaussian(np.random.default_rng(0), 7, m, n)
    carriers = through(np.append(frames, [1, 2, 3]), zakotfs.idfzt_precoder(m, n))
    np.testing.assert_allclose(carriers, zakotfs.idfzt(frames).ravel(), atol=1e-5)
    np.testing.assert_allclose(
        through(carriers, zakotfs.dfzt_postprocessor(m, n)), frames.ravel(), atol=1e-4
    )


@pytest.mark.parametrize("pulse", ["sinc", "gauss-sinc"])
def test_the_unconstrained_blocks_undo_each_other(pulse):
    frames, settings = gaussian(np.random.default_rng(0), 5, 48, 15), (48, 15, pulse, 2, 9)
    packets = through(frames, zakotfs.zak_modulator(*settings)).reshape(5, -1)
    np.testing.assert_array_equal(packets[:, :-9], PulseShaper(48, 15, pulse).modulate(frames))
    assert not packets[:, -9:].any()
    back = through(packets, zakotfs.zak_demodulator(*settings))
    expected = PulseShaper(48, 15, pulse).demodulate(packets[:, :-9])
    np.testing.assert_allclose(back, expected.ravel(), atol=1e-5)
    # A Gauss-sinc pulse is only nearly orthogonal: each axis's folded spectrum dips at its edge.
    gate = scipy.stats.norm.cdf(np.linspace(-0.5, 0.5, 999) * np.pi * (2 / 0.044) ** 0.5)
    folded = gate**2 + (1 - gate) ** 2
    theory_db = 10 * np.log10(2 * folded.var() / folded.mean() ** 2) if pulse != "sinc" else -130
    tolerance_db = 10 if pulse == "sinc" else 1
    assert error_db(back, frames.ravel()) == pytest.approx(theory_db, abs=tolerance_db)


@pytest.mark.parametrize("fading", ["shift", "jakes"])
def test_the_channel_block_is_the_librarys_channel(fading):
    samples = gaussian(np.random.default_rng(0), 100000)
    settings = {"model": "TDL-B", "delay_spread_s": 1e-6, "max_doppler_hz": 500, "snr_db": 9}
    settings |= {
        "signal_power": 1,
        "cfo_hz": 1e3,
        "clock_offset_ppm": -40,
        "seed": 3,
        "fading": fading,
    }
    np.testing.assert_allclose(
        through(samples, zakotfs.channel(2e6, **settings)),
        zakotfs.Channel(2e6, **settings)(samples),
        atol=2e-3,
    )


def test_the_map_shows_a_path_at_its_delay_and_doppler():
    profile, shots = zakotfs.load_profile("10mhz"), []
    burst = bursts(random_packets(1, 100), profile, 5)
    times_s = np.arange(len(burst)) / profile.sample_rate_hz
    echo = 0.3 * np.roll(burst, 23) * np.exp(2j * np.pi * 2500 * times_s)
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_c(burst + echo), zakotfs.receiver(profile, on_snapshot=shots.append)
    )
    run_graph(graph)
    shot = shots[0]
    late = shot.delay_doppler * (shot.delays_s > 0.7e-6)
    doppler, delay = np.unravel_index(late.argmax(), late.shape)
    assert shot.delays_s[delay] == pytest.approx(23 / 15.36e6, abs=0.08e-6)
    assert shot.dopplers_hz[doppler] == pytest.approx(2500 - 200, abs=300)
    assert zakotfs.link_monitor.map_extent(profile)[1] == pytest.approx(
        shot.delays_s[-1] * 1e6 + 0.07
    )


@pytest.mark.parametrize("name", zakotfs._BLOCKS)
def test_each_block_has_a_grc_description_that_builds_it(name, payload, tmp_path):
    path = ROOT / "grc" / f"zakotfs_{name.removesuffix('_station')}.block.yml"
    description = yaml.safe_load(path.read_text())
    values = {}
    for parameter in description.get("parameters", []):
        as_code = repr if parameter["dtype"] in ("string", "file_open") else str
        values[parameter["id"]] = as_code(parameter.get("default", ""))
    write_key(tmp_path / "key")
    values |= {"path": repr(str(payload)), "key_file": repr(str(tmp_path / "key"))}
    # The line that places a widget in the window is left as a comment.
    values |= {"id": name, "gui_hint": lambda: "# %s"}
    code = Template(description["templates"]["make"]).render(**values)
    block = eval(code, {"zakotfs": zakotfs, "samp_rate": 1.92e6})
    assert type(block).__name__ == name
    for callback in description["templates"].get("callbacks", []):
        assert inspect.isroutine(getattr(block, callback.partition("(")[0]))


@pytest.mark.parametrize("direction", ["transmit", "receive"])
def test_stock_blocks_with_short_buffers_end_with_a_message(direction, monkeypatch):
    monkeypatch.setattr("gnuradio.zakotfs.blocks._plumbing.stall_watch._PATIENCE_S", 1)
    link, graph = zakotfs.load_profile("10mhz"), gr.top_block()
    carriers = [list(range(-300, 300))]
    if direction == "transmit":
        first, last = zakotfs.packet_encoder(link), zakotfs.burst_shaper(link)
        first.send(b"never sent")
        between = [
            zakotfs.dd_frame_source(link),
            zakotfs.idfzt_precoder(600),
            digital.ofdm_carrier_allocator_cvc(1024, carriers, [[]], [[]], [], "slot_len", False),
            fft.fft_vcc(1024, False, [], False),
            digital.ofdm_cyclic_prefixer(1024, list(link.prefix_lengths), 0, "slot_len"),
        ]
    else:
        first = blocks.vector_source_c(bursts([b"never received"], link, 10), True)
        last = zakotfs.dfzt_postprocessor(600)
        between = [
            zakotfs.burst_sync(link),
            fft.fft_vcc(1024, True, [], False),
            digital.ofdm_serializer_vcc(1024, carriers, "slot_len", "", 0, "", False),
        ]
    graph.connect(first, *between, last, blocks.null_sink(8))
    run_graph(graph)
    assert "minimum output buffer" in str(last.error)
