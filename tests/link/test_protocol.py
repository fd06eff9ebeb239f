"""The state machine alone, over a channel that loses, copies, delays and forges PDUs."""

import copy
import heapq
import itertools
import random

import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol import fair_queue, pdus, stream
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Body, Report, Segment
from gnuradio.zakotfs.link.protocol.station import Station
from hypothesis import given, settings
from hypothesis import strategies as st

PROFILE, KEY, STEP_S = zakotfs.load_profile(), bytes(range(32)), 0.005
QUICK = settings(max_examples=15, deadline=None, derandomize=True)


class World:
    """A burst takes a step. Of those that are lost, half still have their headers read."""

    def __init__(self, seed=0, keys=(KEY, KEY), loss=0.0, copies=0.0, jitter_s=0.0, **options):
        self.rng, self.keys, self.options = random.Random(seed), keys, options
        self.loss, self.copies, self.jitter_s, self.delay_s = loss, copies, jitter_s, 0.01
        self.now_s, self.flying, self.log, self._order = 0.0, [], [], itertools.count()
        self.stations, self.sent, self.got = [None, None], [[], []], [[], []]
        self.has_echo = False
        for side in (0, 1):
            self.restart(side)

    def restart(self, side):
        self.stations[side] = Station(
            PROFILE, self.keys[side], entropy=self.rng.randbytes, **self.options
        )

    def send(self, side, size=200):
        packet = b"secret %d %d " % (side, len(self.sent[side])) + self.rng.randbytes(size)
        self.sent[side].append(packet)
        self.stations[side].send(packet, self.now_s)

    def inject(self, side, pdu, block=0, attempt=0, delay_s=0.0):
        reception = Reception(pdu, block, attempt, Report(20), STEP_S)
        heapq.heappush(self.flying, (self.now_s + delay_s, next(self._order), side, reception))

    def run(self, seconds, traffic=0.0):
        rng = self.rng
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            while self.flying and self.flying[0][0] <= self.now_s:
                *_, side, reception = heapq.heappop(self.flying)
                self.got[1 - side] += self.stations[side].receive(reception, self.now_s)
            for side, station in enumerate(self.stations):
                if rng.random() < traffic:
                    self.send(side, rng.choice([1, 100, 1500, 5000]))
                if not (sent := station.poll(self.now_s)):
                    continue
                self.log.append((side, sent))
                if self.has_echo:
                    self.inject(side, sent.pdu, sent.block, sent.attempt)
                for _ in range(1 + (rng.random() < self.copies)):
                    is_lost, delay_s = (
                        rng.random() < self.loss,
                        self.delay_s + rng.random() * self.jitter_s,
                    )
                    if not is_lost or (self.loss < 1 and rng.random() < 0.5):
                        self.inject(1 - side, None if is_lost else sent.pdu, *sent[2:4], delay_s)
        return self

    def status(self, key):
        return [station.status(self.now_s)[key] for station in self.stations]

    def check_order(self):
        for sent, got in zip(self.sent, self.got, strict=True):
            rest = iter(sent)
            assert all(packet in rest for packet in got)

    def check_works(self, within_s):
        self.run(within_s - 0.1)
        for side in (0, 1):
            self.send(side)
        self.run(0.1)
        assert [got[-1] for got in self.got] == [sent[-1] for sent in self.sent]


air = {
    "seed": st.integers(0, 2**32),
    "keys": st.sampled_from([(KEY, KEY), (None, None)]),
    "copies": st.floats(0, 0.5),
    "jitter_s": st.sampled_from([0, 0.02, 0.1]),
}


@QUICK
@given(**air, loss=st.floats(0, 0.3))
def test_all_that_leaves_the_queue_arrives_once_and_in_order(**conditions):
    world = World(**conditions, give_up_s=30)
    world.has_echo = True
    world.run(4).run(3, traffic=0.05).run(8)
    world.check_order()
    assert world.status("packets_given_up") == [0, 0]
    for sent, got, dropped in zip(
        world.sent, world.got, world.status("packets_dropped"), strict=True
    ):
        assert len(got) == len(sent) - dropped > 0.7 * len(sent)


@QUICK
@given(
    **air,
    events=st.lists(st.tuples(st.floats(0, 0.8), st.sampled_from([0, 1, "fade"])), max_size=6),
)
def test_restarts_and_fades_deliver_nothing_twice_and_it_comes_back(events, **conditions):
    world = World(**conditions, loss=0.2)
    for seconds, event in events:
        world.run(seconds, traffic=0.2)
        if event == "fade":
            world.loss = 1.2 - world.loss
        else:
            world.restart(event)
    world.run(0.2, traffic=0.2)
    world.loss = world.jitter_s = 0
    world.check_works(4)
    world.check_order()


