"""Forwarding at the hub, which makes all nodes one IP subnet without any routes.

The hub works like a learning switch whose addresses are IP addresses. A *port* is a seat's number,
or `HUB` for the hub's own network device. Each station announces its configured addresses when it
joins. Any others, such as IPv6 link-local ones, are learned from the packets that it sends.
"""

import ipaddress
import math
from collections.abc import Collection, Sequence

from .settings import MAX_ADDRESSES, Interface

HUB = -1
# A packet that starts with one of these bytes is not IP, and is a message of the MAC's own.
ANNOUNCEMENT = b"\0"
RECEIPT = b"\1"

_IPV4_BYTES = 4
_IPV6_BYTES = 16
_IPV4_HEADER_BYTES = 20
_IPV6_HEADER_BYTES = 40
_LINK_LOCAL = "169.254.0.0/16", "fe80::/10"
# Each port keeps this many learned addresses, which is a /24 network behind a station.
_MAX_LEARNED = 256
# A learned address may move to another port once its own has not used it for this long.
_HELD_S = 1.0
# A packet for an unknown address goes to every station, but only this often from each port. That
# finds a new host, and a stream to a dead one cannot take the others' air time.
_FLOODS_PER_S = 20


def announcement(interfaces: Sequence[Interface]) -> bytes:
    return ANNOUNCEMENT + pack_addresses([each.ip.packed for each in interfaces])


def pack_addresses(addresses: Sequence[bytes]) -> bytes:
    return b"".join(bytes([len(address)]) + address for address in addresses)


def parse_addresses(data: bytes) -> list[bytes]:
    """Returns the addresses in a message, as far as it is well formed."""
    addresses: list[bytes] = []
    while data and len(addresses) < MAX_ADDRESSES:
        size = data[0]
        if size not in (_IPV4_BYTES, _IPV6_BYTES) or len(data) <= size:
            break
        addresses.append(data[1 : 1 + size])
        data = data[1 + size :]
    return addresses


def address_text(address: bytes) -> str:
    return str(ipaddress.ip_address(address))


class Forwarder:
    """Chooses the ports for each packet. `interfaces` are the hub's own addresses."""

    def __init__(self, interfaces: Sequence[Interface]) -> None:
        networks = [each.network for each in interfaces]
        # A /31 or /32 network has no broadcast address (RFC 3021).
        self._broadcasts = {
            network.broadcast_address.packed
            for network in networks
            if network.version == 4 and network.num_addresses > 2
        }
        self._on_link = [*networks, *map(ipaddress.ip_network, _LINK_LOCAL)]
        self._announced = {each.ip.packed: HUB for each in interfaces}
        # For each port, this maps an address to when it was last used, with the oldest first.
        self._learned: dict[int, dict[bytes, float]] = {}
        self._flood_due_s: dict[int, float] = {}

    def announcer(self, address: bytes) -> int | None:
        """Returns the port that has announced an address, if any."""
        return self._announced.get(address)

    def addresses(self, port: int) -> list[bytes]:
        return [address for address, owner in self._announced.items() if owner == port]

    def announce(self, port: int, addresses: Sequence[bytes]) -> list[bytes]:
        """Replaces a port's announced addresses. Returns those that another port already has."""
        self._withdraw(port)
        return [each for each in addresses if self._announced.setdefault(each, port) != port]

    def forget(self, port: int) -> None:
        self._withdraw(port)
        self._learned.pop(port, None)
        self._flood_due_s.pop(port, None)

    def route(self, packet: bytes, origin: int, ports: Collection[int], now_s: float) -> list[int]:
        """Returns those of `ports` to which a packet from `origin` goes. They include `HUB`."""
        ends = _source_and_destination(packet)
        if not ends:
            return []
        source, destination = ends
        self._learn(source, origin, now_s)
        others = [port for port in ports if port != origin]
        if self._is_for_all(destination):
            return others
        owner = self._owner(destination)
        if owner is not None:
            return [owner] if owner in others else []
        # The hub's kernel may have that address, or be the gateway to it.
        is_on_link = origin == HUB or self._is_on_link(destination)
        if is_on_link and self._may_flood(origin, now_s):
            return others
        return [] if origin == HUB else [HUB]

    def _withdraw(self, port: int) -> None:
        for address in self.addresses(port):
            del self._announced[address]

    def _owner(self, address: bytes) -> int | None:
        if address in self._announced:
            return self._announced[address]
        return next((port for port, known in self._learned.items() if address in known), None)

    def _learn(self, source: bytes, port: int, now_s: float) -> None:
        if source in self._announced or not any(source):
            return
        owner = self._owner(source)
        if owner is not None:
            if owner != port and now_s - self._learned[owner][source] < _HELD_S:
                return
            del self._learned[owner][source]
        known = self._learned.setdefault(port, {})
        known[source] = now_s
        if len(known) > _MAX_LEARNED:
            del known[next(iter(known))]

    def _is_for_all(self, address: bytes) -> bool:
        """Multicast is ff00::/8 or 224.0.0.0/4. The IPv4 addresses above that include broadcast."""
        if len(address) == _IPV6_BYTES:
            return address[0] == 0xFF
        return address[0] >= 224 or address in self._broadcasts

    def _is_on_link(self, address: bytes) -> bool:
        parsed = ipaddress.ip_address(address)
        return any(parsed in network for network in self._on_link)

    def _may_flood(self, port: int, now_s: float) -> bool:
        """This is a token bucket that holds one second's worth."""
        due_s = max(self._flood_due_s.get(port, -math.inf), now_s - 1) + 1 / _FLOODS_PER_S
        if due_s > now_s:
            return False
        self._flood_due_s[port] = due_s
        return True


def _source_and_destination(packet: bytes) -> tuple[bytes, bytes] | None:
    version = packet[0] >> 4
    if version == 4 and len(packet) >= _IPV4_HEADER_BYTES:
        return packet[12:16], packet[16:20]
    if version == 6 and len(packet) >= _IPV6_HEADER_BYTES:
        return packet[8:24], packet[24:40]
    return None
