"""Recognises TCP's bare ACKs, which can wait for the link's own next ACK."""

_TCP = 6
_IPV4_HEADER_BYTES = 20
_IPV6_HEADER_BYTES = 40
_TCP_HEADER_BYTES = 20
# In TCP's header (RFC 9293), these bytes hold the header's length and the flags.
_LENGTH_AT = 12
_FLAGS_AT = 13
_ACK_FLAG = 0x10


def is_bare_ack(packet: bytes) -> bool:
    """Returns whether an IP packet is a TCP segment with no data, and with no flag but ACK."""
    if len(packet) < _IPV4_HEADER_BYTES + _TCP_HEADER_BYTES:
        return False
    version = packet[0] >> 4
    if version == 4 and packet[9] == _TCP:
        segment = packet[4 * (packet[0] & 15) :]
    elif version == 6 and packet[6] == _TCP:
        segment = packet[_IPV6_HEADER_BYTES:]
    else:
        return False
    if len(segment) < _TCP_HEADER_BYTES:
        return False
    return segment[_FLAGS_AT] == _ACK_FLAG and len(segment) == 4 * (segment[_LENGTH_AT] >> 4)
