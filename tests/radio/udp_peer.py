"""Runs the command in its arguments, and exchanges datagrams with it on this namespace's `lo`."""

import contextlib
import random
import socket
import subprocess
import sys


def comes_back(peer, datagram, tries, timeout_s):
    """Sends again after a loss, as UDP's users must: a busy receiver sheds bursts."""
    peer.settimeout(timeout_s)
    for _ in range(tries):
        peer.sendto(datagram, ("127.0.0.1", 52001))
        with contextlib.suppress(TimeoutError):
            # Late copies of earlier datagrams have other lengths.
            while len(echo := peer.recv(65535)) != len(datagram):
                pass
            return echo == datagram
    return False


with socket.socket(type=socket.SOCK_DGRAM) as peer, subprocess.Popen(sys.argv[1:]) as modem:
    try:
        peer.bind(("127.0.0.1", 52002))
        comes_back(peer, b"hello", 200, 0.3)
        for size in (1, 1472, 20000, 65507):
            print(size, comes_back(peer, random.Random(size).randbytes(size), 10, 6))
    finally:
        modem.terminate()
        modem.wait(30)
