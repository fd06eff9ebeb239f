"""Two independent radios as two antennas."""

import numpy as np
import pytest
from gnuradio.zakotfs.recordings import alignment
from gnuradio.zakotfs.recordings.alignment import Aligner
from gnuradio.zakotfs.waveform.profiles import BUILT_IN
from helpers import make_channel, random_packets
from recorders import decoded, in_chunks, recorded, transmission

NARROW = BUILT_IN["narrow-15k"]
PACKETS = random_packets(16, 300)
SENT = np.concatenate(transmission(NARROW, PACKETS, 10))
# At this SNR one antenna loses nearly every packet at MCS 10, and two lose none.
WEAK_DB = 2.5


def together(first, second, profile=NARROW):
    return decoded(Aligner(profile, in_chunks(first), in_chunks(second)), profile, 2)


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"late": 12345},
        {"late": 700_000, "offset_hz": -95e3},
        {"late": 3, "offset_hz": 31e3, "ppm": 90},
    ],
)
def test_two_radios_decode_what_neither_does_alone(radio):
    first = recorded(SENT, NARROW, 1, WEAK_DB)
    second = recorded(SENT, NARROW, 2, WEAK_DB, **radio)
    assert len(decoded([first], NARROW)) < 4
    assert together(first, second) == together(second, first) == PACKETS


@pytest.mark.parametrize(
    ("name", "size", "mcs", "snr_db", "burst_format"),
    [("narrow-15k", 3000, 28, 19, 2), ("5mhz-comb", 2000, 10, 3, 1), ("narrow-15k", 24, 24, 14, 1)],
)
def test_a_radio_that_starts_in_the_middle_finds_its_bursts(name, size, mcs, snr_db, burst_format):
    profile, packets = BUILT_IN[name], random_packets(12, size)
    bursts = transmission(profile, packets, mcs, burst_format)
    sent, missed = np.concatenate(bursts), int(3.5 * len(bursts[0]))
    first = recorded(sent, profile, 1, snr_db)
    second = recorded(sent, profile, 2, snr_db, -missed, 8e3, ppm=-40)
    assert together(first, second, profile)[-8:] == packets[-8:]


@pytest.mark.parametrize("name", ["hills-720k", "hills-720k-comb"])
def test_two_radios_are_aligned_in_a_doubly_spread_channel(name):
    profile, packets = BUILT_IN[name], random_packets(4, 600)
    bursts = transmission(profile, packets, 10)
    channel = make_channel(profile, "hills", snr_db=12, antennas=2)
    first, second = channel(np.pad(np.concatenate(bursts), 3000))
    aligner = Aligner(profile, in_chunks(first), in_chunks(second[len(bursts[0]) :]))
    assert decoded(aligner, profile, 2) == packets
    assert aligner.shared_bursts == 3


def test_the_lag_is_found_again_after_a_radio_drops_samples():
    second = np.delete(recorded(SENT, NARROW, 2, WEAK_DB), np.s_[40_000:42_222])
    assert len(together(recorded(SENT, NARROW, 1, WEAK_DB), second)) >= len(PACKETS) - 2


@pytest.mark.parametrize("seed", range(12))
def test_any_two_excerpts_give_at_least_what_each_gives_alone(seed):
    rng, recordings = np.random.default_rng(seed), []
    for index in range(2):
        first, end = sorted(rng.integers(len(SENT), size=2))
        late, offset_hz = rng.integers(30_000), rng.uniform(-5e4, 5e4)
        recordings.append(recorded(SENT[first:end], NARROW, index, 25, late, offset_hz))
    alone = {packet for each in recordings for packet in decoded([each], NARROW)}
    assert alone <= set(together(*recordings))


def test_recordings_further_apart_than_the_horizon_are_still_both_decoded(monkeypatch):
    monkeypatch.setattr(alignment, "HORIZON_SAMPLES", 220_000)
    packets = random_packets(12, 301)
    bursts = transmission(NARROW, packets, 10, gap=60_000)
    first = recorded(np.concatenate(bursts[:9]), NARROW, 1)
    second = recorded(np.concatenate(bursts[6:]), NARROW, 2)
    assert set(together(first, second)) == set(packets)


def test_a_pipe_that_stays_silent_does_not_hold_up_the_other():
    def paused(chunks):
        yield from chunks
        yield from [np.empty(0, np.complex64)] * 50
        raise TimeoutError

    chunks = []
    with pytest.raises(TimeoutError):
        for chunk in Aligner(NARROW, paused([]), paused(in_chunks(recorded(SENT, NARROW, 1)))):
            chunks.append(chunk)
    assert decoded(chunks, NARROW, 2) == PACKETS
