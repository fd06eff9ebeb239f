"""The link protocol, as state machines that have no threads, clock or samples of their own.

docs/link-protocol.md is the specification. These terms are used throughout:

- A *packet* is what the user sends, such as an IP packet.
- A *PDU* (protocol data unit) is one message of this protocol. Each burst carries one.
- A *transport block* is a PDU that carries data. It has a number, and awaits an ACK.
- A *session* is the pair of keys that two stations agree on in the handshake.
- The *peer* is the station at the far end.

`Station` is the two-frequency MAC. It decides who the peer is and when to transmit. The package
`tdd` is the one-frequency MAC. Both use the handshake, the queue and `Connection`, which holds the
ARQ for one peer.
"""
