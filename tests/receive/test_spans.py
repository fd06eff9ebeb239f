"""Burst format 2 through the demodulator: packets, repeats, and headers that lie."""

import contextlib

import numpy as np
import pytest
import specification
from gnuradio import zakotfs
from gnuradio.zakotfs.receive.decode import soft_buffer
from gnuradio.zakotfs.waveform.burst import plan_of
from gnuradio.zakotfs.waveform.encoder import BurstEncoder, gathered
from gnuradio.zakotfs.waveform.framing import Deframer
from gnuradio.zakotfs.waveform.header import Header, unpack_header
from gnuradio.zakotfs.waveform.layout import slot_layout
from helpers import gaussian, make_channel, random_packets, received
from hypothesis import given, settings
from hypothesis import strategies as st

NARROW = zakotfs.load_profile()
VARIANTS = [
    NARROW,
    NARROW.replace(doppler_bins=2, pilot="point", pilot_energy=0.5),
    NARROW.replace(pilot_bins=6, pilot_energy=0.1, window="hann"),
    NARROW.replace(delay_bins=1, dmrs_symbols=2, dmrs_data=True),
    zakotfs.load_profile("narrow-15k-ofdm"),
    zakotfs.load_profile("narrow-15k-comb"),
]


@pytest.fixture(scope="module")
def demodulator():
    return zakotfs.Demodulator()


def data_of(packets):
    return [packet.data for packet in packets]


def noisy(burst, snr_db, seed=0):
    return make_channel(NARROW, snr_db=snr_db, seed=seed)(np.pad(burst, 300))


@settings(max_examples=100)
@given(
    st.lists(st.integers(1, 3) | st.integers(1, 900), min_size=1, max_size=6),
    st.sampled_from(VARIANTS),
    st.integers(0, 28),
    st.lists(st.integers(0, 9000), max_size=4),
)
def test_any_packets_arrive_in_any_slot_format(demodulator, sizes, profile, mcs, cuts):
    packets, start = [random_packets(1, n)[0] for n in sizes], demodulator.stats()["samples"]
    pieces = np.split(zakotfs.modulate_burst(packets, profile, mcs, block=-1), sorted(cuts))
    found = [packet for piece in pieces for packet in demodulator(piece)]
    assert data_of(found) == packets
    assert [found[0].metadata[key] for key in ("mcs", "block", "attempt")] == [mcs, 255, 0]
    assert found[0].metadata["sample"] == pytest.approx(start, abs=2)


@pytest.mark.parametrize("receiver", ["paper", "slot", "turbo"])
def test_formats_and_waveforms_alternate_in_one_stream(receiver, simd_backend):
    own, packets = VARIANTS[1], random_packets(12, 250)
    parts = []
    for index, other in enumerate(VARIANTS):
        parts.append(zakotfs.modulate_burst([packets[2 * index]], other, 8))
        parts.append(zakotfs.modulate_packet(packets[2 * index + 1], own, 8))
    samples = make_channel(own, snr_db=20, cfo_hz=9e3)(np.pad(np.concatenate(parts), 100))
    assert received(samples, own, receiver) == packets


@pytest.mark.statistical
@pytest.mark.parametrize(("count", "size"), [(1, 256 << 10), (30000, 1)])
def test_the_largest_bursts_arrive(count, size):
    packets = random_packets(count, size)
    channel = make_channel("10mhz", snr_db=25, clock_offset_ppm=40)
    assert (
        received(channel(np.pad(zakotfs.modulate_burst(packets, "10mhz"), 99)), "10mhz") == packets
    )


@given(st.integers(0, 28), st.integers(1, 40), st.integers(1, 1200))
def test_gathered_packets_stay_within_their_slots(mcs, slots, size):
    encode = BurstEncoder(NARROW, 2)
    burst = next(gathered([bytes(size)] * 4000, encode.room(mcs, slots)))
    assert len(burst) == 1 or encode.describe([size] * len(burst), mcs).slots <= slots
    assert (
        len(burst) == 4000
        or encode.describe([size] * (len(burst) + 1), mcs).slots >= 0.9 * slots - 1
    )


