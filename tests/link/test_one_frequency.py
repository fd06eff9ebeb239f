"""The one-frequency MAC on a simulated channel that knows nothing of its schedule."""

import gc
import random
import sys
import types

import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.adaptation import Mode, slot_formats
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Report
from gnuradio.zakotfs.link.protocol.station import Station
from gnuradio.zakotfs.link.protocol.tdd.air_time import AirTime
from gnuradio.zakotfs.link.protocol.tdd.messages import Request
from gnuradio.zakotfs.link.protocol.tdd.timeline import fair_shares
from gnuradio.zakotfs.waveform.modulator import Modulator
from hypothesis import example, given, settings
from hypothesis import strategies as st
from shared_channel import JOIN, LIGHT_KM_PER_S, SharedChannel, ip_packet

KEY = bytes(range(32))
# This is 70% of the 1.75 Mb/s that MCS 19 carries, which is what 18 dB starts with in fading.
FULL_BPS = 1.2e6


def joined(stations, seed=0, **options):
    channel = SharedChannel(stations, seed, **options)
    channel.join()
    return channel


def air_time_s(channel, sender, since_s):
    bursts = [b for b in channel.log if b.sender == sender and b.start_s > since_s]
    return sum(burst.end_s - burst.start_s for burst in bursts)


@pytest.mark.parametrize("name", ["narrow-15k", "narrow-30k", "5mhz-ofdm", "hills-720k"])
def test_a_burst_lasts_what_the_schedule_expects(name):
    profile, rng = zakotfs.load_profile(name), random.Random(1)
    air = AirTime(profile)
    for slot_format in filter(None, set(slot_formats(profile))):
        mode, limit_s = Mode(rng.randrange(35), slot_format), rng.uniform(0.008, 0.012)
        modulate = Modulator(profile, profile.burst_format, slot_format, name == "narrow-30k")
        size = air.capacity(mode, limit_s)
        samples = modulate([bytes(size)], mode.mcs)
        duration_s = len(samples) / profile.sample_rate_hz + air.gap_s
        assert air.duration_s(mode, size) == pytest.approx(duration_s, abs=1e-9)
        assert duration_s <= limit_s < air.duration_s(mode, size + 9) + 0.5 / profile.spacing_hz


def test_a_profile_that_is_too_slow_is_refused():
    slow = zakotfs.load_profile("narrow-15k").replace(spacing_hz=2e3, max_doppler_hz=100)
    with pytest.raises(zakotfs.InputError, match="too slow for --role"):
        AirTime(slow)


@given(st.lists(st.floats(0.001, 0.06), min_size=1, max_size=16), st.floats(0.01, 0.1))
def test_shares_are_max_min_fair(wanted, budget_s):
    shares = fair_shares([Request(each, 0) for each in wanted], budget_s, 0)
    assert sum(shares) == pytest.approx(min(sum(wanted), budget_s))
    for share, want in zip(shares, wanted, strict=True):
        assert share == pytest.approx(min(want, max(shares)))


def test_eight_hidden_stations_join_follow_the_clock_and_share_the_air():
    channel = joined(8, key=KEY)
    flows = [(index, 0) for index in range(1, 9)] + [(0, 1)]
    channel.run(0.5, flows)
    rates = channel.run(1.5, flows)
    assert sum(rates) > FULL_BPS and min(rates) > 0.75 * max(rates[:8])
    assert not channel.collisions
    for index, node in enumerate(channel.nodes[1:], 1):
        status = channel.status(index)
        assert status["clock_offset_ppm"] == pytest.approx(node.ppm - channel.nodes[0].ppm, abs=2)
        assert status["timing_advance_s"] == pytest.approx(2 * node.km / LIGHT_KM_PER_S, abs=4e-6)

    channel.add()
    channel.run(1.5)
    assert channel.status(9)["problem"] == "the hub already has 8 stations"
    assert not air_time_s(channel, 9, 0)
    channel.nodes[4].is_on = False
    channel.join()


def test_air_time_follows_demand_in_both_directions():
    channel = joined(2)
    channel.run(0.5)
    for flow in (0, 1), (2, 0):
        channel.run(0.7, [flow])
        assert channel.run(1, [flow])[0] > FULL_BPS
    channel.run(1)
    times = channel.round_trips(1, 0, 30)
    assert len(times) == 30 and sorted(times)[26] < 0.06


