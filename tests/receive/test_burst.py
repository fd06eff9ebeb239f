import struct

import numpy as np
import pytest
import scipy.signal
import specification
from gnuradio import zakotfs
from gnuradio.zakotfs.waveform.head import head_symbols, layout_digest
from gnuradio.zakotfs.waveform.packet import slot_bytes
from helpers import PROFILES, bursts, gaussian, make_channel, random_packets, received
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.statistical
def test_the_head_is_short_and_gets_through_at_minus_2_db(name):
    profile, rng = zakotfs.load_profile(name), np.random.default_rng(0)
    assert head_symbols(profile, 1, 0) <= (7 if profile.carriers == 48 else 3)
    count = 300 if profile.carriers == 48 else 30
    burst, channel = bursts([b"x"], name, 0), make_channel(name, snr_db=-2)
    demodulator = zakotfs.Demodulator(name)
    for _ in range(count):
        channel.retune(cfo_hz=rng.uniform(-45e3, 45e3))
        demodulator(channel(np.pad(burst, (rng.integers(2000), 0))))
    stats = demodulator.stats()
    read = stats["bursts_detected"] - stats["headers_failed"]
    print(f"{name}: {read} of {count} headers at -2 dB")
    assert 0.9 * count <= read <= count


@pytest.mark.parametrize(
    ("scenario", "name", "mcs", "size", "share"),
    [("III", "narrow-30k", 17, 160, 0.95), ("II", "narrow-15k", 12, 100, 0.92)],
)
@pytest.mark.statistical
def test_one_slot_bursts_cross_a_new_fading_channel_each(scenario, name, mcs, size, share):
    assert size + 4 <= slot_bytes(zakotfs.load_profile(name))[mcs]
    packets, channel = random_packets(500, size), make_channel(name, scenario, snr_db=14)
    faded = []
    for packet in packets:
        channel.redraw()
        faded.append(channel(bursts([packet], name, mcs)))
    arrived = received(np.concatenate(faded), name)
    print(f"scenario {scenario}: {len(arrived)} of 500")
    assert set(arrived) <= set(packets)
    assert len(arrived) >= share * 500


@given(
    st.binary(min_size=1, max_size=600),
    st.integers(0, 28),
    st.lists(st.integers(0, 9000), max_size=4),
)
def test_any_packet_arrives_however_the_stream_is_cut(demodulator, data, mcs, cuts):
    pieces = np.split(zakotfs.modulate_packet(data, mcs=mcs), sorted(cuts))
    (packet,) = [packet for piece in pieces for packet in demodulator(piece)]
    assert (packet.data, packet.metadata["mcs"]) == (data, mcs)


@pytest.fixture(scope="module")
def demodulator():
    return zakotfs.Demodulator()


@pytest.mark.parametrize(
    ("changes", "receiver"),
    [
        ({"doppler_bins": 2}, "slot"),
        ({"doppler_bins": 4, "pilot": "point", "pilot_energy": 0.5}, "paper"),
        ({"pilot": "point", "pilot_energy": 0.5}, "paper"),
        ({"pilot_bins": 3}, "turbo"),
        ({"delay_bins": 1}, "paper"),
        ({"delay_bins": 1, "dmrs_symbols": 1}, "slot"),
        ({"delay_bins": 1, "dmrs_symbols": 1, "dmrs_data": True}, "turbo"),
        ({"delay_bins": 1, "dmrs_data": True, "spacing_hz": 60e3, "max_delay_s": 1e-6}, "turbo"),
        ({"delay_bins": 1, "pilot": "comb"}, "slot"),
        ({"delay_bins": 1, "pilot": "comb", "pilot_spacing": 5}, "paper"),
        ({"delay_bins": 1, "pilot": "comb", "carriers": 300, "fft_size": 512}, "turbo"),
        ({"window": "hann"}, "slot"),
        ({"carriers": 24, "max_doppler_hz": 0, "max_delay_s": 0}, "slot"),
        ({"carriers": 300, "fft_size": 384, "doppler_bins": 10}, "slot"),
    ],
)
def test_users_profiles_carry_packets(changes, receiver, simd_backend):
    profile, packets = zakotfs.load_profile().replace(**changes), random_packets(3, 700)
    channel = make_channel(profile, snr_db=25, cfo_hz=-31e3)
    assert received(channel(bursts(packets, profile, 10)), profile, receiver) == packets


@pytest.mark.parametrize("pilot", ["spread", "point"])
@pytest.mark.parametrize("name", ["narrow-15k", "narrow-15k-ofdm", "20mhz"])
@pytest.mark.statistical
def test_samples_stay_within_one(name, pilot):
    profile = zakotfs.load_profile(name).replace(pilot=pilot)
    for data in (bytes(65535), b"\xff" * 65535, *random_packets(1, 65535)):
        assert abs(zakotfs.modulate_packet(data, profile, 28)).max() <= 1