@pytest.mark.parametrize("side", [0, 1])
def test_it_is_back_soon_after_a_restart_or_a_minute_of_silence(side):
    world = World().run(1, traffic=0.1)
    world.restart(side)
    world.check_works(0.65)
    world.loss = 1
    world.run(75, traffic=0.02)
    assert world.status("state") == ["lost", "lost"]
    assert {sent.block for _, sent in world.log[-200:]} == {127}  # The session has expired.
    world.loss = 0
    world.check_works(0.5)
    world.check_order()


def test_a_retransmission_is_the_same_pdu_with_the_next_attempt_and_others_go_meanwhile():
    world = World(seed=3, loss=0.3).run(2).run(2, traffic=0.3)
    last, between = {}, []
    for turn, (_, sent) in enumerate(entry for entry in world.log if entry[0] == 0):
        if sent.attempt:
            before_turn, before = last[sent.block]
            assert sent == before._replace(attempt=before.attempt + 1) and sent.attempt < 4
            between.append(turn - before_turn - 1)
        last[sent.block] = turn, sent
    assert len(between) > 20 and sorted(between)[len(between) // 2] >= 2


def test_a_packet_is_given_up_at_its_time_and_later_ones_are_not_held():
    world = World(give_up_s=0.4).run(0.5)
    world.loss = 1
    world.send(0)
    assert world.run(0.39).status("packets_given_up") == [0, 0]
    assert world.run(0.03).status("packets_given_up") == [1, 0]
    world.loss = 0
    world.check_works(0.4)
    assert world.got[0] == world.sent[0][1:]


def test_a_round_trip_of_a_second_is_learned():
    world = World(give_up_s=10)
    world.delay_s = 0.5
    world.run(6, traffic=0.02)
    before = world.status("blocks")[0]
    world.send(0)
    assert world.run(3).status("blocks")[0] - before <= 3 and world.got[0][-1] == world.sent[0][-1]
    assert world.status("round_trip_s")[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("keys", "says"),
    [((KEY, bytes(32)), ["another key"] * 2), ((KEY, None), ["is open, and", "has a key, and"])],
)
def test_a_wrong_key_passes_nothing_and_says_so(keys, says):
    world = World(keys=keys).run(3, traffic=0.1)
    assert world.got == [[], []] and world.status("connections") == [0, 0]
    assert all(part in problem for part, problem in zip(says, world.status("problem"), strict=True))


@pytest.mark.parametrize("key", [KEY, None])
def test_an_end_that_hears_only_itself_stays_down(key):
    world = World(keys=(key, key), loss=1)
    world.has_echo = True
    assert world.run(3, traffic=0.1).status("state") == ["calling"] * 2
    assert world.got == [[], []] and world.status("problem") == [None, None]


def test_a_key_hides_the_packets_under_new_keys_each_time_and_an_open_link_names_its_station():
    def first_data(world):
        world.run(0.5)
        for side in (0, 1):
            world.stations[side].send(b"secret" * 50, world.now_s)
        return [s.pdu[-200:-20] for _, s in world.run(0.1).log[-9:] if len(s.pdu) > 300]

    keyed = World()
    texts = first_data(keyed)
    keyed.restart(0)
    texts += first_data(keyed)
    assert len(set(texts)) == 4 and not any(b"secret" in sent.pdu for _, sent in keyed.log)
    clear = World(keys=(None, None), callsign="n0call/p")
    assert all(b"secret" * 20 in text for text in first_data(clear))
    assert clear.status("far_callsign") == ["N0CALL/P"] * 2
    start = len(clear.log)
    assert sum(sent.pdu.endswith(b"N0CALL/P") for _, sent in clear.run(125).log[start:]) == 4


@QUICK
@given(st.integers(0, 2**32))
def test_replayed_and_forged_pdus_change_nothing(seed):
    world = World(seed, loss=0.1).run(1, traffic=0.1)
    world.restart(0)
    world.run(1, traffic=0.1)
    world.loss, rng = 0, world.rng
    world.run(1.5)
    keys = "connections", "packets_delivered", "blocks", "repeats", "mcs", "state"
    before = [world.status(key) for key in keys]
    for _, sent in world.log[:]:
        forged = bytearray(sent.pdu)
        forged[rng.randrange(len(forged))] ^= 1 << rng.randrange(8)
        for pdu, side in itertools.product((sent.pdu, bytes(forged), sent.pdu[:-1]), (0, 1)):
            world.inject(side, pdu, *sent[2:4], delay_s=rng.random())
    world.run(1.5)
    assert [world.status(key) for key in keys] == before
    world.check_works(0.1)
    world.check_order()


reports = st.builds(
    Report,
    st.integers(-60, 60).map(lambda n: n / 2),
    st.integers(0, 9999),
    st.integers(0, 9999).map(lambda n: n / 1e9),
    st.integers(0, 255).map(lambda n: n / 1e7),
)
offsets = st.integers(0, 2**32 - 1) | st.integers(0, 300)
bodies = st.builds(
    Body,
    st.integers(0, 65535),
    st.integers(0, 2**32 - 1),
    st.none() | st.tuples(st.integers(0, 254), st.integers(0, 255)),
    st.none() | reports,
    offsets,
    st.integers(0, 65535),
    st.lists(st.builds(Segment, offsets, st.binary(min_size=1)), max_size=3).map(tuple),
)


@given(bodies)
def test_a_body_reads_back(body):
    if body.last_header:
        body = body._replace(reads_256qam=False)
    assert pdus.parse_body(body.pack()) == body._replace(number=body.number * bool(body.segments))


def test_a_body_is_laid_out_as_specified():
    body = Body(
        0x10203, 5, (9, 1), Report(-3.5, 700, 300e-9, 4e-6), 2**32 + 7, 8, (Segment(6, b"ab"),)
    )
    assert body.pack() == bytes.fromhex(
        "0203 00000005 0901 f9 02bc 012c 28 00000007 0008 00000006 0002 6162"
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.booleans(), bodies.map(Body.pack) | st.binary(max_size=120)), max_size=12)
)
def test_no_pdu_from_a_peer_breaks_a_station(inputs):
    world = World(keys=(None, None)).run(0.2, traffic=0.3)
    for is_sealed, data in inputs:
        session = world.stations[0]._handshake.session
        unsealed = b"\x10" * (len(data) % 2) + data
        # A copy seals it, so that it takes the counter of a genuine PDU, as a forgery would.
        world.inject(1, copy.copy(session).seal(data) if is_sealed and session else unsealed)
        world.run(0.02, traffic=0.3)
    world.check_works(10)


