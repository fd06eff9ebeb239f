"""The handshake, by which two equal stations agree on a session, in any order and after a restart.

It is an ephemeral X25519 exchange that is authenticated by the shared key. Each station holds an
*offer*, which is a public key that no session has used. A *hello* is a PDU that states the
sender's offer and the offer that it answers, under an HMAC of the shared key.

- A hello that answers nothing is a request. It gets an answer, and changes nothing else.
- A hello that answers our offer cannot be a replay, and so it starts a session.

Both are ignored while the present session works, so a third station cannot displace the peer.
"""

import enum
import hmac
import math
from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .pdus import Kind, is_callsign
from .session import Session, derive
from .timers import KEEP_ALIVE_S, MAX_ROUND_TRIP_S

_OFFER_BYTES = 32
_TAG_BYTES = 16
_CALLSIGN_START = 1 + 2 * _OFFER_BYTES
# These stand in place of the answered offer, in a request and in a hello that only identifies.
_NO_OFFER = bytes(_OFFER_BYTES)
_IDENTIFYING = b"\xff" * _OFFER_BYTES
# Answers may go twice as often as a station asks, so that jitter leaves no request unanswered.
_ANSWER_INTERVAL_S = KEEP_ALIVE_S / 2
# Amateur rules commonly ask for the call sign every 10 minutes, and this is well within that.
IDENTIFY_S = 60.0


class Verdict(enum.Enum):
    """What a received hello turned out to be."""

    REQUEST = enum.auto()
    # This covers every other valid hello, including our own echo.
    VALID = enum.auto()
    MALFORMED = enum.auto()
    WRONG_KEY = enum.auto()
    PEER_IS_OPEN = enum.auto()
    PEER_IS_KEYED = enum.auto()


class Handshake:
    """The handshake with one peer. Without a `key` the link is open.

    Call `confirm` when a PDU of `session` arrives, which shows that the peer has the session too.
    """

    def __init__(self, key: bytes | None, callsign: str, entropy: Callable[[int], bytes]) -> None:
        self._key = key
        self._callsign = callsign.encode()
        self._entropy = entropy
        self._kind = Kind.KEYED_HELLO if key else Kind.OPEN_HELLO
        self._hello_key = derive(key, None, b"hello") if key else b""
        self.session: Session | None = None
        self.is_confirmed = False
        self.far_callsign = ""
        self._request: bytes | None = None
        self._sent_s = -math.inf
        self._answered_s = -math.inf
        self._started_s = -math.inf
        self._renew_offer()

    def receive(self, pdu: bytes, now_s: float, is_session_working: bool) -> Verdict:
        """Takes a PDU whose first byte is that of a hello."""
        is_keyed = pdu[0] == Kind.KEYED_HELLO
        text = pdu[:-_TAG_BYTES] if is_keyed else pdu
        callsign = text[_CALLSIGN_START:].decode("latin-1")
        if len(text) < _CALLSIGN_START or not is_callsign(callsign):
            return Verdict.MALFORMED
        if pdu[0] != self._kind:
            return Verdict.PEER_IS_KEYED if is_keyed else Verdict.PEER_IS_OPEN
        if not hmac.compare_digest(self._tag(text), pdu[len(text) :]):
            return Verdict.WRONG_KEY
        theirs = text[1 : 1 + _OFFER_BYTES]
        answered = text[1 + _OFFER_BYTES : _CALLSIGN_START]
        is_used = self.session and theirs in (self.session.ours, self.session.theirs)
        if theirs == self._offer or is_used or is_session_working:
            return Verdict.VALID
        if answered == _NO_OFFER:
            self._request = theirs
            return Verdict.REQUEST
        if answered == self._offer:
            return self._start(theirs, callsign, now_s)
        return Verdict.VALID

    def confirm(self) -> None:
        self.is_confirmed = True

    def end_session(self) -> None:
        self.session = None
        self.is_confirmed = False

    def poll(self, now_s: float, wants_new_session: bool = False) -> bytes | None:
        """Returns the hello that is due, if any."""
        has_lapsed = not self.is_confirmed and now_s - self._started_s > MAX_ROUND_TRIP_S
        if self.session and (has_lapsed or self.session.is_spent):
            self.end_session()
        if self._request and now_s - self._answered_s >= _ANSWER_INTERVAL_S:
            answer = self._hello(self._offer, self._request)
            self._request = None
            self._answered_s = now_s
            return answer
        if self.session and not self.is_confirmed:
            interval_s = KEEP_ALIVE_S
            offers = self.session.ours, self.session.theirs
        elif not self.session or wants_new_session:
            interval_s = KEEP_ALIVE_S
            offers = self._offer, _NO_OFFER
        elif self._callsign:
            interval_s = IDENTIFY_S
            offers = self.session.ours, _IDENTIFYING
        else:
            return None
        if now_s - self._sent_s < interval_s:
            return None
        self._sent_s = now_s
        return self._hello(*offers)

    def hello(self) -> bytes:
        """Returns the hello that suits the present state, for a MAC that chooses its own times."""
        if self.session:
            answered = _IDENTIFYING if self.is_confirmed else self.session.theirs
            return self._hello(self.session.ours, answered)
        return self._hello(self._offer, self._request or _NO_OFFER)

    def _start(self, theirs: bytes, callsign: str, now_s: float) -> Verdict:
        secret = b""
        if self._key:
            try:
                secret = self._private.exchange(X25519PublicKey.from_public_bytes(theirs))
            except ValueError:  # The offer is a point of low order.
                return Verdict.MALFORMED
        self.session = Session(self._offer, theirs, secret, self._key)
        self.is_confirmed = False
        self.far_callsign = callsign
        self._request = None
        self._started_s = now_s
        self._sent_s = -math.inf
        self._renew_offer()
        return Verdict.VALID

    def _renew_offer(self) -> None:
        self._private = X25519PrivateKey.from_private_bytes(self._entropy(_OFFER_BYTES))
        self._offer = self._private.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)

    def _hello(self, ours: bytes, answered: bytes) -> bytes:
        text = bytes([self._kind]) + ours + answered + self._callsign
        return text + self._tag(text)

    def _tag(self, text: bytes) -> bytes:
        return hmac.digest(self._hello_key, text, "sha256")[:_TAG_BYTES] if self._key else b""
