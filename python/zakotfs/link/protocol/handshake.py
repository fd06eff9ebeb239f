"""How two equal ends come to share a session, in any order and after any restart.

Each end has an offer: an X25519 public key that no session has used. A hello states the sender's
offer and the one that it answers, under an HMAC of the shared key. A hello that answers our offer
cannot be a replay, and starts a session. One that answers nothing is a request: it gets an answer,
and changes nothing.
"""

import hmac
import math
from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .pdus import Kind, is_callsign
from .session import Session, derive

_OFFER_BYTES, _TAG_BYTES = 32, 16
_NO_OFFER, _IDENTIFYING = bytes(_OFFER_BYTES), b"\xff" * _OFFER_BYTES
_HELLO_S = 0.1  # between requests; answers may come twice as often
_CONFIRM_S = 2.0  # that the far end has to use a new session, and so the longest round trip
IDENTIFY_S = 60.0  # amateur rules ask for every 10 minutes
_WRONG_KEY = "the far end has another key"
_OTHER_MODE = {
    Kind.OPEN_HELLO: "the far end is open, and this one has a key",
    Kind.KEYED_HELLO: "the far end has a key, and this one is open",
}


class Handshake:
    """`refusal` says why the last hello from another station was turned down, if it was."""

    def __init__(self, key: bytes | None, callsign: str, entropy: Callable[[int], bytes]) -> None:
        self._key, self._callsign, self._entropy = key, callsign.encode(), entropy
        self._kind = Kind.KEYED_HELLO if key else Kind.OPEN_HELLO
        self._hello_key = derive(key, None, b"hello") if key else b""
        self.session: Session | None = None
        self.is_confirmed = False
        self.refusal: str | None = None
        self.far_callsign = ""
        self._request: bytes | None = None
        self._sent_s = self._answered_s = self._started_s = -math.inf
        self._renew_offer()

    def hear(self, frame: bytes, now_s: float) -> bool:
        """Takes a hello. False if it is malformed or forged."""
        if frame[0] != self._kind:
            self.refusal = _OTHER_MODE[Kind(frame[0])]
            return False
        text, fixed = frame[: len(frame) - _TAG_BYTES * bool(self._key)], 1 + 2 * _OFFER_BYTES
        if len(text) < fixed or not is_callsign(callsign := text[fixed:].decode("latin-1")):
            return False
        if not hmac.compare_digest(self._tag(text), frame[len(text) :]):
            self.refusal = _WRONG_KEY
            return False
        theirs, answered = text[1 : 1 + _OFFER_BYTES], text[1 + _OFFER_BYTES : fixed]
        if theirs == self._offer or (
            self.session and theirs in (self.session.ours, self.session.theirs)
        ):
            return True  # our echo, or one that has done its work
        if answered == _NO_OFFER:
            self._request = theirs
        elif answered == self._offer:
            return self._start(theirs, callsign, now_s)
        return True

    def poll(self, now_s: float) -> bytes | None:
        """The hello that is due, if any."""
        has_lapsed = not self.is_confirmed and now_s - self._started_s > _CONFIRM_S
        if self.session and (has_lapsed or self.session.is_spent):
            self.session, self.is_confirmed = None, False
        if self._request and now_s - self._answered_s >= _HELLO_S / 2:
            request, self._request, self._answered_s = self._request, None, now_s
            return self._hello(self._offer, request)
        if self.is_confirmed:
            is_due = self._callsign and now_s - self._sent_s >= IDENTIFY_S
        else:
            is_due = now_s - self._sent_s >= _HELLO_S
        if not is_due:
            return None
        self._sent_s = now_s
        if not self.session:
            return self._hello(self._offer, _NO_OFFER)
        return self._hello(
            self.session.ours, _IDENTIFYING if self.is_confirmed else self.session.theirs
        )

    def _start(self, theirs: bytes, callsign: str, now_s: float) -> bool:
        secret = b""
        if self._key:
            try:
                secret = self._private.exchange(X25519PublicKey.from_public_bytes(theirs))
            except ValueError:  # a point of low order
                return False
        self.session, self.is_confirmed = Session(self._offer, theirs, secret, self._key), False
        self.refusal, self.far_callsign, self._request = None, callsign, None
        self._started_s, self._sent_s = now_s, -math.inf
        self._renew_offer()
        return True

    def _renew_offer(self) -> None:
        self._private = X25519PrivateKey.from_private_bytes(self._entropy(_OFFER_BYTES))
        self._offer = self._private.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)

    def _hello(self, ours: bytes, answered: bytes) -> bytes:
        text = bytes([self._kind]) + ours + answered + self._callsign
        return text + self._tag(text)

    def _tag(self, text: bytes) -> bytes:
        return hmac.digest(self._hello_key, text, "sha256")[:_TAG_BYTES] if self._key else b""
