"""A Linux TUN device, and giving up the right that it took to make one."""

import contextlib
import ctypes
import errno
import fcntl
import ipaddress
import os
import re
import socket
import struct
from collections.abc import Iterator, Sequence

from ..errors import InputError

Address = ipaddress.IPv4Interface | ipaddress.IPv6Interface

# From linux/if_tun.h, sockios.h, if.h, prctl.h and capability.h
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x400454CA, 0x1, 0x1000, 0x8000
_SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK, _SIOCSIFMTU = 0x8914, 0x8916, 0x891C, 0x8922
_IFF_UP, _IFREQ_BYTES = 0x1, 40
_PR_CAPBSET_DROP, _PR_SET_NO_NEW_PRIVS, _CAPABILITY_VERSION_3 = 24, 38, 0x20080522
_DEVICE = "/dev/net/tun"
_MOST_AT_ONCE = 256  # packets, so that a flood cannot hold up the samples
_RIGHTS = (
    "making a TUN device needs the capability CAP_NET_ADMIN. Run this with sudo; it gives the "
    "right up once the device is made. `zakotfs link demo` needs none"
)


def parse_addresses(texts: Sequence[str]) -> list[Address]:
    addresses = []
    for text in texts:
        try:
            addresses.append(ipaddress.ip_interface(text.strip()) if "/" in text else None)
        except ValueError:
            addresses.append(None)
        if not addresses[-1]:
            raise InputError(
                f"{text!r} is not an address with its prefix, as in 10.0.0.1/24 or fd00::1/64"
            )
    found = list(dict.fromkeys(filter(None, addresses)))
    if sum(address.version == 4 for address in found) > 1:
        raise InputError("the device takes one IPv4 address, and any number of IPv6 ones")
    return found


class Tun(contextlib.ExitStack):
    """The device exists until this is closed. The kernel routes its own prefixes to it."""

    def __init__(self, name: str, addresses: Sequence[Address], mtu: int) -> None:
        super().__init__()
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(
                f"a device's name has 1 to 15 letters, digits, _, . or -, not {name!r}"
            )
        self._name = name.encode().ljust(16, b"\0")
        try:
            self._descriptor = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
            self.callback(os.close, self._descriptor)
            flags = struct.pack("H", _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
            self._request(self._descriptor, _TUNSETIFF, flags)
            self._configure(addresses, mtu)
        except OSError as error:
            self.close()
            causes = dict.fromkeys((errno.EPERM, errno.EACCES), _RIGHTS)
            causes[errno.EBUSY] = f"there is already a device {name}; choose another --tun"
            causes[errno.ENOENT] = f"there is no {_DEVICE}; load the kernel's tun module"
            other = f"cannot set up {name}: {error.strerror}"
            raise InputError(causes.get(error.errno or 0, other)) from None

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> Iterator[bytes]:
        """The packets that are waiting."""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                yield os.read(self._descriptor, 1 << 16)

    def write(self, packet: bytes) -> None:
        """What is not IP, or comes while the device is down, is dropped."""
        with contextlib.suppress(OSError):
            os.write(self._descriptor, packet)

    def _request(self, descriptor: int, code: int, value: bytes) -> None:
        fcntl.ioctl(descriptor, code, (self._name + value).ljust(_IFREQ_BYTES, b"\0"))

    def _configure(self, addresses: Sequence[Address], mtu: int) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
            self._request(control.fileno(), _SIOCSIFMTU, struct.pack("i", mtu))
            for own in (each for each in addresses if each.version == 4):
                for code, value in ((_SIOCSIFADDR, own.ip), (_SIOCSIFNETMASK, own.netmask)):
                    self._request(
                        control.fileno(), code, struct.pack("H2x4s", socket.AF_INET, value.packed)
                    )
            self._request(control.fileno(), _SIOCSIFFLAGS, struct.pack("H", _IFF_UP))
        index = socket.if_nametoindex(self._name.rstrip(b"\0").decode())
        for address in (each for each in addresses if each.version == 6):
            request = struct.pack("16sIi", address.ip.packed, address.network.prefixlen, index)
            try:
                with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as control:
                    fcntl.ioctl(control, _SIOCSIFADDR, request)
            except OSError as error:
                raise OSError(0, f"{address}: {error.strerror}. Is IPv6 turned off?") from None


def drop_rights() -> None:
    """Gives up every capability for good, and under sudo becomes the user who ran that.

    Capabilities are a thread's own, so this must come before any other thread starts.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    zeros = [ctypes.c_ulong(0)] * 3
    for capability in range(64):
        libc.prctl(_PR_CAPBSET_DROP, ctypes.c_ulong(capability), *zeros)
    if not os.geteuid() and os.environ.get("SUDO_UID", "").isdigit():
        with contextlib.suppress(OSError, KeyError, ValueError):  # a namespace may not have them
            group = int(os.environ["SUDO_GID"])
            os.initgroups(os.environ["SUDO_USER"], group)
            os.setgid(group)
            os.setuid(int(os.environ["SUDO_UID"]))
    header, sets = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    if libc.prctl(_PR_SET_NO_NEW_PRIVS, ctypes.c_ulong(1), *zeros) or libc.capset(header, sets):
        raise InputError(f"cannot give up its rights: {os.strerror(ctypes.get_errno())}")
