"""From any state, once the channel is good, the full rate returns within 10 s.

Here each burst lasts as long as its MCS makes it, each direction has its own loss, and a third
station can appear. No station is restarted to help it recover.
"""

import copy
import heapq
import itertools
import math
import random

import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.adaptation import Adaptation
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Body, Report, Segment
from gnuradio.zakotfs.link.protocol.station import Station
from hypothesis import example, given, settings
from hypothesis import strategies as st

PROFILE = zakotfs.load_profile("narrow-15k")
SLOTS = Adaptation(PROFILE)
PREAMBLE_S = 0.0007
LATENCY_S = 0.006
IDLE_S = 0.004
PAIR = {(0, 1): 0.0, (1, 0): 0.0}
# This is 85% of the 1.75 Mb/s that MCS 19 carries, which is what 18 dB starts with in fading.
FULL_BPS = 1.5e6


class Network:
    """`loss[i, j]` is the share of bursts from i that j cannot decode. Other pairs are deaf."""

    def __init__(self, seed=0, key=None, **options):
        self.rng = random.Random(seed)
        self.stations = [
            Station(PROFILE, key, entropy=self.rng.randbytes, **options) for _ in range(3)
        ]
        self.loss = dict(PAIR)
        self.snr_db = [18, 18, 18]
        self.now_s = 0.0
        self.delivered = [[], [], []]
        self.log = []
        self._order = itertools.count()
        self._events = [(0.0, next(self._order), index, None) for index in range(3)]

    def run(self, seconds, saturated=(), small_per_second=0):
        """Returns the bits a second that each station received. Station 1 sends small packets."""
        start_s = self.now_s
        before = [len(packets) for packets in self.delivered]
        small = 0
        while self._events[0][0] < start_s + seconds:
            self.now_s, _, index, reception = heapq.heappop(self._events)
            station = self.stations[index]
            if reception:
                self.delivered[index] += station.receive(reception, self.now_s)
                continue
            while index in saturated and station._queue.size < 4000:
                station.send(bytes(1000), self.now_s)
            while index == 1 and small < small_per_second * (self.now_s - start_s):
                station.send(bytes(60), self.now_s)
                small += 1
            self._transmit(index, station.poll(self.now_s))
        new = [packets[first:] for packets, first in zip(self.delivered, before, strict=True)]
        return [8 * sum(map(len, packets)) / seconds for packets in new]

    def _transmit(self, index, sent):
        if not sent:
            is_heard = any(source == index for source, _ in self.loss)
            self._at(IDLE_S if is_heard else 0.05, index, None)
            return
        self.log.append((index, sent))
        duration_s = PREAMBLE_S + SLOTS.duration_s(sent.mode, len(sent.pdu))
        self._at(duration_s, index, None)
        for (source, sink), loss in self.loss.items():
            # Each HARQ retransmission adds soft bits, and so fails less often.
            is_lost = self.rng.random() < loss ** (1 + sent.attempt)
            if source == index:
                report = Report(self.snr_db[sink], 800, 3e-7)
                pdu = None if is_lost else sent.pdu
                reception = Reception(pdu, sent.block, sent.attempt, report, duration_s)
                self._at(duration_s + LATENCY_S, sink, reception)

    def _at(self, delay_s, index, reception):
        heapq.heappush(self._events, (self.now_s + delay_s, next(self._order), index, reception))

    def inject(self, index, pdu):
        self._at(0, index, Reception(pdu, 0, 0, Report(18), 0.001))

    def forge(self, counter_jump=0, floor=0, number=0):
        """Gives station 1 a PDU of its open session, which station 0 never sent."""
        session = copy.copy(self.stations[0]._handshake.session)
        if session:
            session._counter = min(session._counter + counter_jump, 2**32 - 1)
            segments = (Segment(floor, b"\0\1x"),)
            body = Body(number, 2**32 - 1, None, Report(18), floor, number, segments)
            self.inject(1, session.seal(body.pack()))

    def status(self, key):
        return [station.status(self.now_s)[key] for station in self.stations[:2]]

    def check_recovery(self):
        self.loss = dict(PAIR)
        self.run(9, saturated=(0, 1))
        assert min(self.run(1, saturated=(0, 1))[:2]) > FULL_BPS
        assert self.status("state") == ["up", "up"] and self.status("problem") == [None, None]


links = st.sampled_from(list(itertools.permutations(range(3), 2)))
channels = st.dictionaries(links, st.sampled_from([0, 0, 0.3, 0.8, 1]), max_size=6)
forgeries = st.tuples(
    st.sampled_from([0, 1, 500, 4000, 2**31]),
    st.sampled_from([0, 10**5, 10**7, 2**31 - 1, 2**31 + 10**7]),
    st.sampled_from([0, 1000, 30000, 40000]),
)


