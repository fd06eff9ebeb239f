"""The commands and the displays, with profiles for a long delay and a high Doppler shift."""

import json

import numpy as np
import pytest
import scipy.signal
from click.testing import CliRunner
from gnuradio import zakotfs
from gnuradio.zakotfs.cli import loopback, measure, rx, sim, tx
from gnuradio.zakotfs.instruments.sounder import Sounder
from gnuradio.zakotfs.receive.chain import ReceiveChain
from gnuradio.zakotfs.receive.demodulator import FrontEnd
from gnuradio.zakotfs.receive.snapshot import DelayDopplerMap
from helpers import make_channel, random_packets

HILLS = ["hills-720k", "hills-720k-comb"]


def result_of(module, *args):
    """Runs a command in this process, which spares each test the start of Python."""
    done = CliRunner().invoke(module.command, [*map(str, args), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_bytes(random_packets(1, 2000)[0])
    return tmp_path / "file"


def two_paths(profile, share):
    """An echo near the design delay. The two paths have opposite shares of the design Doppler."""
    shift_hz = share * profile.max_doppler_hz
    return [(0, shift_hz, 1), (0.9 * profile.max_delay_s, -shift_hz, 0.7)]


def through_two_paths(profile, share):
    burst = zakotfs.modulate_burst(random_packets(1, 300), profile, 4)
    return make_channel(profile, snr_db=30, paths=two_paths(profile, share))(np.pad(burst, 3000))


@pytest.mark.parametrize("name", HILLS)
def test_loopback_sends_format_3_whatever_is_asked_and_says_so(name, file):
    flags = "--scenario", "hills", "--burst-format", 1, "--mcs", 8, "--repeat", 2
    result = result_of(loopback, file, "--profile", name, *flags)
    assert (result["burst_format"], result["bytes_received"]) == (3, 2000)
    assert result["packets_ok"] == result["packets_sent"] == 4


def test_rx_finds_the_profile_and_the_frequency_in_raw_samples(file, tmp_path):
    name = "hills-720k"
    profile = zakotfs.load_profile(name)
    result_of(tx, file, "--profile", name, "--mcs", 8, "--out", tmp_path / "sent")
    sent = np.pad(np.fromfile(tmp_path / "sent.sigmf-data", np.complex64), 3000)
    faster = scipy.signal.resample_poly(make_channel(profile, "hills", snr_db=20)(sent), 3, 1)
    rate_hz = 3 * profile.sample_rate_hz
    moved = faster * np.exp(2j * np.pi * 500e3 / rate_hz * np.arange(len(faster)))
    moved.astype(np.complex64).tofile(tmp_path / "raw")
    flags = "--format", "cf32", "--rate", rate_hz, "--out", tmp_path / "copy"
    result = result_of(rx, tmp_path / "raw", *flags)
    assert result["offset_hz"] == pytest.approx(500e3, abs=profile.max_doppler_hz)
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()


def test_measure_compares_no_waveform_on_anothers_numerology_without_saying_so():
    flags = "--profile", "hills-720k", "--mcs", 8, "--bursts", 1, "--packet-size", 100
    own = result_of(measure, *flags, "--model", "COST207-HT", "--doppler", "6k")
    assert [(row["waveform"], row["packets_ok"]) for row in own["rows"]] == [("zak", 1)]
    assert "--doppler 6000 --waveform ofdm" in own["note"]
    with pytest.raises(zakotfs.InputError, match="cannot carry the waveform comb"):
        result_of(measure, *flags, "--waveform", "comb")
    flags = "--profile", "hills-720k-comb", *flags[2:]
    assert "the rows for zak use" in result_of(measure, *flags, "--waveform", "zak")["note"]


def test_sim_gives_each_waveform_its_designed_profile():
    flags = "--scenario", "hills", "--waveform", "zak,ofdm", "--mcs", 4, "--tsnr", 20
    flags += "--slots", 2, "--workers", 1
    real = result_of(sim, *flags, "--sync", "real", "--packet-size", 200)
    for row in real:
        designed = zakotfs.design_profile(720e3, 17.2e-6, 6e3, waveform=row["waveform"])
        assert f"spacing_hz={designed.spacing_hz:g} " in row["settings"]
        assert (row["bler"], row["burst_format"]) == (0, 3)
    ideal = result_of(sim, *flags, "--receiver", "genie")
    assert [row["bler"] for row in ideal] == [0, 0]


@pytest.mark.parametrize("name", [*HILLS, "grid-32x16"])
def test_the_sounder_finds_paths_at_both_ends_of_the_doppler_range(name):
    profile = zakotfs.load_profile(name)
    (sounding,) = Sounder(profile)([through_two_paths(profile, 0.9)])
    (_, first_hz, _), (delay_s, second_hz, gain) = two_paths(profile, 0.9)
    echo = sounding.report["paths"][1]
    assert echo["delay_s"] == pytest.approx(delay_s, abs=0.1 / profile.bandwidth_hz)
    assert echo["doppler_hz"] == pytest.approx(second_hz - first_hz, abs=20)
    assert echo["power_db"] == pytest.approx(20 * np.log10(gain), abs=0.5)


@pytest.mark.parametrize(("own_format", "sent_format"), [(2, 3), (3, 2), (3, 1)])
def test_the_sounder_takes_a_format_that_its_own_profile_does_not_send(own_format, sent_format):
    sender = zakotfs.Profile(burst_format=max(sent_format, 2))
    burst = zakotfs.modulate_packet(b"echo", sender)
    if sent_format > 1:
        burst = zakotfs.modulate_burst([b"echo"], sender)
    (sounding,) = Sounder(zakotfs.Profile(burst_format=own_format))([np.pad(burst, 1000)])
    assert len(sounding.report["paths"]) == 1


@pytest.mark.parametrize("name", [*HILLS, "grid-32x16"])
def test_the_delay_doppler_displays_do_not_alias_at_the_frame_rate(name):
    profile = zakotfs.load_profile(name)
    samples = through_two_paths(profile, 0.5)
    (_, first_hz, _), (delay_s, second_hz, _) = two_paths(profile, 0.5)
    chain = ReceiveChain(profile, "slot")
    soft = next(chain.equalize(*next(FrontEnd(profile)(samples))))
    shot = DelayDopplerMap(profile).snapshot(chain.slots, soft.run, soft.frames, soft.estimate)
    slots = []
    zakotfs.Demodulator(profile, zakotfs.CustomReceiver(on_slot=slots.append))(samples)
    fine_hz = np.arange(-2, 2, 0.005) * profile.max_doppler_hz
    response = abs(slots[0].response(shot.delays_s, fine_hz)).T
    step_hz = shot.dopplers_hz[1] - shot.dopplers_hz[0]
    is_late = shot.delays_s > delay_s / 2
    for levels, axis_hz in ((shot.delay_doppler, shot.dopplers_hz), (response, fine_hz)):
        early_hz, late_hz = (
            axis_hz[levels[:, side].max(axis=1).argmax()] for side in (~is_late, is_late)
        )
        assert late_hz - early_hz == pytest.approx(second_hz - first_hz, abs=step_hz)
