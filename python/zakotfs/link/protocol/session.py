"""A session's keys, which seal and open its PDUs, and its protection against replay.

Every cryptographic primitive comes from the `cryptography` package.
"""

import struct
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .pdus import VERSION, Kind

# A session's PDU starts with its kind and a counter, both in the clear.
_PREFIX = struct.Struct(">BI")
_LAST_COUNTER = 2**32 - 1
# These three sizes are those of ChaCha20-Poly1305 (RFC 8439).
_KEY_BYTES = 32
_NONCE_BYTES = 12
_TAG_BYTES = 16
_LABEL_BYTES = 4
SEAL_OVERHEAD = _PREFIX.size + _TAG_BYTES

# A counter must lie within this distance of the highest so far. A HARQ retransmission keeps its
# counter, and at up to 1,000 PDUs a second this covers two of the longest round trips. A larger
# jump forwards is refused too, because it would put every genuine PDU behind the window.
_REPLAY_WINDOW = 4096


def derive(secret: bytes, salt: bytes | None, purpose: bytes) -> bytes:
    """Returns a key for one purpose, by HKDF-SHA256 (RFC 5869)."""
    info = b"gr-zakotfs link %d " % VERSION + purpose
    return HKDF(hashes.SHA256(), _KEY_BYTES, salt, info).derive(secret)


class _Encrypted:
    """One direction of a keyed link. The PDU's prefix is the nonce, and so is authenticated."""

    def __init__(self, key: bytes) -> None:
        self._cipher = ChaCha20Poly1305(key)

    def seal(self, prefix: bytes, body: bytes) -> bytes:
        return self._cipher.encrypt(prefix.rjust(_NONCE_BYTES, b"\0"), body, None)

    def open(self, prefix: bytes, sealed: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(prefix.rjust(_NONCE_BYTES, b"\0"), sealed, None)
        except InvalidTag:
            return None


class _Labelled:
    """One direction of an open link. A label tells its PDUs from echoes and other sessions."""

    def __init__(self, key: bytes) -> None:
        self._label = key[:_LABEL_BYTES]

    def seal(self, prefix: bytes, body: bytes) -> bytes:
        return self._label + body

    def open(self, prefix: bytes, sealed: bytes) -> bytes | None:
        return sealed[_LABEL_BYTES:] if sealed.startswith(self._label) else None


class Opened(NamedTuple):
    """A PDU's body, and whether its counter is the highest so far."""

    body: bytes
    is_newest: bool


class Session:
    """The keys that follow from both stations' offers.

    A keyed link also has the shared `key` and the Diffie-Hellman `secret`. `side` is 0 at one
    station and 1 at the other.
    """

    def __init__(self, ours: bytes, theirs: bytes, secret: bytes, key: bytes | None) -> None:
        self.ours = ours
        self.theirs = theirs
        self.side = 1 if ours > theirs else 0
        direction = _Encrypted if key else _Labelled
        self._outgoing = direction(derive(secret, key, b"from " + ours + theirs))
        self._incoming = direction(derive(secret, key, b"from " + theirs + ours))
        self._counter = 0
        self._newest = -1
        # Bit i is set if the counter `_newest - i` has been seen.
        self._seen = 0

    @property
    def is_spent(self) -> bool:
        """Whether the counter has run out, so that another PDU would reuse a nonce."""
        return self._counter > _LAST_COUNTER

    def seal(self, body: bytes) -> bytes:
        prefix = _PREFIX.pack(Kind.SESSION, self._counter)
        self._counter += 1
        return prefix + self._outgoing.seal(prefix, body)

    def open(self, pdu: bytes) -> Opened | None:
        """Returns None for a PDU that is forged, replayed or of another session."""
        if len(pdu) < _PREFIX.size:
            return None
        _, counter = _PREFIX.unpack_from(pdu)
        age = self._newest - counter
        if abs(age) >= _REPLAY_WINDOW or (age >= 0 and (self._seen >> age) & 1):
            return None
        body = self._incoming.open(pdu[: _PREFIX.size], pdu[_PREFIX.size :])
        if body is None:
            return None
        if age < 0:
            self._newest = counter
            self._seen = (self._seen << -age) & ((1 << _REPLAY_WINDOW) - 1)
        self._seen |= 1 << max(age, 0)
        return Opened(body, is_newest=age < 0)
