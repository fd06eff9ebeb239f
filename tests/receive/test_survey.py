"""Delay and Doppler far beyond a profile's limits are measured, and the advice for them works."""

import shlex

import numpy as np
import pytest
from commands import run, run_json
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.sync import survey
from helpers import make_channel, random_packets

JAKES = {"model": "TDL-C", "delay_spread_s": 300e-9, "fading": "jakes"}


def echo(delay_s, gain=0.6):
    return {"paths": [(0, 0, 0.8), (delay_s, 0, gain)]}


def stream(profile, count, mcs=10, **impairments):
    profile = zakotfs.load_profile(profile)
    burst = zakotfs.modulate_burst(random_packets(1, profile.carriers), profile, mcs)
    channel = make_channel(profile, snr_db=25, **impairments)
    parts = []
    for seed in range(count):
        channel.redraw(seed)
        parts.append(channel(np.pad(burst, 6 * profile.fft_size)))
    return np.concatenate(parts, axis=-1)


@pytest.mark.parametrize(
    ("name", "key", "truth", "channel"),
    [
        ("narrow-15k", "needs_max_doppler_hz", 8e3, {"max_doppler_hz": 8e3, **JAKES}),
        ("narrow-15k-comb", "needs_max_doppler_hz", 13e3, {"max_doppler_hz": 13e3, **JAKES}),
        ("hills-720k", "needs_max_doppler_hz", 9e3, {"max_doppler_hz": 9e3, **JAKES}),
        ("narrow-15k", "needs_max_delay_s", 22e-6, echo(22e-6, 0.3)),
        ("5mhz", "needs_max_delay_s", 12e-6, echo(12e-6)),
        ("hills-720k", "needs_max_delay_s", 30e-6, echo(30e-6)),
    ],
)
@pytest.mark.statistical
def test_a_limit_that_is_far_exceeded_is_measured(name, key, truth, channel):
    findings = zakotfs.Demodulator(name).bursts(stream(name, 6, **channel))[-1].findings
    assert list(findings) == [key]
    assert 0.95 <= findings[key] / truth <= 1.4


@pytest.mark.parametrize("name", ["hills-720k", "hills-720k-comb"])
@pytest.mark.statistical
def test_a_channel_at_the_limits_gives_no_finding(name):
    samples = stream(name, 10, model="COST207-HT", fading="jakes", max_doppler_hz=6e3)
    demodulator = zakotfs.Demodulator(name)
    results = demodulator.bursts(samples) + demodulator.flush()
    assert [result.findings for result in results] == [{}] * 10


@pytest.mark.parametrize("chunk", [97, 5000, 10**6])
def test_the_survey_does_not_depend_on_how_the_stream_is_divided(chunk):
    samples = stream("narrow-15k", 2, antennas=2, **echo(12e-6))
    demodulator = zakotfs.Demodulator("narrow-15k", antennas=2)
    pieces = np.split(samples, range(chunk, samples.shape[1], chunk), axis=1)
    results = [result for piece in pieces for result in demodulator.bursts(piece)]
    assert [result.findings["needs_max_delay_s"] for result in results] == [14e-6] * 2


@pytest.mark.parametrize(("channel", "count"), [({}, 2), (echo(12e-6), 5)])
def test_few_bursts_are_surveyed(monkeypatch, channel, count):
    calls = []
    measure = survey.measure_extent

    def counted(*args, **keys):
        calls.append(args)
        return measure(*args, **keys)

    monkeypatch.setattr(survey, "measure_extent", counted)
    assert len(zakotfs.Demodulator().bursts(stream("narrow-15k", 20, **channel))) == 20
    assert len(calls) == count


@pytest.mark.statistical
def test_the_advice_of_rx_makes_a_lost_file_arrive(tmp_path):
    (tmp_path / "file").write_bytes(random_packets(1, 6000)[0])

    def transfer(name, status):
        """Sends the file through 9 kHz of Doppler and an echo at 11 us."""
        options = "--profile", name, "--format", "cf32"
        run("tx", "file", "--out", "sent", *options, cwd=tmp_path)
        profile = zakotfs.load_profile(tmp_path / name if "." in name else name)
        paths = [(0, 9e3, 0.6), (0, -4e3, 0.5), (11e-6, -9e3, 0.5)]
        sent = np.fromfile(tmp_path / "sent.sigmf-data", np.complex64)
        received = make_channel(profile, snr_db=25, paths=paths)(np.pad(sent, 2000))
        received.astype(np.complex64).tofile(tmp_path / "received.cf32")
        options += "--rate", profile.sample_rate_hz, "--receiver", "turbo"
        return run_json("rx", "received.cf32", *options, status=status, cwd=tmp_path)

    run(*shlex.split(transfer("narrow-15k", status=1)["advice"])[1:], cwd=tmp_path)
    result = transfer("channel.yml", status=0)
    assert result["complete"]
    assert result["advice"] is None
