"""One simulated frequency for a hub and its stations, at the level of bursts.

Each node has its own clock, its own distance from the hub, and a host that polls it in steps. A
node loses whatever arrives while it transmits or turns round, and bursts that overlap are both
lost. Stations cannot hear each other. Nothing here knows the schedule.
"""

import heapq
import ipaddress
import itertools
import math
import random
import struct
from dataclasses import dataclass, field

from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.mac import Horizon
from gnuradio.zakotfs.link.protocol.pdus import Report
from gnuradio.zakotfs.link.protocol.tdd.air_time import AirTime
from gnuradio.zakotfs.link.protocol.tdd.hub import Hub
from gnuradio.zakotfs.link.protocol.tdd.settings import Settings
from gnuradio.zakotfs.link.protocol.tdd.station import TddStation

LIGHT_KM_PER_S = 299_792
TURNAROUND_S = 300e-6
JOIN = 0x22


def ip_packet(source, destination, size=84, fill=0):
    source, destination = (ipaddress.ip_address(address(each)) for each in (source, destination))
    if source.version == 4:
        head = struct.pack(">BxH5xB2x", 0x45, size, 1)
    else:
        head = struct.pack(">B3xHBx", 0x60, size - 40, 58)
    return (head + source.packed + destination.packed).ljust(size, bytes([fill]))


def address(node):
    return f"10.0.0.{node + 1}" if isinstance(node, int) else node


@dataclass
class Burst:
    sender: int
    start_s: float
    end_s: float
    sent: object


@dataclass
class Node:
    mac: object
    clock_s: float
    ppm: float
    km: float
    lead_s: float
    snr_db: float
    # These are the shares of its bursts, and of those to it, that do not decode.
    uplink_loss: float = 0.0
    downlink_loss: float = 0.0
    is_on: bool = True
    arriving: list = field(default_factory=list)
    delivered: list = field(default_factory=list)

    def local(self, true_s):
        return self.clock_s + true_s * (1 + self.ppm * 1e-6)

    def true(self, local_s):
        return (local_s - self.clock_s) / (1 + self.ppm * 1e-6)


