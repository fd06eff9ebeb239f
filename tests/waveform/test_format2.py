"""A format-2 burst built from the words of docs/burst-format.md, against the modem's own."""

import zlib

import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from helpers import PROFILES, random_packets
from specification import (
    byte_stream,
    data_symbols,
    filtered,
    gold,
    head,
    qpsk,
    samples,
    spread_slot,
)


@pytest.mark.parametrize(
    ("name", "sizes", "mcs", "qm", "rate", "attempt", "symbols"),
    [
        ("narrow-15k", [1], 28, 6, 948, 0, 7),
        ("narrow-15k", [100, 300, 5], 0, 2, 120, 2, 22),
        ("narrow-15k", [200], 6, 2, 449, 9, 12),
        ("5mhz-comb", [130, 1200, 20], 12, 4, 434, 1, 4),
    ],
)
def test_the_specification_gives_the_modems_samples(
    nr_rows, constellations, name, sizes, mcs, qm, rate, attempt, symbols
):
    profile, packets = zakotfs.load_profile(name), [random_packets(1, n)[0] for n in sizes]
    size, n, version = profile.carriers, profile.fft_size, (0, 2, 3, 1)[attempt % 4]
    stream, starts = byte_stream(packets)

    if profile.is_ofdm:
        pilots, is_data = np.zeros((14, size), complex), np.ones((14, size), bool)
        is_data[:, (size - 1) % 8 // 2 :: 8] = False
        count = np.sum(~is_data[0])
        for frame in range(14):
            pilots[frame, ~is_data[0]] = qpsk(gold((frame + 1) << 17, 2 * count))
        pilots *= (0.22 / 0.78 * (size - count) / count) ** 0.5
        slot_fields = [(sum(size % d == 0 for d in range(1, size)), 6), (2, 2), (8, 8), (22, 7)]
    else:
        (pilots, is_data), slot_fields = spread_slot(size, 7), [(0, 6), (0, 2), (7, 8), (15, 7)]
    fields = [(2, 4), (mcs, 5), *slot_fields, (len(stream) // 8, 18), (300 % 256, 8)]
    fields += [
        (attempt if attempt < 4 else 4 + attempt % 4, 3),
        (zlib.crc32(stream) % 256, 8),
        (0, 3),
    ]
    header = int("".join(f"{value:0{width}b}" for value, width in fields), 2).to_bytes(9)

    per_frame = int(is_data[0].sum())
    data = data_symbols(nr_rows, constellations, stream, starts, per_frame, qm, rate, version)
    count = len(data) // per_frame
    frames = np.resize(pilots, (count, size))
    frames[np.resize(is_data, frames.shape)] = data
    carriers = frames if profile.is_ofdm else np.fft.fft(frames, norm="ortho")
    power = (is_data.sum() + np.sum(abs(pilots) ** 2)) / is_data.size
    raw = samples(head(size, symbols, header, 0x5A4B03), carriers, power, n)
    ours = zakotfs.modulate_burst(packets, name, mcs, block=300, attempt=attempt)
    np.testing.assert_allclose(ours, filtered(raw, size, n), atol=2e-5)


@pytest.mark.parametrize("name", [*PROFILES, "narrow-15k-comb", "10mhz-ofdm"])
@pytest.mark.parametrize("size", [20, 20000])
def test_emission_is_45_db_down_from_the_next_channels_edge(name, size):
    profile = zakotfs.load_profile(name)
    burst = zakotfs.modulate_burst(random_packets(1, size), profile, 16)
    hz, density = scipy.signal.periodogram(
        np.pad(burst, 9000), profile.sample_rate_hz, detrend=False, return_onesided=False
    )
    out = np.sort(abs(hz)) / profile.bandwidth_hz
    density = density[np.argsort(abs(hz))]
    for edge in (0.556, 0.6, 0.7):
        beside = density[(out > edge) & (out < edge + 0.03)].mean()
        assert 10 * np.log10(beside / density[out < 0.5].mean()) < -45


@pytest.mark.parametrize(
    ("packets", "keywords", "message"),
    [
        ([], {}, "at least one packet"),
        ([b"a", b""], {}, "1 to 262,144 bytes, not 0"),
        ([bytes(200000)] * 2, {}, "262,144 bytes of packets in all"),
        (b"bytes", {}, "list of packets"),
        (["text"], {}, "not str"),
        ([b"a"], {"attempt": -1}, "0 or more"),
        ([b"a"], {"block": 1.5}, "integer"),
        ([b"a"], {"mcs": 35}, "0 to 34"),
        ([bytes(99999)], {"mcs": 0, "profile": zakotfs.Profile(pilot_bins=47)}, "raise the MCS"),
    ],
)
def test_what_no_burst_can_hold_is_refused(packets, keywords, message):
    with pytest.raises(zakotfs.InputError, match=message):
        zakotfs.modulate_burst(packets, **keywords)
