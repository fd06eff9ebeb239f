"""A Linux TUN device, through which the kernel exchanges IP packets with the link."""

import contextlib
import errno
import fcntl
import ipaddress
import os
import re
import socket
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import InputError

Address = ipaddress.IPv4Interface | ipaddress.IPv6Interface

# These values come from linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF = 0x400454CA
_TUNGETIFF = 0x800454D2
_IFF_TUN = 0x1
_IFF_NO_PI = 0x1000
_IFF_TUN_EXCL = 0x8000
_SIOCGIFFLAGS = 0x8913
_SIOCSIFFLAGS = 0x8914
_SIOCSIFADDR = 0x8916
_SIOCSIFNETMASK = 0x891C
_SIOCSIFMTU = 0x8922
_IFF_UP = 0x1
_NAME_BYTES = 16
_IFREQ_BYTES = 40

_DEVICE = "/dev/net/tun"
# One call reads no more packets than this, so that a flood cannot hold up the samples.
_MOST_PACKETS = 256
_LONGEST_PACKET_BYTES = 1 << 16
_NEEDS_RIGHTS = (
    "making a TUN device needs the capability CAP_NET_ADMIN. Run this with sudo; it gives the "
    "right up once the device is made. `zakotfs link demo` needs none"
)
_MAY_NOT_OPEN = (
    f"this user may not open {_DEVICE}. Run this with sudo, or give the device its usual mode: "
    f"sudo chmod 666 {_DEVICE}"
)


class TunError(RuntimeError):
    """The device stopped working after it was made."""


def parse_addresses(texts: Sequence[str]) -> list[Address]:
    """Returns the distinct addresses, of which one at most is IPv4."""
    addresses = list(dict.fromkeys(map(_parse_address, texts)))
    if len([address for address in addresses if address.version == 4]) > 1:
        raise InputError("the device takes one IPv4 address, and any number of IPv6 ones")
    return addresses


def _parse_address(text: str) -> Address:
    if "/" in text:
        with contextlib.suppress(ValueError):
            return ipaddress.ip_interface(text.strip())
    raise InputError(f"{text!r} is not an address with its prefix, as in 10.0.0.1/24 or fd00::1/64")


class Tun(contextlib.ExitStack):
    """The device exists until this is closed. The kernel routes its addresses' prefixes to it.

    `warning` describes any setting that could not be made but that the link can do without.
    """

    def __init__(self, name: str, addresses: Sequence[Address], mtu: int) -> None:
        super().__init__()
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(
                f"a device's name has 1 to 15 letters, digits, _, . or -, not {name!r}"
            )
        self._name = name
        self.warning: str | None = None
        try:
            self._descriptor = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
            self.callback(os.close, self._descriptor)
            self._control = self.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            flags = struct.pack("H", _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
            self._request(self._descriptor, _TUNSETIFF, flags)
            self._configure(addresses, mtu)
        except OSError as error:
            self.close()
            causes = {
                errno.EPERM: _NEEDS_RIGHTS,
                errno.EACCES: _MAY_NOT_OPEN,
                errno.EBUSY: f"there is already a device {name}; choose another --tun",
                errno.ENOENT: f"there is no {_DEVICE}; load the kernel's tun module",
            }
            other = f"cannot set up {name}: {error.strerror}"
            raise InputError(causes.get(error.errno or 0, other)) from None

    def read(self) -> Iterator[bytes]:
        """Yields the packets that are waiting. Raises TunError if the device is gone."""
        with self._explained(), contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_PACKETS):
                yield os.read(self._descriptor, _LONGEST_PACKET_BYTES)

    def write(self, packet: bytes) -> None:
        """Gives the kernel a packet. It drops any that is not IP, or comes while it is down."""
        with contextlib.suppress(OSError):
            os.write(self._descriptor, packet)

    def check(self) -> None:
        """Raises TunError if the device is gone, and follows a change of its name."""
        with self._explained():
            answer = self._request(self._descriptor, _TUNGETIFF, b"")
        self._name = os.fsdecode(answer[:_NAME_BYTES].partition(b"\0")[0])

    def problem(self) -> str | None:
        """Returns a message if the device has been set down, so that it passes no packets."""
        try:
            answer = self._request(self._control.fileno(), _SIOCGIFFLAGS, b"")
        except OSError:  # It was deleted, or moved to another network namespace.
            return None
        (flags,) = struct.unpack_from("H", answer, _NAME_BYTES)
        if flags & _IFF_UP:
            return None
        return f"the device {self._name} is down; run `ip link set {self._name} up`"

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # A read that is under way at the moment of deletion gets EFAULT.
            is_deleted = error.errno in (errno.EBADFD, errno.EFAULT)
            cause = "was deleted" if is_deleted else f"failed: {error.strerror}"
            raise TunError(f"the device {self._name} {cause}; start the link again") from None

    def _request(self, descriptor: int, code: int, value: bytes) -> bytes:
        """Makes an ioctl whose argument is a `struct ifreq`, and returns that structure."""
        name = os.fsencode(self._name).ljust(_NAME_BYTES, b"\0")
        return fcntl.ioctl(descriptor, code, (name + value).ljust(_IFREQ_BYTES, b"\0"))

    def _configure(self, addresses: Sequence[Address], mtu: int) -> None:
        control = self._control.fileno()
        self._request(control, _SIOCSIFMTU, struct.pack("i", mtu))
        for address in addresses:
            if address.version == 4:
                self._request(control, _SIOCSIFADDR, _sockaddr(address.ip.packed))
                self._request(control, _SIOCSIFNETMASK, _sockaddr(address.netmask.packed))
        self._request(control, _SIOCSIFFLAGS, struct.pack("H", _IFF_UP))
        for address in addresses:
            if address.version == 6:
                self._add_ipv6(address)

    def _add_ipv6(self, address: Address) -> None:
        index = socket.if_nametoindex(self._name)
        request = struct.pack("16sIi", address.ip.packed, address.network.prefixlen, index)
        try:
            with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as control:
                fcntl.ioctl(control, _SIOCSIFADDR, request)
        except OSError as error:
            raise OSError(0, f"{address}: {error.strerror}. Is IPv6 turned off?") from None
        # By default Linux removes a device's IPv6 addresses when it goes down, and by then the
        # link has given up the right to add them again.
        setting = Path("/proc/sys/net/ipv6/conf", self._name, "keep_addr_on_down")
        try:
            setting.write_text("1")
        except OSError as error:
            self.warning = (
                f"cannot set {setting}: {error.strerror}. {self._name} will lose its IPv6 "
                "addresses if it is set down"
            )


def _sockaddr(packed: bytes) -> bytes:
    return struct.pack("H2x4s", socket.AF_INET, packed)