class SharedChannel:
    """Node 0 is the hub. Node i has the addresses 10.0.0.(i + 1) and fd00::(i + 1)."""

    def __init__(self, stations, seed=0, key=None, profile="narrow-15k", step_s=0.002, **options):
        self.rng = random.Random(seed)
        self.profile = zakotfs.load_profile(profile)
        self.air = AirTime(self.profile)
        self.key, self.options, self.step_s = key, options, step_s
        self.now_s = 0.0
        self.log, self.recent, self.collisions = [], [], []
        self.on_packet = lambda index, packet: None
        self.nodes = []
        self._order = itertools.count()
        self._events = []
        for _ in range(stations + 1):
            self.add()

    def add(self, **changes):
        index, rng = len(self.nodes), self.rng
        km = rng.choice([0, 50, rng.uniform(0, 50)]) if index else 0
        self.nodes.append(Node(None, 0, rng.choice([-40, 40]), km, 0.005, 18))
        self.restart(index, **changes)
        heapq.heappush(self._events, (self.now_s + rng.uniform(0, self.step_s), index))
        return self.nodes[-1]

    def restart(self, index, host=None, is_hub=False, **changes):
        host = host or index + 1
        interfaces = [ipaddress.ip_interface(a) for a in (f"10.0.0.{host}/24", f"fd00::{host}/64")]
        given = {"key": self.key, "entropy": self.rng.randbytes} | self.options | changes
        settings = Settings(self.profile, interfaces=interfaces, **given)
        node = self.nodes[index]
        node.mac = TddStation(settings) if index and not is_hub else Hub(settings)
        node.clock_s, node.is_on = self.rng.uniform(0, 1e5), True

    def send(self, source, destination, size=84, fill=0):
        packet = ip_packet(source, destination, size, fill)
        self.offer(source, packet)
        return packet

    def offer(self, index, packet):
        node = self.nodes[index]
        node.mac.send(packet, node.local(self.now_s))

    def status(self, index):
        return self.nodes[index].mac.status(self.nodes[index].local(self.now_s))

    def is_up(self, index):
        rows = self.status(0)["stations"]
        is_known = any(r["state"] == "up" and address(index) in r["addresses"] for r in rows)
        return is_known and self.status(index)["state"] == "up"

    def join(self, limit_s=3):
        """Runs until every station that is on is up, and returns how long that took."""
        start_s = self.now_s
        while not all(self.is_up(i) for i, node in enumerate(self.nodes) if i and node.is_on):
            assert self.now_s < start_s + limit_s, "the stations did not join"
            self.run(0.05)
        return self.now_s - start_s

    def run(self, seconds, flows=()):
        """Saturates each flow (from, to), and returns the bits a second that each delivered."""
        end_s = self.now_s + seconds
        before = [len(node.delivered) for node in self.nodes]
        # This is 2.5 Mb/s for each 720 kHz, which is more than the link can carry.
        size = min(round(1000 * self.profile.bandwidth_hz / 720e3), 60000)
        due_s = self.now_s
        while self._events[0][0] < end_s:
            self.now_s, index = heapq.heappop(self._events)
            heapq.heappush(self._events, (self.now_s + self.step_s, index))
            while flows and due_s < self.now_s:
                due_s += 0.0032
                for source, destination in flows:
                    self.send(source, destination, size)
            self._step(index)
        self.now_s = end_s
        rates = []
        for source, destination in flows:
            packets = self.nodes[destination].delivered[before[destination] :]
            rates.append(8 * sum(len(p) for p in packets if p[15] == source + 1) / seconds)
        return rates

    def round_trips(self, source, destination, count=20):
        times = []
        for number in range(count):
            start_s = self.now_s
            reply = ip_packet(destination, source, fill=number)
            ping = self.send(source, destination, fill=number)

            def answer(index, packet, ping=ping, reply=reply, start_s=start_s):
                if packet == ping:
                    self.offer(destination, reply)
                elif packet == reply:
                    times.append(self.now_s - start_s)

            self.on_packet, answered = answer, len(times)
            while len(times) == answered and self.now_s < start_s + 1:
                self.run(0.002)
            self.run(self.rng.uniform(0.005, 0.03))
        self.on_packet = lambda index, packet: None
        return times

    def inject(self, index, pdu, block, start_s=None):
        node = self.nodes[index]
        start_s = node.local(self.now_s - 0.002 if start_s is None else start_s)
        reception = Reception(pdu, block, 0, Report(18), 0.001, start_s)
        node.delivered += node.mac.receive(reception, node.local(self.now_s))

    def _delay_s(self, i, j):
        return (self.nodes[i].km + self.nodes[j].km) / LIGHT_KM_PER_S if i != j else 0

    def _step(self, index):
        node = self.nodes[index]
        now_s = node.local(self.now_s)
        for burst in [b for b in node.arriving if b.end_s + 200e-6 < self.now_s]:
            node.arriving.remove(burst)
            reception = node.is_on and self._reception(burst, index)
            for packet in node.mac.receive(reception, now_s) if reception else ():
                node.delivered.append(packet)
                self.on_packet(index, packet)
        latest_s = now_s + node.lead_s
        horizon = Horizon(latest_s - self.step_s - 1e-6, latest_s - self.step_s, latest_s)
        while node.is_on and (sent := node.mac.poll(now_s, horizon)):
            assert horizon.soonest_s - 1e-8 <= sent.start_s <= horizon.latest_s
            start_s = node.true(sent.start_s)
            length_s = self.air.duration_s(sent.mode, len(sent.pdu)) - self.air.gap_s
            burst = Burst(index, start_s, start_s + length_s, sent)
            self.log.append(burst)
            self.recent = [b for b in self.recent if b.end_s > self.now_s - 0.08] + [burst]
            for other, receiver in enumerate(self.nodes):
                if other != index and 0 in (other, index):
                    receiver.arriving.append(burst)

    def _reception(self, burst, index):
        delay_s = self._delay_s(burst.sender, index)
        start_s, end_s, sent = burst.start_s + delay_s, burst.end_s + delay_s, burst.sent
        is_clear = True
        for other in self.recent:
            if other is burst or (index and other.sender not in (0, index)):
                continue
            margin_s = TURNAROUND_S - 5e-6 if other.sender == index else 0
            shift_s = self._delay_s(other.sender, index)
            if other.start_s - margin_s < end_s - shift_s and (
                start_s - shift_s < other.end_s + margin_s
            ):
                if not sent.pdu[0] == other.sent.pdu[0] == JOIN:
                    self.collisions.append((index, burst, other))
                if other.sender == index or other.start_s + shift_s < start_s:
                    return None
                is_clear = False
        station = self.nodes[index or burst.sender]
        loss = station.downlink_loss if index else station.uplink_loss
        if loss == 1 or self.rng.random() < loss / 4:
            return None
        # A mode needs 4 dB over Shannon's limit, and each HARQ retransmission adds its soft bits.
        needed_db = 10 * math.log10(2 ** (sent.mode.bits / (1 + sent.attempt)) - 1) + 4
        is_clear &= station.snr_db + self.rng.gauss(0, 1.5) > needed_db
        is_clear &= self.rng.random() >= loss ** (1 + sent.attempt)
        arrival_s = self.nodes[index].local(start_s + self.rng.uniform(-1e-6, 1e-6))
        report = Report(station.snr_db, 800, 3e-7)
        pdu = sent.pdu if is_clear else None
        return Reception(pdu, sent.block, sent.attempt, report, end_s - start_s, arrival_s)
