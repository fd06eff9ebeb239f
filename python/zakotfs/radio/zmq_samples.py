"""ZeroMQ sockets for bare cf32 samples, in the form that GNU Radio's ZeroMQ blocks use."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import zmq

from ..arrays import Array
from ..errors import InputError

_SAMPLE_BYTES = np.dtype(np.complex64).itemsize
# A longer message than this, which is 8 million samples, makes ZeroMQ drop the connection.
MAX_MESSAGE_BYTES = 64 << 20
# A socket holds this many messages before its sender has to wait.
_HIGH_WATER = 256
_RECONNECT_MS = 20
# No call waits longer than this for a socket, so that a request to stop is seen promptly.
_WAIT_MS = 50
# pyzmq's enumerations are slow to combine, so these are plain integers.
_EVENTS = int(zmq.EVENTS)
_POLLOUT = int(zmq.POLLOUT)


class SampleSockets(contextlib.ExitStack):
    """PUSH sockets that are bound, and PULL sockets that are connected. No call waits for long."""

    def __init__(self, push_urls: Sequence[str], pull_urls: Sequence[str]) -> None:
        super().__init__()
        self._context = zmq.Context()
        self.callback(self._context.destroy, 0)
        try:
            self._pushes = [self._open(zmq.PUSH, url) for url in push_urls]
            self._pulls = [self._open(zmq.PULL, url) for url in pull_urls]
        except InputError:
            self.close()
            raise
        self._waiting = [bytearray() for _ in pull_urls]

    def _open(self, kind: int, url: str) -> Any:
        socket = self._context.socket(kind)
        self.callback(socket.close, 0)
        socket.hwm = _HIGH_WATER
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl = _RECONNECT_MS
        socket.rcvtimeo = _WAIT_MS
        try:
            (socket.bind if kind == zmq.PUSH else socket.connect)(url)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot use {url!r}: {zmq.strerror(error.errno)}. An address is written as "
                "tcp://127.0.0.1:5555 or ipc:///tmp/name"
            ) from None
        return socket

    def receive(self, most: int) -> Array:
        """Returns `(sockets, n)` samples: as many as have come on every socket, up to `most`."""
        for socket, waiting in zip(self._pulls, self._waiting, strict=True):
            with contextlib.suppress(zmq.Again):
                while len(waiting) < most * _SAMPLE_BYTES:
                    message = socket.recv(zmq.NOBLOCK if waiting else 0)
                    if len(message) % _SAMPLE_BYTES:
                        raise InputError(
                            f"a message of {len(message):,} bytes is not whole cf32 samples; "
                            "turn off Pass Tags in the block that sends them"
                        )
                    waiting += message
        size = min(most * _SAMPLE_BYTES, *map(len, self._waiting))
        samples = np.array([np.frombuffer(each[:size], np.complex64) for each in self._waiting])
        for waiting in self._waiting:
            del waiting[:size]
        return samples

    def discard_unmatched(self) -> None:
        """Drops the samples that came on only some sockets, which puts the streams back in step."""
        for waiting in self._waiting:
            waiting.clear()

    def send(self, rows: Sequence[Array]) -> bool:
        """Sends a row on each socket, or returns False if any has no room or no peer."""
        if not all(_is_ready(socket) for socket in self._pushes):
            return False
        for socket, row in zip(self._pushes, rows, strict=True):
            with contextlib.suppress(zmq.Again):  # Its peer has just gone.
                socket.send(row.data, zmq.NOBLOCK)
        return True


def _is_ready(socket: Any) -> bool:
    # `poll` is slow to set up, so it is used only when the socket is not ready at once.
    return bool(socket.get(_EVENTS) & _POLLOUT or socket.poll(_WAIT_MS, _POLLOUT))
