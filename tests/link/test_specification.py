"""A peer written from docs/link-protocol.md alone, which also holds version 1 in place."""

import hmac
import struct

import pytest
from cryptography.hazmat.primitives.asymmetric import x25519
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Report
from gnuradio.zakotfs.link.protocol.station import Station


def kdf(secret, salt, purpose):
    """RFC 5869, for one block."""
    extracted = hmac.digest(salt or bytes(32), secret, "sha256")
    return hmac.digest(extracted, b"gr-zakotfs link 1 " + purpose + b"\1", "sha256")


@pytest.mark.parametrize("key", [bytes(range(32)), None])
def test_a_packet_crosses_each_way(key):
    station = Station(zakotfs.load_profile("narrow-15k"), key, entropy=lambda n: b"\7" * n)
    private = x25519.X25519PrivateKey.from_private_bytes(b"\x21" * 32)
    ours = private.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)

    def hello(offer, answered):
        text = (b"\x11" if key else b"\x10") + offer + answered
        return text + (hmac.digest(kdf(key, None, b"hello"), text, "sha256")[:16] if key else b"")

    def tell(pdu, block):
        return station.receive(Reception(pdu, block, 0, Report(20), 1e-3), 0)

    request = station.poll(0)
    theirs = request.pdu[1:33]
    assert (request.pdu, request.block) == (hello(theirs, bytes(32)), 127)
    tell(hello(ours, theirs), 127)
    assert station.poll(0).pdu == hello(theirs, ours)

    secret = private.exchange(x25519.X25519PublicKey.from_public_bytes(theirs)) if key else b""
    out, back = (kdf(secret, key, b"from " + pair) for pair in (ours + theirs, theirs + ours))
    head, nonce, side = b"\x12" + bytes(4), bytes(7) + b"\x12" + bytes(4), ours > theirs
    body = struct.pack(">HIBBbHHBI HIH H", 0, 0, 255, 0, -128, 0, 0, 0, 0, 0, 0, 6, 4) + b"ping"
    rest = ChaCha20Poly1305(out).encrypt(nonce, body, None) if key else out[:4] + body
    assert tell(head + rest, 128 * side) == [b"ping"]

    station.send(b"pong!", 0)
    answer = station.poll(0)
    body = struct.pack(">HIBBbHHBI HIH H", 1, 1, 0, 0, 40, 0, 0, 0, 0, 0, 0, 7, 5) + b"pong!"
    rest = ChaCha20Poly1305(back).encrypt(nonce, body, None) if key else back[:4] + body
    assert (answer.pdu, answer.block) == (head + rest, 128 * (not side))