def test_a_weak_station_has_its_own_mcs_and_only_its_share_of_the_time():
    channel = SharedChannel(2)
    channel.nodes[1].snr_db, channel.nodes[2].snr_db = 2, 25
    channel.join()
    channel.run(0.5, [(1, 0), (2, 0)])
    since_s = channel.now_s
    weak, strong = channel.run(2, [(1, 0), (2, 0)])
    assert channel.status(1)["mcs"] < 5 < 22 < channel.status(2)["mcs"]
    assert air_time_s(channel, 1, since_s) == pytest.approx(air_time_s(channel, 2, since_s), 0.2)
    assert weak > 30e3 and strong > 700e3 and not channel.collisions


def test_no_two_stations_share_a_harq_buffer():
    channel = joined(3)
    channel.run(1.5, [(0, 1), (0, 2), (2, 0), (3, 0)])
    numbers = [{b.sent.block for b in channel.log if b.sender == i} - {255} for i in (1, 2, 3)]
    assert len(numbers[2]) == 31 and sum(map(len, numbers)) == len(set().union(*numbers))


def test_the_timing_advance_follows_a_station_that_moves():
    channel = joined(1)
    node = channel.nodes[1]
    step_km = 0.1 if node.km < 25 else -0.1
    for _ in range(40):  # This is 1 km/s.
        node.km += step_km
        channel.run(0.1)
    advance_s = channel.status(1)["timing_advance_s"]
    assert advance_s == pytest.approx(2 * node.km / LIGHT_KM_PER_S, abs=6e-6)


@pytest.mark.parametrize("slow", [0, 1])
def test_a_host_that_needs_the_longest_lead_works_and_stalls_nobody(slow):
    channel = joined(2)
    channel.nodes[slow].lead_s = 0.13
    channel.run(2.5)
    assert min(channel.run(2, [(1, 0), (2, 0)])) > FULL_BPS / 3
    channel.nodes[slow].is_on = False
    channel.run(0.5)
    channel.restart(slow)
    channel.run(0.1)
    channel.join(4)
    assert not channel.collisions


def test_a_station_is_silent_without_its_hub_and_keeps_its_session_through_a_fade():
    channel = SharedChannel(1, give_up_s=30)
    channel.nodes[0].is_on = False
    channel.run(1, [(1, 0)])
    assert not channel.log
    channel.restart(0)
    channel.restart(1)
    channel.join()
    channel.nodes[1].downlink_loss = 1
    lost_s = channel.now_s
    packet = channel.send(1, 0)
    channel.run(0.3)
    reply = channel.send(0, 1)
    channel.run(4)
    assert not air_time_s(channel, 1, lost_s + 0.3) and channel.status(1)["state"] == "lost"
    channel.nodes[1].downlink_loss = 0
    channel.run(2)
    assert (channel.nodes[0].delivered, channel.nodes[1].delivered) == ([packet], [reply])
    assert channel.status(1)["connections"] == 1


@pytest.mark.parametrize(("stations", "index", "limit_s"), [(2, 0, 1), (2, 1, 1.2), (8, 0, 2.5)])
def test_traffic_resumes_after_a_restart(stations, index, limit_s):
    channel = joined(stations, key=KEY)
    channel.run(1.1)
    channel.nodes[index].is_on = False
    channel.run(0.5)
    channel.restart(index)
    channel.run(limit_s)
    assert len(channel.round_trips(1, 2, 3)) == 3
    assert len(channel.status(0)["stations"]) == stations and not channel.collisions


def test_all_nodes_are_one_subnet():
    channel = joined(3)

    def receivers(index, source, destination):
        packet = ip_packet(source, destination, fill=len(channel.log) % 256)
        channel.offer(index, packet)
        channel.run(0.15)
        copies = [node.delivered.count(packet) for node in channel.nodes]
        return [i for i, count in enumerate(copies) for _ in range(count)]

    assert receivers(0, "10.0.0.1", "10.0.0.4") == [3]
    assert receivers(1, "fd00::2", "fd00::3") == [2]
    assert receivers(1, "10.0.0.2", "10.0.0.1") == [0]
    for everyone in "10.0.0.255", "255.255.255.255", "239.1.2.3":
        assert receivers(2, "10.0.0.3", everyone) == [0, 1, 3]
    assert receivers(0, "fd00::1", "ff02::1") == [1, 2, 3]
    # An address that nobody has announced is sought everywhere, and then learned.
    assert receivers(1, "fe80::a", "fe80::b") == [0, 2, 3]
    assert receivers(3, "fe80::b", "fe80::a") == [1]
    assert receivers(1, "fe80::a", "fe80::b") == [3]
    # Only the hub can be the gateway, and nobody takes an address by sending from it.
    assert receivers(2, "10.0.0.2", "192.0.2.1") == [0]
    assert receivers(0, "192.0.2.1", "10.0.0.2") == [1]