@settings(max_examples=5)
@given(
    st.integers(0, 999), st.lists(st.tuples(channels, st.floats(0.1, 3)) | forgeries, max_size=4)
)
@example(0, [({(0, 2): 0, (2, 0): 0}, 0.5)])  # A third station takes the peer's place.
@example(0, [({(0, 1): 0.8, (1, 0): 0}, 3)])  # The outer loop winds up.
@example(0, [(2**31, 0, 0)])
@example(0, [(4000, 0, 0)])
@example(0, [(0, 2**31 - 1, 0)])
@example(0, [(0, 0, 30000)])
def test_the_full_rate_returns_from_any_state(seed, events):
    network = Network(seed)
    network.run(0.5, saturated=(0, 1))
    for event in events:
        if len(event) == 3:
            network.forge(*event)
            network.run(0.05, saturated=(0, 1))
        else:
            network.loss, seconds = event
            network.run(seconds, saturated=(0, 1, 2))
    network.check_recovery()


def test_a_long_one_way_outage_is_reported_at_both_ends_and_sends_no_data():
    network = Network(key=bytes(32))
    network.run(0.5, saturated=(0, 1))
    network.loss = {(1, 0): 0}
    network.run(3, saturated=(0, 1))
    blocks = network.status("blocks")
    for seconds in (0.1, 70):  # The session has expired by the second time.
        network.run(seconds, saturated=(0, 1))
        assert network.status("state") == ["lost", "lost"]
        assert network.status("problem") == ["the far end does not receive this station", None]
    assert network.status("blocks") == blocks
    network.check_recovery()


def test_a_fade_keeps_the_session_and_the_packets_in_flight():
    for seed in range(8):
        network = Network(seed, give_up_s=30)
        network.run(0.5)
        network.loss = {}
        network.stations[0].send(b"kept", network.now_s)
        network.run(4 + seed / 70)
        network.loss = dict(PAIR)
        network.run(3)
        assert network.delivered[1] == [b"kept"] and network.status("connections") == [1, 1]


def test_a_third_station_cannot_displace_a_working_peer_and_is_told_why():
    network = Network()
    network.run(0.5)
    network.loss = dict.fromkeys(itertools.permutations(range(3), 2), 0)
    assert network.run(3, saturated=(0,))[1] > FULL_BPS
    assert network.status("connections") == [1, 1]
    assert "another station's session" in network.stations[2].status(network.now_s)["problem"]


@pytest.mark.parametrize("per_second", [150, 400, 2000])
def test_small_packets_from_the_peer_do_not_starve_retransmissions(per_second):
    rates = []
    for small in (0, per_second):
        network = Network(mcs=19)
        network.loss[0, 1] = 0.1
        network.run(0.5)
        rates.append(network.run(3, saturated=(0,), small_per_second=small)[1])
    assert rates[1] > 0.93 * rates[0] > 0.8 * FULL_BPS


def test_long_bursts_from_the_peer_cause_no_needless_timeouts():
    network = Network()
    network.snr_db[1] = -3
    network.loss[0, 1] = 0.1
    network.run(1, saturated=(0,), small_per_second=300)
    start = len(network.log)
    network.run(3, saturated=(0,), small_per_second=300)
    # A lone ACK has 38 bytes at most, and a block of one packet has 96.
    sent = [len(each.pdu) - 34 for index, each in network.log[start:] if index == 1]
    assert sum(size for size in sent if size > 4) < 1.05 * 900 * 62


def test_data_that_never_decodes_is_reported_while_the_acks_get_through():
    network = Network()
    receive = network.stations[1].receive
    network.stations[1].receive = lambda reception, now_s: receive(
        reception._replace(pdu=None) if reception.block % 128 < 64 else reception, now_s
    )
    network.run(6, saturated=(0,))
    assert network.status("problem")[0] == "the far end responds, but it acknowledges no data"
    del network.stations[1].receive
    network.check_recovery()


def test_a_stray_byte_is_no_problem_and_a_stranger_is_forgotten():
    network = Network()
    network.loss = {}
    for stray in (b"\x10", b"\x11", b"\x12", b"\x11" + bytes(40)):
        network.inject(0, stray)
    network.run(0.1)
    assert network.status("problem") == [None, None]
    network.inject(0, Station(PROFILE, bytes(32)).poll(0).pdu)
    network.run(0.1)
    assert "has a key" in network.status("problem")[0]
    network.run(1.5)
    assert network.status("problem") == [None, None]
    assert math.isnan(network.status("snr_db")[0])


def test_a_fixed_mcs_holds_for_short_packets_too():
    network = Network(mcs=20)
    network.run(0.5, saturated=(0,), small_per_second=50)
    data = [sent for _, sent in network.log if sent.block % 128 < 64]
    assert min(len(sent.pdu) for sent in data) < 120 and {sent.mode.mcs for sent in data} == {20}


def test_a_new_link_goes_straight_from_calling_to_up():
    for seed in range(5):
        network = Network(seed)
        states = set()
        for _ in range(40):
            network.run(0.01)
            states.update(network.status("state"))
        assert states == {"calling", "up"}
