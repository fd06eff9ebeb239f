"""The queue of packets to send: flow queueing with CoDel (RFC 8290).

Flows take turns, and one that has just begun goes first, so a ping passes a download. A flow whose
packets go on waiting loses some, which tells TCP to slow down.
"""

import math
import zlib
from collections import deque

MAX_BYTES = 4 << 20  # 1 s at the widest profile's rate
_FLOWS, _QUANTUM = 256, 1500
_PACKET_OVERHEAD = 64  # counted for each, so that tiny ones are bounded too
# CoDel's target is about half of a loaded link's round trip, and its interval the longest that a
# TCP over the link is likely to have. A flow of two packets is too short to drop from.
_TARGET_S, _INTERVAL_S, _LEAST_BYTES = 0.025, 0.15, 2 * (_QUANTUM + _PACKET_OVERHEAD)
_TCP, _UDP = 6, 17


def flow_of(packet: bytes) -> int:
    """By IP addresses, protocol and ports. All that is not IP is one flow."""
    if packet[0] >> 4 == 4 and len(packet) == int.from_bytes(packet[2:4], "big") >= 20:
        is_fragment = packet[6] & 0x3F or packet[7]
        protocol, hosts, start = (
            0 if is_fragment else packet[9],
            packet[12:20],
            4 * (packet[0] & 15),
        )
    elif packet[0] >> 4 == 6 and len(packet) == int.from_bytes(packet[4:6], "big") + 40:
        protocol, hosts, start = packet[6], packet[8:40], 40
    else:
        return 0
    ports = packet[start : start + 4] if protocol in (_TCP, _UDP) else b""
    # Each protocol has flows of its own, so that a ping never shares a download's.
    return protocol * _FLOWS + zlib.crc32(hosts + ports) % _FLOWS + 1


class _Flow:
    def __init__(self, key: int) -> None:
        self.key, self.size, self.credit = key, 0, _QUANTUM
        self.packets: deque[tuple[bytes, float]] = deque()
        self._next_drop_s, self._drops = math.inf, 0

    def is_congested(self, waited_s: float, now_s: float) -> bool:
        """CoDel's verdict on the packet just taken: drops come ever faster while the wait lasts."""
        if waited_s < _TARGET_S or self.size < _LEAST_BYTES:
            self._next_drop_s, self._drops = math.inf, 0
        elif self._next_drop_s == math.inf:
            self._next_drop_s = now_s + _INTERVAL_S
        elif now_s >= self._next_drop_s:
            self._drops += 1
            self._next_drop_s += _INTERVAL_S / math.sqrt(self._drops)
            return True
        return False


class FairQueue:
    """No packet waits longer than `max_wait_s`. `dropped` counts those that were not given out."""

    def __init__(self, max_wait_s: float) -> None:
        self._max_wait_s = max_wait_s
        self._flows: dict[int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        self.size = self.dropped = 0

    def put(self, packet: bytes, now_s: float) -> None:
        if not (flow := self._flows.get(key := flow_of(packet))):
            flow = self._flows[key] = _Flow(key)
            self._new.append(flow)
        flow.packets.append((packet, now_s))
        self._count(flow, len(packet) + _PACKET_OVERHEAD)
        while self.size > MAX_BYTES:
            longest = max(self._flows.values(), key=lambda each: each.size)
            for _ in range(-(-len(longest.packets) // 16)):  # many, as finding it is slow
                self._pop(longest)
                self.dropped += 1

    def take(self, now_s: float) -> tuple[bytes, float] | None:
        """The next packet, and when it was put."""
        while turns := self._new or self._old:
            flow = turns[0]
            if flow.credit <= 0:
                flow.credit += _QUANTUM
                self._old.append(turns.popleft())
            elif not flow.packets:
                # A new flow waits one round as an old one, or it could always go first.
                if turns is self._new and self._old:
                    self._old.append(turns.popleft())
                else:
                    del self._flows[turns.popleft().key]
            else:
                packet, put_s = self._pop(flow)
                if now_s - put_s > self._max_wait_s or flow.is_congested(now_s - put_s, now_s):
                    self.dropped += 1
                    continue
                flow.credit -= len(packet)
                return packet, put_s
        return None

    def _pop(self, flow: _Flow) -> tuple[bytes, float]:
        packet, put_s = flow.packets.popleft()
        self._count(flow, -len(packet) - _PACKET_OVERHEAD)
        return packet, put_s

    def _count(self, flow: _Flow, size: int) -> None:
        flow.size += size
        self.size += size