def test_a_dead_station_and_a_stream_to_it_stall_nobody():
    channel = joined(2)
    channel.nodes[2].is_on = False
    channel.run(1, [(0, 2)])
    assert channel.run(1, [(0, 2), (0, 1)])[1] > FULL_BPS
    assert sorted(row["state"] for row in channel.status(0)["stations"]) == ["lost", "up"]
    channel.run(9)
    assert len(channel.status(0)["stations"]) == 1
    assert channel.run(1, [(0, 2), (0, 1)])[1] > 0.8 * FULL_BPS


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"key": bytes(32)}, "the far end has another key"),
        ({"key": None}, "the far end has a key, and this one is open"),
    ],
)
def test_a_station_with_the_wrong_key_says_so_and_never_transmits(change, problem):
    channel = SharedChannel(0, key=KEY)
    channel.add(**change)
    channel.run(1)
    assert channel.status(1)["problem"] == problem and not air_time_s(channel, 1, 0)


def test_other_mistakes_are_named():
    channel = joined(2)
    channel.restart(2, host=2)
    channel.run(2.5)
    assert channel.status(2)["problem"] == "another node has the address 10.0.0.2"
    assert channel.status(1)["problem"] is None and len(channel.round_trips(0, 1, 2)) == 2

    channel.restart(2)
    channel.nodes[2].uplink_loss = 1
    channel.run(3.5)
    assert channel.status(2)["problem"] == "the far end does not receive this station"

    alone = Station(channel.profile, None)
    channel.inject(0, alone.poll(0).pdu, 127)
    assert "start it with --role" in channel.status(0)["problem"]
    alone.receive(Reception(channel.log[0].sent.pdu, 31, 0, Report(18), 0.001), 0)
    assert "--role station" in alone.status(0)["problem"]

    channel.restart(2, is_hub=True)
    channel.nodes[2].uplink_loss = 0
    channel.run(1.5)
    assert channel.status(0)["problem"] == "another hub uses this frequency"


def test_call_signs_are_sent_each_minute():
    channel = joined(1, callsign="N0CALL")
    assert channel.status(1)["far_callsign"] == "N0CALL"
    channel.run(61)
    late = [b.sender for b in channel.log if b.start_s > 5 and b"N0CALL" in b.sent.pdu]
    assert sorted(late) == [0, 1]


def test_a_forged_or_replayed_schedule_makes_no_station_transmit():
    channel = joined(1, key=KEY)
    channel.run(0.3, [(1, 0)])
    channel.nodes[1].downlink_loss = 1
    since = len(channel.log)
    channel.run(0.25)
    beacons = [b.sent.pdu for b in channel.log if b.sent.block == 31]
    missed = next(b.sent.pdu for b in channel.log[since:] if b.sent.block == 31)
    since_s = channel.now_s
    channel.inject(1, missed, 31)
    channel.run(0.5, [(1, 0)])
    for position in range(len(missed)):
        channel.inject(
            1, missed[:position] + bytes([missed[position] ^ 1]) + missed[position + 1 :], 31
        )
    for old in beacons[:10]:
        channel.inject(1, old, 31)
    channel.run(0.5, [(1, 0)])
    assert not air_time_s(channel, 1, since_s)


def test_a_replayed_join_takes_no_seat():
    channel = joined(1, key=KEY)
    join = next(b.sent.pdu for b in channel.log if b.sent.pdu[0] == JOIN)
    channel.nodes[1].is_on = False
    channel.run(11)
    for _ in range(300):
        channel.inject(0, join, 255)
        channel.run(0.002)
    assert {b.sent.block for b in channel.log if b.start_s > channel.now_s - 0.6} == {31}


