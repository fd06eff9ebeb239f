"""Other signals in the band, long echoes and large offsets: what arrives, and what is reported."""

import numpy as np
import pytest
from flowgraphs import run_graph
from gnuradio import blocks, gr, zakotfs
from helpers import gaussian, make_channel, random_packets

KINDS = ["narrow-15k", "5mhz", "5mhz-comb"]
COUNT = 8


def sent(name, mcs=10, burst_format=2, count=COUNT):
    """Packets of about two slots, and their bursts a third of a slot apart."""
    profile = zakotfs.load_profile(name)
    packets, gap = (
        random_packets(count, profile.carriers * (3 + mcs // 4)),
        profile.slot_samples // 3,
    )
    make = (
        zakotfs.modulate_packet
        if burst_format == 1
        else lambda p, *rest: zakotfs.modulate_burst([p], *rest)
    )
    return packets, np.pad(
        np.concatenate([np.pad(make(p, name, mcs), (gap, 0)) for p in packets]), (0, 2 * gap)
    )


def through(name, samples, receiver="slot", **air):
    return zakotfs.Demodulator(name, receiver)(make_channel(name, **{"snr_db": 27} | air)(samples))


def echo(samples, name, delay_s, gain):
    turns = np.fft.fftfreq(len(samples)) * delay_s * zakotfs.load_profile(name).sample_rate_hz
    return np.fft.ifft(np.fft.fft(samples) * (1 + gain * np.exp(-2j * np.pi * turns)))


@pytest.mark.parametrize("burst_format", [1, 2])
@pytest.mark.parametrize(("place", "db"), [(0.004, 20), (-0.2291, -5), (0.25, 12), (0.58, 30)])
@pytest.mark.parametrize("name", KINDS)
def test_a_tone_is_cancelled_and_reported(name, place, db, burst_format):
    packets, samples = sent(name, 16, burst_format)
    hz = place * zakotfs.load_profile(name).bandwidth_hz
    found = through(name, samples, tones=[(hz, db)], cfo_hz=7e3)
    assert [data for data, _ in found] == packets
    report = found[-1].metadata
    assert report["interference_hz"] == pytest.approx(hz, abs=100)
    assert (report["interference_db"], report["interference_width_hz"]) == (
        pytest.approx(db, abs=1.5),
        0,
    )


@pytest.mark.parametrize("name", KINDS)
def test_several_tones_that_drift_are_cancelled(name, simd_backend):
    (packets, samples), profile = sent(name), zakotfs.load_profile(name)
    t = np.arange(len(samples)) / profile.sample_rate_hz
    for place, drift_hz_s in ((-0.4, 5e5), (-0.1, 0), (0.17, -1e6), (0.33, 1e3)):
        samples += 0.5 * np.exp(
            2j * np.pi * (place * profile.bandwidth_hz + drift_hz_s / 2 * t) * t
        )
    assert [data for data, _ in through(name, samples)] == packets


@pytest.mark.parametrize(
    ("place", "width", "db"), [(0.3, 0.08, 0), (-0.2, 0.1, 15), (0.72, 0.2, 25)]
)
@pytest.mark.parametrize("name", [*KINDS, "5mhz-ofdm"])
def test_a_modulated_carrier_is_excised_and_reported(name, place, width, db):
    (packets, samples), band_hz = sent(name), zakotfs.load_profile(name).bandwidth_hz
    found = through(name, samples, bands=[(place * band_hz, width * band_hz, db)])
    assert [data for data, _ in found] == packets
    report = found[-1].metadata
    assert report["interference_hz"] == pytest.approx(place * band_hz, abs=0.02 * band_hz)
    assert report["interference_width_hz"] == pytest.approx(width * band_hz, rel=0.3, abs=60e3)
    assert report["interference_db"] == pytest.approx(db, abs=2.5)


@pytest.mark.parametrize("burst_format", [1, 2])
@pytest.mark.parametrize("name", KINDS)
def test_pulses_are_blanked_and_their_duty_is_reported(name, burst_format):
    packets, samples = sent(name, 10, burst_format)
    found = through(name, samples, pulses=[(15e-6, 410e-6, 25)])
    assert [data for data, _ in found] == packets
    assert 12 / 410 < np.mean([m["pulse_duty"] for _, m in found]) < 25 / 410


@pytest.mark.parametrize("symbol", [2, 3])
def test_the_header_outlasts_a_pulse_on_either_of_its_symbols(symbol):
    burst = np.pad(zakotfs.modulate_burst([b"header"], "5mhz"), 2000)
    first = 2034 + symbol * 548
    burst[first : first + 548] += 2 * gaussian(np.random.default_rng(0), 548)
    assert [data for data, _ in through("5mhz", burst)] == [b"header"]


@pytest.mark.parametrize("name", ["narrow-15k", "5mhz"])
def test_the_senders_own_oscillator_does_not_stop_64_qam(name):
    packets, samples = sent(name, 28)
    samples += 0.25 * 10 ** (-12 / 20) * (samples != 0)
    assert [data for data, _ in through(name, samples, "turbo", snr_db=33, cfo_hz=-21e3)] == packets


@pytest.mark.parametrize(
    ("delay_s", "gain"), [(3.3e-6, 1), (4.5e-6, 0.3j), (4.6e-6, -1), (4e-6, 3)]
)
@pytest.mark.parametrize("name", [*KINDS, "20mhz"])
@pytest.mark.statistical
def test_any_echo_inside_the_prefix_decodes(name, delay_s, gain):
    packets, samples = sent(name, count=4)
    found = through(name, echo(samples, name, delay_s, gain), "turbo")
    assert [data for data, _ in found] == packets
    if name != "narrow-15k":  # which resolves only 1.4 us
        assert found[-1].metadata["needs_max_delay_s"] == pytest.approx(delay_s, abs=0.25e-6)


@pytest.mark.statistical
def test_doppler_beyond_the_design_decodes_and_is_reported():
    packets, samples = sent("5mhz", count=20)
    found = through("5mhz", samples, "turbo", scenario="II", max_doppler_hz=4800, fading="jakes")
    assert len(found) >= 18
    assert [data for data, _ in found] == [p for p in packets if p in dict(found)]
    assert found[-1].metadata["needs_max_doppler_hz"] == pytest.approx(4800, rel=0.2)


@pytest.mark.statistical
def test_64_qam_has_no_floor_in_fading():
    packets, samples = sent("5mhz", 28, burst_format=1, count=30)
    found = through("5mhz", samples, "turbo", scenario="I", snr_db=35, fading="jakes")
    assert len(set(dict(found)) & set(packets)) >= 27


@pytest.mark.parametrize("cfo_hz", [-120e3, 83e3, 120e3])
@pytest.mark.parametrize("name", ["narrow-15k", "narrow-30k", "10mhz"])
def test_large_offsets_are_found(name, cfo_hz):
    packets, samples = sent(name, count=3)
    found = through(name, samples, snr_db=12, cfo_hz=cfo_hz)
    assert [data for data, _ in found] == packets
    assert found[0].metadata["cfo_hz"] == pytest.approx(cfo_hz, abs=150)


@pytest.mark.statistical
def test_a_drift_of_1_khz_a_second_is_followed_through_the_longest_burst():
    packets = random_packets(1, 256 << 10)
    burst = np.pad(zakotfs.modulate_burst(packets, mcs=1), 300)
    t = np.arange(len(burst)) / 1.92e6
    assert t[-1] > 12
    assert [
        data for data, _ in through("narrow-15k", burst * np.exp(1e3j * np.pi * t**2), snr_db=5)
    ] == packets


@pytest.mark.parametrize(
    ("name", "scenario"), [("narrow-15k", "II"), ("narrow-30k", "III"), ("5mhz", "I")]
)
@pytest.mark.statistical
def test_clean_air_raises_no_alarm(name, scenario):
    packets, samples = sent(name, count=100)
    found = through(name, samples, scenario=scenario, fading="jakes")
    alarms = [m for _, m in found if any(key.startswith(("inter", "pulse", "needs")) for key in m)]
    assert (len(found), alarms[1:]) == (len(packets), [])


AIR = {"tones": [(1e5, 10)], "bands": [(-2e5, 6e4, 5)], "pulses": [(10e-6, 500e-6, 25)]}


@pytest.mark.parametrize("kind", AIR)
@pytest.mark.statistical
def test_an_interferer_alone_gives_no_packet(kind):
    channel, demodulator = (
        make_channel("narrow-15k", snr_db=25, **{kind: AIR[kind]}),
        zakotfs.Demodulator(),
    )
    assert not demodulator(channel(np.zeros(5 * 1920000)))
    assert demodulator.stats()["bursts_detected"] <= 1


def test_the_result_does_not_depend_on_how_the_stream_is_cut_or_on_the_flowgraph():
    packets, samples = sent("narrow-15k")
    samples = make_channel("narrow-15k", snr_db=25, **AIR)(samples)
    whole, pieces, flowing = zakotfs.Demodulator()(samples), zakotfs.Demodulator(), []
    assert [data for data, _ in whole][-7:] == packets[-7:]
    assert [p for part in np.array_split(samples, 701) for p in pieces(part)] == whole
    graph = gr.top_block()
    receiver = zakotfs.receiver(on_packet=lambda *packet: flowing.append(packet))
    graph.connect(blocks.vector_source_c(samples), receiver)
    run_graph(graph)
    # The two FFTs round differently, and a Doppler spread near zero is the root of that.
    assert flowing == [(data, pytest.approx(metadata, rel=1e-3, abs=3)) for data, metadata in whole]
    assert receiver.findings() == pytest.approx(pieces.findings(), rel=1e-3)


def test_excision_ends_with_the_interferer_although_the_bursts_never_pause():
    """Without an end it would cut the channel's own peaks out of every later preamble."""
    profile = zakotfs.load_profile("5mhz")
    packets = random_packets(40, 1500)
    sent = np.concatenate([zakotfs.modulate_burst([each], profile, 8) for each in packets])
    paths = [(0, 0, 0.8), (0.3e-6, 0, 0.5), (0.6e-6, 0, 0.3)]
    rates = profile.sample_rate_hz, profile.bandwidth_hz
    channel = zakotfs.Channel(*rates, paths=paths, snr_db=25, signal_power=np.mean(abs(sent) ** 2))
    clean = channel(np.pad(sent, (0, 9000)))
    jammed = clean.copy()
    jammed[: len(sent) // 4] += 0.5 * np.exp(0.7j * np.arange(len(sent) // 4))
    with_tone, without = (zakotfs.Demodulator(profile)(each) for each in (jammed, clean))
    assert any("interference_db" in metadata for _, metadata in with_tone[:10])
    for (data, metadata), (expected, untouched) in zip(with_tone[-20:], without[-20:], strict=True):
        assert data == expected and metadata == pytest.approx(untouched, abs=0.02)
