"""A format-3 burst built from the words of docs/burst-format.md, against the modem's own."""

import math
import zlib

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.waveform.header import unpack_header
from helpers import make_channel, random_packets
from specification import byte_stream, data_symbols, filtered, gold, head, qpsk

ZAK = {"carriers": 200, "spacing_hz": 3600, "fft_size": 256, "delay_bins": 40, "doppler_bins": 5}
ZAK |= {"max_delay_s": 17.2e-6, "max_doppler_hz": 6e3, "pilot_bins": 8, "pilot_energy": 0.3}
COMB = {"carriers": 36, "spacing_hz": 20e3, "fft_size": 64, "delay_bins": 1, "doppler_bins": 36}
COMB |= {"max_delay_s": 15e-6, "pilot": "comb", "pilot_spacing": 3, "pilot_energy": 0.354}
NR = {"carriers": 48, "spacing_hz": 15e3, "fft_size": 128, "delay_bins": 24, "doppler_bins": 2}
NR |= {"max_delay_s": 2e-6, "pilot_bins": 7, "pilot_energy": 0.15, "burst_format": 3}


def slot_pilots(keys, energy):
    """The pilots `(14, M, N)`, the mask of the data, and the pattern's number and size."""
    size, m, n = keys["carriers"], keys["delay_bins"], keys["doppler_bins"]
    pilots, is_data = np.zeros((14, m, n), complex), np.ones((14, m, n), bool)
    if m == 1:
        number, width = 2, keys["pilot_spacing"]
        is_data[:, 0, (size - 1) % width // 2 :: width] = False
        for frame in range(14):
            pilots[frame, ~is_data[0]] = qpsk(gold((frame + 1) << 17, 2 * np.sum(~is_data[0])))
    else:
        number, width = 0, keys["pilot_bins"]
        first = min(math.ceil(m / 2), m - width + width // 2) - width // 2
        is_data[:, first : first + width] = False
        chirp = np.exp(1j * np.pi * 9 / 8 * (np.arange(width) - (width - 1) / 2) ** 2 / width)
        phases = qpsk(gold(0x5A4B50, 28))
        pilots[:, first : first + width, math.ceil(n / 2) % n] = np.outer(phases, chirp)
    pilots *= (energy / (1 - energy) * is_data.sum() / np.sum(abs(pilots) ** 2)) ** 0.5
    return pilots, is_data, number, width


def ofdm(carriers, n, prefixes):
    size = carriers.shape[1]
    bodies = carriers @ np.exp(2j * np.pi * np.outer(np.arange(size) - size // 2, np.arange(n)) / n)
    return np.concatenate([bodies[i, np.arange(-c, n)] for i, c in enumerate(prefixes)])


def header_bytes(fields):
    return int("".join(f"{value:0{width}b}" for value, width in fields), 2).to_bytes(9)


@pytest.mark.parametrize(
    ("keys", "sizes", "mcs", "qm", "rate", "attempt"),
    [
        (ZAK | {"max_delay_s": 21e-6, "burst_format": 3}, [300, 40], 12, 4, 434, 0),
        (ZAK | {"prefix_samples": 18}, [200], 4, 2, 308, 3),
        (ZAK | {"prefix_samples": 40}, [60], 0, 2, 120, 1),
        (COMB, [100], 6, 2, 449, 2),
        (NR, [100], 6, 2, 449, 0),
        (NR | {"max_delay_s": 6e-6}, [100], 28, 6, 948, 0),
    ],
    ids=[
        "zak",
        "a given prefix",
        "a long prefix",
        "comb",
        "NR's prefix",
        "an echo beyond NR's prefix",
    ],
)
def test_the_specification_gives_the_modems_samples(
    nr_rows, constellations, keys, sizes, mcs, qm, rate, attempt
):
    packets = [random_packets(1, count)[0] for count in sizes]
    size, n = keys["carriers"], keys["fft_size"]
    m, doppler_bins = keys["delay_bins"], keys["doppler_bins"]
    hundredths = round(100 * keys["pilot_energy"])
    pilots, is_data, number, width = slot_pilots(keys, hundredths / 100)
    stream, starts = byte_stream(packets)
    grid = sum(size % divisor == 0 for divisor in range(1, doppler_bins))
    fields = [(3, 4), (mcs, 6), (grid, 6), (number, 2), (width, 8), (hundredths, 7)]
    fields += [(len(stream) // 8, 18), (77, 8), (attempt, 3), (zlib.crc32(stream) % 256, 8), (0, 2)]

    per_frame, version = int(is_data[0].sum()), (0, 2, 3, 1)[attempt]
    data = data_symbols(nr_rows, constellations, stream, starts, per_frame, qm, rate, version)
    frames = np.resize(pilots, (len(data) // per_frame, m, doppler_bins))
    frames[np.resize(is_data, frames.shape)] = data
    i = np.arange(size)
    turns = np.exp(-2j * np.pi * np.outer(np.arange(m), i) / size)
    carriers = np.sum(frames[:, :, i % doppler_bins] * turns, axis=1) / m**0.5

    delay_bins = size * keys["spacing_hz"] * keys["max_delay_s"]
    if keys["spacing_hz"] == 15e3 and delay_bins * n / size <= 9:
        c, head_n, head_size, points = 9, n, size, 240
        prefixes = [10 if frame % 7 == 0 else 9 for frame in range(len(frames))]
    else:
        c = keys.get("prefix_samples") or math.ceil((delay_bins + 1.5) * n / size)
        head_n = 128 * math.ceil(max(n, 192 * n / size, 10 * c) / 128)
        head_size, points = 2 * (head_n * size // (2 * n)), 384
        prefixes = [c] * len(frames)
    symbols = 2 + max(2, math.ceil(points * (1 if mcs >= 10 else 2 if mcs >= 4 else 4) / head_size))
    opening = head(head_size, symbols, header_bytes(fields), 0x5A4B03)
    power = (is_data.sum() + np.sum(abs(pilots) ** 2)) / is_data.size
    parts = [
        ofdm(opening, head_n, [c] * symbols) / head_size**0.5,
        ofdm(carriers, n, prefixes) / (size * power) ** 0.5,
    ]
    ours = zakotfs.modulate_burst(packets, zakotfs.Profile(**keys), mcs, block=77, attempt=attempt)
    np.testing.assert_allclose(ours, filtered(0.25 * np.concatenate(parts), size, n), atol=2e-5)


def test_a_header_may_set_the_spare_bit_but_no_second_stream_and_no_unknown_mcs():
    def unpacked(mcs=10, second_stream=0, spare=0):
        fields = [(3, 4), (mcs, 6), (0, 6), (0, 2), (7, 8), (15, 7), (5, 18), (0, 19)]
        return unpack_header(header_bytes([*fields, (second_stream, 1), (spare, 1)]), 48, 14)

    assert unpacked(spare=1) == unpacked()
    assert (unpacked().mcs, unpacked().length, unpacked().version) == (10, 40, 3)
    for field in ({"second_stream": 1}, {"mcs": 63}):
        with pytest.raises(zakotfs.InputError):
            unpacked(**field)


@pytest.mark.parametrize("max_doppler_hz", [3e3, 6e3], ids=["one-tap header", "equalized header"])
@pytest.mark.parametrize("own_format", [2, 3])
def test_an_nr_receiver_reads_all_three_formats_in_one_stream(own_format, max_doppler_hz):
    old = zakotfs.Profile(max_doppler_hz=max_doppler_hz)
    new = old.replace(burst_format=3)
    packets = random_packets(6, 60)
    sent = []
    for index, mcs in enumerate((2, 12)):
        first, second, third = packets[3 * index : 3 * index + 3]
        sent += [zakotfs.modulate_burst([first], new, mcs, block=index)]
        sent += [zakotfs.modulate_packet(second, old, mcs)]
        sent += [zakotfs.modulate_burst([third], old, mcs, block=index)]
    samples = make_channel(old, snr_db=20, cfo_hz=9e3)(np.pad(np.concatenate(sent), 1500))
    results = zakotfs.Demodulator(old.replace(burst_format=own_format)).bursts(samples)
    assert [data for result in results for data, _ in result.packets] == packets
    assert [result.header.version if result.header else 1 for result in results] == [3, 1, 2] * 2
