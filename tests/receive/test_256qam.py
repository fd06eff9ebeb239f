"""256-QAM through the whole modem, and the SNR readings that its link adaptation relies on."""

import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs.coding.mcs import mcs_parameters
from gnuradio.zakotfs.waveform.header import unpack_header
from gnuradio.zakotfs.waveform.modulator import Modulator

TWO_PATHS = [(0, 0, 0.8), (1.2e-6, 150, 0.6j)]


def through_channel(profile, samples, snr_db, **settings):
    band = profile.sample_rate_hz, profile.bandwidth_hz
    channel = zakotfs.Channel(*band, snr_db=snr_db, signal_power=samples.var(), **settings)
    return channel(np.pad(samples, 4 * profile.fft_size))


def through_b210(samples, rate_hz, phase_noise_deg, rng):
    """One direction of a B210: 12-bit samples, an image at -35 dBc, and the given phase noise.

    The specification gives only the rms phase. It is spread here over a loop bandwidth of 100 kHz,
    which is too fast for the receiver to track.
    """
    samples = np.round(samples * 2047) / 2047
    samples = samples + 10 ** (-35 / 20) * np.exp(2j * np.pi * rng.random()) * samples.conj()
    pole = np.exp(-2 * np.pi * 100e3 / rate_hz)
    phase = scipy.signal.lfilter([1], [1, -pole], rng.normal(size=len(samples)))
    return samples * np.exp(1j * np.radians(phase_noise_deg) * phase / phase.std())


def test_the_new_schemes_have_the_spectral_efficiencies_of_the_standard():
    efficiencies = [np.prod(mcs_parameters(mcs)) for mcs in range(29, 35)]
    assert efficiencies == pytest.approx([5.8906, 6.2266, 6.5703, 6.9141, 7.1602, 7.4063], abs=1e-4)


@pytest.mark.parametrize("burst_format", [1, 2])
def test_256qam_has_a_format_3_header_and_no_other_header_may_state_it(burst_format):
    profile = zakotfs.load_profile()
    encode = Modulator(profile, burst_format).encode
    assert [encode([b"a"], mcs)[0].version for mcs in (28, 29)] == [burst_format, 3]
    forged = encode([b"a"], 29)[0].header._replace(version=2).pack()
    with pytest.raises(zakotfs.InputError, match="cannot state 256-QAM"):
        unpack_header(forged, profile.carriers, profile.frames_per_slot)


@pytest.mark.parametrize("name", ["5mhz", "5mhz-comb", "narrow-15k"])
def test_the_default_receiver_decodes_256qam_in_multipath(name):
    profile = zakotfs.load_profile(name)
    packet = np.random.default_rng(0).bytes(20 * profile.carriers)
    samples = zakotfs.modulate_burst([packet], profile, 32)
    received = zakotfs.Demodulator(profile)(through_channel(profile, samples, 36, paths=TWO_PATHS))
    assert [data for data, _ in received] == [packet]


@pytest.mark.parametrize("name", ["5mhz", "5mhz-comb"])
@pytest.mark.parametrize(("phase_noise_deg", "mcs"), [(1.0, 34), (1.5, 32)])
def test_256qam_passes_between_two_b210s(name, phase_noise_deg, mcs):
    profile = zakotfs.load_profile(name)
    rng = np.random.default_rng(1)
    packet = rng.bytes(12000)
    radio = profile.sample_rate_hz, phase_noise_deg, rng
    sent = through_b210(zakotfs.modulate_burst([packet], profile, mcs), *radio)
    arrived = through_b210(through_channel(profile, sent, 40, cfo_hz=2100), *radio)
    assert [data for data, _ in zakotfs.Demodulator(profile)(arrived)] == [packet]


@pytest.mark.parametrize("name", ["10mhz", "10mhz-comb"])
@pytest.mark.parametrize(("paths", "snr_db"), [(None, 0), (None, 35), (TWO_PATHS, 20)])
def test_the_snr_reading_is_within_1_db(name, paths, snr_db):
    profile = zakotfs.load_profile(name)
    samples = zakotfs.modulate_burst([np.random.default_rng(2).bytes(1000)], profile, 0)
    received = zakotfs.Demodulator(profile)(through_channel(profile, samples, snr_db, paths=paths))
    assert received[0][1]["snr_db"] == pytest.approx(snr_db, abs=1)