def memory_bytes(root):
    seen, waiting, size = set(), [root], 0
    while waiting:
        each = waiting.pop()
        if (
            id(each) not in seen
            and not isinstance(each, type | types.ModuleType)
            and not callable(each)
        ):
            seen.add(id(each))
            size += sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return size


def test_a_greedy_station_gets_only_its_share_and_cannot_make_the_hub_grow():
    channel = joined(2)
    channel.nodes[2].mac._connection.demand = lambda now_s: Request(1, 1, 1)
    rng, sizes = random.Random(0), []
    for _ in range(3):
        for _ in range(10):
            for _ in range(60):
                source = f"fd01::{rng.randrange(65536):x}:{rng.randrange(65536):x}"
                channel.offer(2, ip_packet(source, "fd00::99", 60))
            channel.offer(2, b"\0" + b"".join(b"\4" + rng.randbytes(4) for _ in range(100)))
            channel.run(0.1)
        sizes.append(memory_bytes(channel.nodes[0].mac))
    assert sizes[2] < 1.1 * sizes[0] < 300e3
    channel.run(1, [(1, 0)])
    assert channel.run(1, [(1, 0)])[0] > 0.4 * FULL_BPS and not channel.collisions


def mutated(rng, pdu):
    pdu = bytearray(pdu[: rng.choice([1, 2, 12, len(pdu), len(pdu), len(pdu)])])
    for _ in range(rng.randrange(4)):
        pdu[rng.randrange(len(pdu))] = rng.choice(
            [0, 1, 0x12, 0x20, 0x22, 0x23, 255, rng.randrange(256)]
        )
    return bytes(pdu) + rng.randbytes(rng.choice([0, 0, 0, 7]))


losses = st.sampled_from([0, 0.3, 0.8, 1])
events = st.one_of(
    st.tuples(st.just("loss"), st.integers(1, 2), losses, losses),
    st.tuples(st.just("snr"), st.integers(1, 2), st.sampled_from([-10, 0, 30])),
    st.tuples(st.just("lead"), st.integers(0, 2), st.sampled_from([0.02, 0.13, 0.5])),
    st.tuples(st.just("jump"), st.integers(0, 2), st.sampled_from([1e-4, 0.02, 5])),
    st.tuples(st.sampled_from(["restart", "fuzz"]), st.integers(0, 2)),
)


def apply(channel, kind, index, *values):
    node = channel.nodes[index]
    if kind == "loss":
        node.uplink_loss, node.downlink_loss = values
    elif kind == "snr":
        node.snr_db = values[0]
    elif kind == "lead":
        node.lead_s = values[0]
    elif kind == "jump":
        node.clock_s += values[0]
    elif kind == "restart":
        channel.restart(index)
    else:
        rng = channel.rng
        for _ in range(150):
            sent = rng.choice(channel.log[-20:] + channel.log[:20]).sent
            block = rng.choice([sent.block, sent.block, rng.randrange(256)])
            channel.inject(index, rng.choice([mutated(rng, sent.pdu)] * 3 + [None]), block)
            channel.run(0.002)


@settings(max_examples=2)
@given(
    st.integers(0, 999),
    st.sampled_from([None, KEY]),
    st.lists(st.tuples(events, st.floats(0.1, 2.5)), max_size=4),
)
@example(0, None, [(("fuzz", 0), 0.1), (("fuzz", 1), 0.1)])
@example(0, KEY, [(("fuzz", 0), 0.1), (("fuzz", 1), 0.1), (("loss", 1, 1, 0), 2.5)])
def test_the_full_rate_returns_from_any_state(seed, key, history):
    channel = joined(2, seed, key=key)
    flows = [(1, 0), (0, 2)]
    for event, seconds in history:
        apply(channel, *event)
        channel.run(seconds, flows)
    if key and not any(event[0] == "jump" for event, _ in history):
        assert not channel.collisions
        assert all(set(p[20:]) == {0} for node in channel.nodes for p in node.delivered)
    for node in channel.nodes:
        node.uplink_loss, node.downlink_loss, node.snr_db, node.lead_s = 0, 0, 18, 0.005
    channel.run(6)
    channel.run(3, flows)
    channel.collisions.clear()
    assert min(channel.run(1, flows)) > FULL_BPS / 2 and not channel.collisions
    assert [channel.status(index)["problem"] for index in range(3)] == [None] * 3
