"""One connection's keys, which seal and open its frames. Every primitive is `cryptography`'s."""

import struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .pdus import VERSION, Kind

_HEAD = struct.Struct(">BI")
_TAG_BYTES, _LABEL_BYTES = 16, 4
SEAL_OVERHEAD = _HEAD.size + _TAG_BYTES
_LAST_COUNTER = 2**32 - 1
_REPLAY_WINDOW = 4096  # frames by which a repeated block may be late


def derive(secret: bytes, salt: bytes | None, purpose: bytes) -> bytes:
    info = b"gr-zakotfs link %d " % VERSION + purpose
    return HKDF(hashes.SHA256(), 32, salt, info).derive(secret)


class _Sealed:
    """One direction under ChaCha20-Poly1305. The nonce is the frame's head, and so is covered."""

    def __init__(self, key: bytes) -> None:
        self._cipher = ChaCha20Poly1305(key)

    def seal(self, head: bytes, body: bytes) -> bytes:
        return self._cipher.encrypt(head.rjust(12, b"\0"), body, None)

    def open(self, head: bytes, sealed: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(head.rjust(12, b"\0"), sealed, None)
        except InvalidTag:
            return None


class _Labelled:
    """One direction in the clear. The label tells it from echoes and earlier connections."""

    def __init__(self, key: bytes) -> None:
        self._label = key[:_LABEL_BYTES]

    def seal(self, head: bytes, body: bytes) -> bytes:
        return self._label + body

    def open(self, head: bytes, sealed: bytes) -> bytes | None:
        return sealed[_LABEL_BYTES:] if sealed.startswith(self._label) else None


class Session:
    """From both ends' offers, and with a `key`, the Diffie-Hellman secret that they share."""

    def __init__(self, ours: bytes, theirs: bytes, secret: bytes, key: bytes | None) -> None:
        self.ours, self.theirs, self.side = ours, theirs, int(ours > theirs)
        kind = _Sealed if key else _Labelled
        self._out, self._in = (
            kind(derive(secret, key, b"from " + sender + receiver))
            for sender, receiver in ((ours, theirs), (theirs, ours))
        )
        self._counter, self._newest, self._seen = 0, -1, 0

    @property
    def is_spent(self) -> bool:
        return self._counter > _LAST_COUNTER

    def seal(self, body: bytes) -> bytes:
        head = _HEAD.pack(Kind.SESSION, self._counter)
        self._counter += 1
        return head + self._out.seal(head, body)

    def open(self, frame: bytes) -> tuple[bytes, bool] | None:
        """The body, and whether no later frame has come. None if forged, foreign or seen before."""
        if len(frame) < _HEAD.size:
            return None
        age = self._newest - _HEAD.unpack_from(frame)[1]
        if age >= _REPLAY_WINDOW or (age >= 0 and self._seen >> age & 1):
            return None
        if (body := self._in.open(frame[: _HEAD.size], frame[_HEAD.size :])) is None:
            return None
        if age < 0:
            self._newest -= age
            self._seen = self._seen << min(-age, _REPLAY_WINDOW) & (1 << _REPLAY_WINDOW) - 1
        self._seen |= 1 << max(age, 0)
        return body, age < 0