def test_segments_that_never_join_up_take_bounded_memory_and_offsets_wrap():
    incoming = stream.Reassembler()
    kept = sum(incoming.add([Segment(9 + n, bytes(60_000))]) for n in range(1000))
    assert kept * 60_000 <= 2 * stream.WINDOW_BYTES
    incoming = stream.Reassembler()
    for floor in (2**31 - 1, 2**32 - 3):
        incoming.packets(floor)
    incoming.add([Segment(1, b"c\0\1d"), Segment(2**32 - 3, b"\0\3ab")])
    assert incoming.packets(2**32 - 3) == [b"abc", b"d"]


def ip(protocol, port, size):
    head = bytes([0x45, 0, *size.to_bytes(2, "big"), 0, 0, 0, 0, 64, protocol]) + bytes(10)
    return (head + port.to_bytes(2, "big")).ljust(size, b"\0")


def test_a_ping_passes_a_download_which_codel_thins_and_the_queue_is_bounded():
    queue, waits_s = fair_queue.FairQueue(10), []
    for tick in range(3000):  # 5% more than it can take
        for _ in range(1 + (tick % 20 == 0)):
            queue.put(ip(6, 80, 1500), tick / 100)
        waits_s.append(tick / 100 - queue.take(tick / 100)[1])
    assert max(waits_s) < 0.1 and queue.dropped == pytest.approx(150, abs=5)
    for _ in range(5000):
        queue.put(ip(6, 80, 1500), 30)
    queue.put(ip(1, 0, 84), 30)
    assert queue.size <= fair_queue.MAX_BYTES and queue.take(30)[0] == ip(1, 0, 84)


@pytest.mark.parametrize(("packets", "arrival_s"), [(45, 0), (80, 0), (60, 0.1), (110, 0.2)])
def test_a_burst_that_can_drain_in_time_passes_whole_beside_a_steady_stream(packets, arrival_s):
    """The link takes 200 packets a second, of which the stream uses a third."""
    arrivals = [tick * 0.015 for tick in range(400)]
    arrivals += [start + arrival_s * n / packets for start in (1, 2.5, 4) for n in range(packets)]
    arrivals.sort(reverse=True)
    queue = fair_queue.FairQueue(0.5)
    for tick in range(1400):
        while arrivals and arrivals[-1] <= tick / 200:
            queue.put(ip(17, 5004, 1200), arrivals.pop())
        queue.take(tick / 200)
    assert (queue.size, queue.dropped) == (0, 0)
