"""The transmit queue: flow queueing with controlled delay (FQ-CoDel, RFC 8290).

Flows take turns by deficit round robin, and a flow that has just begun goes first, so a ping
overtakes a download. When a flow's packets keep waiting longer than the target, CoDel drops one
after each interval / sqrt(n), where n counts the drops. That tells TCP to slow down.

CoDel is meant for a standing queue, but at a few Mb/s one video key frame already takes longer
than its interval. So this queue spares a burst in two ways. A flow that has had no recent drop
gets a longer first interval, and a backlog that is draining fast enough loses nothing.
"""

import math
import zlib
from collections import deque

from .tcp_acks import is_bare_ack

# This is about one second at the widest profile's rate.
MAX_BYTES = 4 << 20
# Each packet counts for this much more than its length, which bounds the number of tiny ones.
_PACKET_OVERHEAD_BYTES = 64
_FLOWS_PER_PROTOCOL = 256
# A flow may send one Ethernet MTU in each turn.
_QUANTUM_BYTES = 1500

# The target is about half of a loaded link's round trip. The interval is the longest round trip
# that TCP over the link is likely to have.
_TARGET_S = 0.025
_INTERVAL_S = 0.15
# The first interval is the time for which a packet may wait by default.
_FIRST_INTERVAL_S = 0.5
# A drop counts as recent for 16 intervals, as in RFC 8289.
_RECENT_S = 16 * _INTERVAL_S
# A backlog of under two full packets is needed to keep the link busy, and is never dropped from.
_LEAST_BACKLOG_BYTES = 2 * (_QUANTUM_BYTES + _PACKET_OVERHEAD_BYTES)
# Finding the longest flow is slow, so an overflow drops a sixteenth of it at once.
_OVERFLOW_DIVISOR = 16

_TCP = 6
_UDP = 17
_IPV4_HEADER_BYTES = 20
_IPV6_HEADER_BYTES = 40


def flow_of(packet: bytes) -> int:
    """Hashes a packet's IP addresses, protocol and ports. Everything that is not IP is flow 0."""
    version = packet[0] >> 4
    if version == 4 and len(packet) == int.from_bytes(packet[2:4], "big") >= _IPV4_HEADER_BYTES:
        is_fragment = packet[6] & 0x3F or packet[7]
        protocol = 0 if is_fragment else packet[9]
        hosts = packet[12:20]
        payload_start = 4 * (packet[0] & 15)
    elif version == 6 and len(packet) == int.from_bytes(packet[4:6], "big") + _IPV6_HEADER_BYTES:
        protocol = packet[6]
        hosts = packet[8:40]
        payload_start = _IPV6_HEADER_BYTES
    else:
        return 0
    ports = packet[payload_start : payload_start + 4] if protocol in (_TCP, _UDP) else b""
    # Each protocol has its own flows, so that a ping never shares one with a download.
    return protocol * _FLOWS_PER_PROTOCOL + zlib.crc32(hosts + ports) % _FLOWS_PER_PROTOCOL + 1


class _Flow:
    """One flow's packets, with the times when they were queued, and its CoDel state."""

    def __init__(self, key: int) -> None:
        self.key = key
        self.size = 0
        self.credit = _QUANTUM_BYTES
        self.packets: deque[tuple[bytes, float]] = deque()
        self._drops = 0
        self._dropped_s = -math.inf
        self._next_drop_s = math.inf
        # These are the largest backlog in the present interval, and its time.
        self._peak_bytes = 0
        self._peak_s = 0.0

    def should_drop(self, waited_s: float, now_s: float, max_wait_s: float) -> bool:
        """Returns CoDel's decision on the packet that was just taken."""
        if waited_s < _TARGET_S or self.size < _LEAST_BACKLOG_BYTES:
            self._next_drop_s = math.inf
            self._drops = 0
            self._peak_bytes = 0
            return False
        if self.size >= self._peak_bytes:
            self._peak_bytes = self.size
            self._peak_s = now_s
        if self._next_drop_s == math.inf:
            is_recent = now_s - self._dropped_s < _RECENT_S
            self._next_drop_s = now_s + (_INTERVAL_S if is_recent else _FIRST_INTERVAL_S)
        if now_s < self._next_drop_s:
            return False
        drain_rate = (self._peak_bytes - self.size) / max(now_s - self._peak_s, _INTERVAL_S)
        self._peak_bytes = 0
        if self.size <= drain_rate * max_wait_s:
            self._next_drop_s = now_s + _INTERVAL_S
            return False
        self._drops += 1
        self._dropped_s = now_s
        self._next_drop_s += _INTERVAL_S / math.sqrt(self._drops)
        return True


class FairQueue:
    """A packet that has waited longer than `max_wait_s` is dropped. `dropped` counts all drops."""

    def __init__(self, max_wait_s: float) -> None:
        self._max_wait_s = max_wait_s
        self._flows: dict[int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        self.size = 0
        self.dropped = 0

    @property
    def has_only_tcp_acks(self) -> bool:
        """Whether every waiting packet is a bare TCP ACK. That is so for an empty queue too."""
        flows = self._flows.values()
        return all(is_bare_ack(packet) for flow in flows for packet, _ in flow.packets)

    def put(self, packet: bytes, now_s: float) -> None:
        key = flow_of(packet)
        if key not in self._flows:
            self._flows[key] = _Flow(key)
            self._new.append(self._flows[key])
        flow = self._flows[key]
        flow.packets.append((packet, now_s))
        self._count(flow, len(packet) + _PACKET_OVERHEAD_BYTES)
        while self.size > MAX_BYTES:
            longest = max(self._flows.values(), key=lambda each: each.size)
            for _ in range(math.ceil(len(longest.packets) / _OVERFLOW_DIVISOR)):
                self._pop(longest)
                self.dropped += 1

    def take(self, now_s: float) -> tuple[bytes, float] | None:
        """Returns the next packet and the time when it was queued, or None if there is none."""
        while self._new or self._old:
            turns = self._new or self._old
            flow = turns[0]
            if flow.credit <= 0:
                flow.credit += _QUANTUM_BYTES
                self._old.append(turns.popleft())
            elif not flow.packets:
                # A new flow waits one round as an old one, or it could always go first.
                if turns is self._new and self._old:
                    self._old.append(turns.popleft())
                else:
                    del self._flows[turns.popleft().key]
            else:
                packet, queued_s = self._pop(flow)
                waited_s = now_s - queued_s
                is_too_old = waited_s > self._max_wait_s
                if is_too_old or flow.should_drop(waited_s, now_s, self._max_wait_s):
                    self.dropped += 1
                    continue
                flow.credit -= len(packet)
                return packet, queued_s
        return None

    def _pop(self, flow: _Flow) -> tuple[bytes, float]:
        packet, queued_s = flow.packets.popleft()
        self._count(flow, -len(packet) - _PACKET_OVERHEAD_BYTES)
        return packet, queued_s

    def _count(self, flow: _Flow, size: int) -> None:
        flow.size += size
        self.size += size