@pytest.mark.parametrize("name", ["narrow-15k", "5mhz"])
@pytest.mark.statistical
def test_metadata_matches_the_channel(name):
    packets = random_packets(1, 20000)
    channel = make_channel(name, "I", snr_db=20, cfo_hz=12e3, seed=3)
    (packet,) = zakotfs.Demodulator(name)(channel(bursts(packets, name, 0)))
    shares = abs(channel.gains) ** 2
    mean_hz = np.average(channel.dopplers_hz, weights=shares)
    spread_hz = np.average((channel.dopplers_hz - mean_hz) ** 2, weights=shares) ** 0.5
    assert packet.metadata["snr_db"] == pytest.approx(20 + 10 * np.log10(shares.sum()), abs=1.5)
    assert packet.metadata["cfo_hz"] == pytest.approx(12e3 + mean_hz, abs=150)
    assert packet.metadata["doppler_spread_hz"] == pytest.approx(spread_hz, rel=0.25)
    assert packet.metadata["sample"] == pytest.approx(300 + channel.latency, abs=3)


@pytest.mark.parametrize("name", ["narrow-15k", "10mhz"])
@pytest.mark.parametrize(("mcs", "length", "version"), [(29, 10, 1), (5, 0, 1), (5, 10, 2)])
def test_an_impossible_header_is_dropped_and_counted(name, mcs, length, version):
    profile, demodulator = zakotfs.load_profile(name), zakotfs.Demodulator(name)
    digest = layout_digest(profile.slot_format)
    fields = struct.pack(">I", version << 28 | digest << 21 | mcs << 16 | length)
    carriers = specification.head(profile.carriers, head_symbols(profile, 1, 0), fields, 0x5A4B02)
    head = specification.samples(carriers, carriers[:0], 1, profile.fft_size)
    (packet,) = demodulator(np.concatenate([head, bursts([b"next"], name, 5, lead=0)]))
    assert packet.data == b"next"
    assert [demodulator.stats()[key] for key in ("bursts_detected", "headers_failed")] == [2, 1]


def test_another_layout_fails_at_the_header():
    demodulator = zakotfs.Demodulator("narrow-15k-ofdm")
    assert not demodulator(bursts([b"zak"], "narrow-15k", 5))
    assert demodulator.stats()["headers_failed"] == 1


@pytest.mark.parametrize("size", [0, 65536])
def test_packet_sizes_beyond_the_header_are_refused(size):
    with pytest.raises(zakotfs.InputError, match="1 to 65,535"):
        zakotfs.modulate_packet(bytes(size))


@pytest.mark.parametrize("window", ["triangular", "hann", "blackman"])
@pytest.mark.parametrize("name", ["5mhz", "5mhz-ofdm"])
@pytest.mark.statistical
def test_a_window_lowers_the_emission_beside_the_band(name, window):
    def emission_db(profile):
        samples = zakotfs.modulate_packet(random_packets(1, 20000)[0], profile)
        hz, density = scipy.signal.welch(
            samples, 7.68e6, "blackmanharris", 1024, detrend=False, return_onesided=False
        )
        return 10 * np.log10(density[abs(hz) > 3.3e6].mean() / density[abs(hz) < 2e6].mean())

    plain = zakotfs.load_profile(name)
    assert emission_db(plain.replace(window=window, window_fraction=0.5)) < emission_db(plain) - 15


def test_noise_alone_is_not_mistaken_for_the_end_of_a_packet():
    burst = bursts(random_packets(1, 2000), "narrow-15k", 0)
    burst[5000:] = 0.25 * gaussian(np.random.default_rng(0), len(burst) - 5000)
    demodulator = zakotfs.Demodulator(receiver="turbo")
    assert not demodulator(burst)
    assert demodulator.stats()["packets_failed"] == 1
    assert demodulator(bursts([b"next"], "narrow-15k", 0))[0].data == b"next"


@pytest.mark.statistical
@pytest.mark.parametrize(("scenario", "name"), [("II", "narrow-15k"), ("III", "narrow-30k")])
def test_at_high_snr_fading_leaves_no_floor_of_lost_bursts(scenario, name):
    channel, demodulator = make_channel(name, scenario, snr_db=30), zakotfs.Demodulator(name)
    packets, arrived = random_packets(1, 1000), []
    burst = bursts(packets, name, 10, gap=32, lead=0)
    for _ in range(400):
        channel.redraw()
        arrived += [data for data, _ in demodulator(channel(burst))]
    assert 398 <= len(arrived) == arrived.count(packets[0])
