"""ZeroMQ sockets for bare cf32 samples, in the form that GNU Radio's ZeroMQ blocks use."""

import contextlib
from collections import deque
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
_NOBLOCK = int(zmq.NOBLOCK)
# The kernel is asked for a socket buffer of this size, and gives what its own limit allows. Its
# default holds under 2 ms at 15.36 MS/s, so that one message would take several wake-ups.
_KERNEL_BUFFER_BYTES = 4 << 20


class _Inbox:
    """The samples that have come on one socket. They stay in ZeroMQ's own buffers until taken."""

    def __init__(self, socket: Any) -> None:
        self._socket = socket
        self._messages: deque[Array] = deque()
        self.count = 0

    def fill(self, least: int, most: int) -> None:
        """Waits for `least` samples, and then reads whatever else has come, up to about `most`."""
        while self.count < most:
            try:
                message = self._socket.recv(0 if self.count < least else _NOBLOCK, copy=False)
            except zmq.Again:
                return
            if len(message) % _SAMPLE_BYTES:
                raise InputError(
                    f"a message of {len(message):,} bytes is not whole cf32 samples; "
                    "turn off Pass Tags in the block that sends them"
                )
            if len(message):
                self._messages.append(np.frombuffer(message, np.complex64))
                self.count += len(self._messages[-1])

    def take(self, out: Array) -> None:
        """Moves the oldest samples into `out`."""
        self.count -= len(out)
        while len(out):
            samples = self._messages.popleft()
            if len(samples) > len(out):
                self._messages.appendleft(samples[len(out) :])
                samples = samples[: len(out)]
            out[: len(samples)] = samples
            out = out[len(samples) :]

    def clear(self) -> None:
        self._messages.clear()
        self.count = 0


class SampleSockets(contextlib.ExitStack):
    """PUSH sockets that are bound, and PULL sockets that are connected. No call waits for long."""

    def __init__(self, push_urls: Sequence[str], pull_urls: Sequence[str]) -> None:
        super().__init__()
        self._context = zmq.Context()
        self.callback(self._context.destroy, 0)
        try:
            self._pushes = [self._open(zmq.PUSH, url) for url in push_urls]
            self._inboxes = [_Inbox(self._open(zmq.PULL, url)) for url in pull_urls]
        except InputError:
            self.close()
            raise

    def _open(self, kind: int, url: str) -> Any:
        socket = self._context.socket(kind)
        self.callback(socket.close, 0)
        socket.hwm = _HIGH_WATER
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl = _RECONNECT_MS
        socket.rcvtimeo = _WAIT_MS
        socket.sndbuf = _KERNEL_BUFFER_BYTES
        try:
            (socket.bind if kind == zmq.PUSH else socket.connect)(url)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot use {url!r}: {zmq.strerror(error.errno)}. An address is written as "
                "tcp://127.0.0.1:5555 or ipc:///tmp/name"
            ) from None
        return socket

    def receive(self, most: int, least: int = 1) -> Array:
        """Returns `(sockets, n)` samples: as many as have come on every socket, up to `most`.

        It waits for `least` samples, unless the stream pauses for 50 ms.
        """
        for inbox in self._inboxes:
            inbox.fill(least, most)
        count = min(most, *(inbox.count for inbox in self._inboxes))
        samples = np.empty((len(self._inboxes), count), np.complex64)
        for row, inbox in enumerate(self._inboxes):
            inbox.take(samples[row])
        return samples

    def discard_unmatched(self) -> None:
        """Drops the samples that came on only some sockets, which puts the streams back in step."""
        for inbox in self._inboxes:
            inbox.clear()

    def send(self, rows: Sequence[Array]) -> bool:
        """Sends a row on each socket, or returns False if any has no room or no peer."""
        if len(self._pushes) == 1 and _try_to_send(self._pushes[0], rows[0]):
            return True  # One socket has no others to keep in step with.
        if not all(_is_ready(socket) for socket in self._pushes):
            return False
        for socket, row in zip(self._pushes, rows, strict=True):
            _try_to_send(socket, row)  # This fails only if its peer has just gone.
        return True


def _try_to_send(socket: Any, samples: Array) -> bool:
    try:
        socket.send(samples.data, _NOBLOCK)
    except zmq.Again:
        return False
    return True


def _is_ready(socket: Any) -> bool:
    # `poll` is slow to set up, so it is used only when the socket is not ready at once.
    return bool(socket.get(_EVENTS) & _POLLOUT or socket.poll(_WAIT_MS, _POLLOUT))