@pytest.mark.parametrize("receiver", ["slot", "turbo"])
def test_a_slot_lost_outright_costs_no_packet(receiver):
    packets = random_packets(3, 450)
    burst = zakotfs.modulate_burst(packets, NARROW, 10)
    burst[8000:9920] = 0
    assert received(noisy(burst, 15), NARROW, receiver) == packets


def test_good_code_blocks_deliver_their_packets_and_a_repeat_gives_the_rest_once():
    packets, demodulator = random_packets(45, 100), zakotfs.Demodulator()
    bursts = [zakotfs.modulate_burst(packets, NARROW, 10, block=7, attempt=a) for a in range(3)]
    size = len(bursts[0])
    bursts[0][size * 27 // 100 : size * 52 // 100] = 0  # the second of four spans
    first = data_of(demodulator(noisy(bursts[0], 20)))
    lost = [packet for packet in packets if packet not in first]
    assert first == [packet for packet in packets if packet not in lost]
    assert 11 <= len(lost) <= 14
    assert demodulator.stats()["packets_failed"] >= 1
    assert data_of(demodulator(noisy(bursts[1], 20))) == lost
    assert not demodulator(noisy(bursts[2], 20))
    assert (
        data_of(demodulator(noisy(zakotfs.modulate_burst(packets, NARROW, 10, block=7), 20)))
        == packets
    )


@pytest.mark.parametrize("receiver", ["slot", "turbo"])
def test_new_redundancy_beats_a_copy(receiver):
    # MCS 28 has 5.55 bits a symbol. At 14 dB capacity is 4.7, and 5.7 for two copies summed.
    packets = random_packets(1, 1200)

    def delivers(*attempts):
        demodulator = zakotfs.Demodulator(NARROW, receiver)
        bursts = (zakotfs.modulate_burst(packets, NARROW, 28, attempt=a) for a in attempts)
        return [data_of(demodulator(noisy(x, 14, seed))) for seed, x in enumerate(bursts)]

    assert delivers(0, 1) == [[], packets]
    assert delivers(0, 4) == delivers(0, 0) == [[], []]


def test_soft_bits_of_another_block_yield_no_wrong_packet():
    def tag(packets):
        return BurstEncoder(NARROW, 2)(packets, 10)[0].header.tag

    first = random_packets(4, 900)
    second = next(
        p for seed in range(1, 9999) if tag(p := random_packets(4, 900, seed)) == tag(first)
    )
    demodulator = zakotfs.Demodulator(NARROW, "turbo")
    burst = zakotfs.modulate_burst(first, NARROW, 10)
    found = data_of(demodulator(noisy(burst[: len(burst) // 2], 20)))
    assert found == first[:1]
    found = data_of(demodulator(noisy(zakotfs.modulate_burst(second, NARROW, 10, attempt=4), 20)))
    assert found == second[2:]  # the packet that has a part of each fails its CRC


def test_a_block_whose_number_comes_round_is_not_taken_for_a_repeat():
    demodulator, (old, new) = zakotfs.Demodulator(), random_packets(2, 50)
    assert data_of(demodulator(zakotfs.modulate_burst([old], mcs=2))) == [old]
    assert data_of(demodulator(zakotfs.modulate_burst([new], mcs=2, attempt=2))) == [new]


def lying_burst(fields, frames, rng):
    carriers = specification.head(48, 7, fields, 0x5A4B03)
    return specification.samples(carriers, gaussian(rng, frames, 48), 1, 128)


@given(st.binary(min_size=9, max_size=9))
def test_any_header_is_refused_or_is_one_that_a_sender_makes(fields):
    fields = bytes([0x20 | fields[0] & 0xF, fields[1] & 0x93, *fields[2:8], fields[8] & 0xF8])
    with contextlib.suppress(zakotfs.InputError):
        header = unpack_header(fields, 48, 14)
        assert header.pack() == fields
        assert slot_layout(header.slot_format).symbols > 0


@settings(max_examples=60)
@given(
    st.tuples(
        st.integers(10, 31),
        st.integers(0, 10),
        st.integers(0, 3),
        st.integers(0, 48),
        st.integers(0, 91),
    ),
    st.integers(0, 40) | st.integers(0, 2**18 - 1),
    st.integers(0, 2**22 - 1),
)
def test_the_burst_after_any_header_arrives(turbo, slot, length, rest):
    mcs, grid, pattern, size, energy = slot
    word = ((((2 << 5 | mcs) << 6 | grid) << 2 | pattern) << 8 | size) << 7 | energy
    lie = lying_burst(
        ((word << 18 | length) << 22 | rest).to_bytes(9), 45, np.random.default_rng(0)
    )
    assert data_of(turbo(np.concatenate([lie, zakotfs.modulate_burst([b"next"])]))) == [b"next"]


@pytest.fixture(scope="module")
def turbo():
    return zakotfs.Demodulator(receiver="turbo")


def test_a_flood_of_unfinished_blocks_stays_within_the_stated_memory():
    demodulator, rng, peak = zakotfs.Demodulator(), np.random.default_rng(0), 0
    buffer = demodulator._chain.packets.soft_buffer
    for block in range(60):
        header = Header(NARROW.slot_format, 28, 8 * rng.integers(1, 2**18), block, block % 2, 0)
        assert not demodulator(
            lying_burst(header._replace(length=int(header.length)).pack(), 230, rng)
        )
        held = sum(
            3 * plan_of(b.identity).size + sum(span.soft.nbytes for span in b.spans.values())
            for b in buffer._by_number.values()
            if b.deframer
        )
        peak = max(peak, held)
    assert soft_buffer.MAX_BYTES / 2 < peak <= soft_buffer.MAX_BYTES == 32 << 20


@given(st.lists(st.tuples(st.integers(0, 7), st.binary(min_size=12, max_size=12)), max_size=12))
def test_any_code_blocks_give_only_packets_whose_crc_holds(blocks):
    deframer = Deframer(80)
    for index, message in blocks:
        deframer.add(10 * index, bytes([0, message[0] % 12]) + message[2:])
        assert deframer.packets()[0] == []


@pytest.mark.statistical
@pytest.mark.parametrize(("name", "count"), [("narrow-15k", 60), ("5mhz", 20)])
@pytest.mark.parametrize(("mcs", "snr_db"), [(0, -6.5), (4, -3), (10, 1)])
def test_the_header_is_read_where_the_data_gives_out(name, count, mcs, snr_db):
    channel, demodulator = make_channel(name, snr_db=snr_db), zakotfs.Demodulator(name)
    burst = np.pad(zakotfs.modulate_burst(random_packets(1, 400), name, mcs), 2000)
    for _ in range(count):
        demodulator(channel(burst))
    stats = demodulator.stats()
    read = stats["bursts_detected"] - stats["headers_failed"]
    assert read >= 0.9 * stats["bursts_detected"] >= 0.3 * count
    assert stats["packets_ok"] <= 0.7 * read


@pytest.mark.statistical
def test_heads_in_deep_fades_are_found():
    channel = make_channel(NARROW, "II", snr_db=30, fading="jakes")
    demodulator, burst, faded = zakotfs.Demodulator(), zakotfs.modulate_burst([bytes(99)]), 0
    for seed in range(6000):
        channel.redraw(seed)
        times_s = np.arange(50, 1000, 137)[:, None] / NARROW.sample_rate_hz + 60e-6
        gains = np.exp(2j * np.pi * times_s * channel.dopplers_hz) @ channel.gains
        if min(abs(gains[:2])) < 0.15:
            faded += 1
            assert data_of(demodulator(channel(np.pad(burst, (0, 300))))) == [bytes(99)]
    assert faded > 200
