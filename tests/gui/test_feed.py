"""What the dashboard works out from readings and maps, without Qt."""

import io
import math

import numpy as np
import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.gui.feed import HISTORY_S, Feed, packet_text
from gnuradio.zakotfs.gui.link_feed import LinkFeed
from gnuradio.zakotfs.gui.peaks import Peak, limits_centre_hz, strongest_paths
from gnuradio.zakotfs.receive.snapshot import Snapshot
from gnuradio.zakotfs.transfer.file_packets import FilePackets
from hypothesis import given
from hypothesis import strategies as st

DELAYS_S = np.arange(-10, 54) * 1e-7
DOPPLERS_HZ = np.arange(-24, 25) * 300.0


def map_of(*paths):
    """Each path is (delay in s, Doppler shift in Hz, power), and has a Gaussian lobe."""
    powers = sum(
        power * np.exp(-(((DELAYS_S - s) / 2e-7) ** 2) - ((DOPPLERS_HZ[:, None] - hz) / 600) ** 2)
        for s, hz, power in paths
    )
    return Snapshot(np.empty(0), powers / powers.max(), DELAYS_S, DOPPLERS_HZ)


@given(st.floats(0, 2e-6), st.floats(-6000, 6000), st.floats(-18, -1))
def test_a_path_between_cells_is_marked_once_and_exactly(delay_s, doppler_hz, level_db):
    found = strongest_paths(map_of((delay_s, doppler_hz, 10 ** (level_db / 10)), (4.05e-6, 150, 1)))
    scaled = np.array(found) * [1e6, 1e-3, 1]
    expected = [(4.05, 0.15, 0), (delay_s * 1e6, doppler_hz / 1e3, level_db)]
    assert scaled == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("value", [0, 1, math.nan])
def test_a_flat_map_has_no_paths(value):
    flat = Snapshot(np.empty(0), np.full((49, 64), value, float), DELAYS_S, DOPPLERS_HZ)
    assert strongest_paths(flat) == []


@given(st.lists(st.floats(-9000, 9000), min_size=1, max_size=5))
def test_the_limits_hold_the_paths_exactly_if_their_spread_allows(shifts_hz):
    centre_hz = limits_centre_hz([Peak(0, hz, 0) for hz in shifts_hz], 3000)
    reach_hz = max(abs(hz - centre_hz) for hz in shifts_hz)
    assert reach_hz <= max(3000, np.ptp(shifts_hz) / 2) + 1e-6
    assert centre_hz == 0 or max(map(abs, shifts_hz)) > 3000


def test_the_view_follows_time_and_stays_bounded():
    now_s = 0.0
    feed = Feed(lambda: now_s)
    assert feed.view().status == "Waiting for a burst."
    # Each 0.1 s brings 50 ms of samples with 1000 bytes. From 50 s on, one packet in four fails.
    for step in range(1, 1001):
        now_s = step / 10
        totals = {"time_s": step / 20, "bytes": 1000 * step, "packets_ok": 3 * step}
        more = {"packets_failed": max(step - 500, 0), "needs_max_delay_s": 5e-6}
        feed.add_readings({"snr_db": 12.5} | totals | more)
    view = feed.view()
    assert view.readouts == pytest.approx((12.5, 0.25, 160e3))
    assert view.history[[0, -1], 0] == pytest.approx([-HISTORY_S, 0], abs=0.11)
    assert view.findings == ("Found an echo beyond the profile's delay; it needs 5 µs.",)
    now_s += 7
    view = feed.view()
    assert view.readouts == pytest.approx((math.nan, math.nan, 0), nan_ok=True)
    assert view.status == "No burst for 7 s. Packets: 3,000 good, 500 failed."
    assert view.findings == ()


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("Grüße\r\naus  Köln".encode(), "Grüße aus Köln"),
        ("éaé".encode()[1:-1], "a"),
        (b"\x00\x01ab", "00 01 61 62"),
        (b"a\xffb", "61 ff 62"),
        (b"\xff\xfe", "ff fe"),
        (next(iter(FilePackets(io.BytesIO(b"in a file"), 1000))), "in a file"),
    ],
)
def test_a_packet_is_shown_as_text_only_if_it_is_text(data, text):
    assert packet_text(data) == text


@given(st.binary(min_size=1, max_size=40))
def test_any_packet_is_one_printable_line(data):
    assert packet_text(data).isprintable() and packet_text(data)


def test_a_link_shows_its_channel_and_its_status():
    profile = zakotfs.load_profile("5mhz")
    paths = [(0, 0, 0.9), (2e-6, 1500, 0.4)]
    channel = zakotfs.Channel(profile.sample_rate_hz, paths=paths, snr_db=30)
    demodulator = zakotfs.Demodulator(profile)
    feed = Feed(lambda: 0.0)
    show = LinkFeed(feed, demodulator)
    status = {"state": "up", "problem": None, "far_callsign": "N0CALL", "mcs": 7, "snr_db": 21.0}
    show(status | {"time_s": 1.0, "bytes_delivered": 0})
    demodulator.bursts(channel(np.pad(zakotfs.modulate_burst([bytes(2000)], profile), 3000)))
    show(status | {"time_s": 3.0, "bytes_delivered": 2000})
    view = feed.view()
    assert view.readouts == (21, 0, 8000)
    assert view.status == "The link is up with N0CALL, and sends at MCS 7."
    _, echo = strongest_paths(view.snapshot)
    assert echo.delay_s == pytest.approx(2e-6, abs=1e-7)
    assert echo.doppler_hz + view.snapshot.offset_hz == pytest.approx(1500, abs=150)


def test_a_hub_shows_its_weakest_station():
    feed = Feed(lambda: 0.0)
    stations = [{"state": "up", "snr_db": db} for db in (25.0, 9.0)]
    stations.append({"state": "lost", "snr_db": math.nan})
    status = {"state": "up", "problem": None, "time_s": 1.0, "bytes_delivered": 0}
    LinkFeed(feed, zakotfs.Demodulator())(status | {"snr_db": math.nan, "stations": stations})
    assert feed.view().readouts.snr_db == 9
    assert feed.view().status == "The link is up with 2 stations."
