"""Packets and numbers as GNU Radio messages."""

from collections.abc import Mapping
from typing import Any

import pmt

from ..errors import InputError
from ..phy.packet import check_packet_length


def number_dict(values: Mapping[str, float]) -> Any:
    result = pmt.make_dict()
    for key, value in values.items():
        number = pmt.from_long(value) if isinstance(value, int) else pmt.from_double(value)
        result = pmt.dict_add(result, pmt.intern(key), number)
    return result


def make_pdu(data: bytes, metadata: Mapping[str, float] | None = None) -> Any:
    return pmt.cons(number_dict(metadata or {}), pmt.init_u8vector(len(data), list(data)))


def pdu_bytes(message: Any) -> bytes:
    """The packet in a PDU; InputError for anything else."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("a PDU is a pair of metadata and a u8vector")
    check_packet_length(pmt.length(pmt.cdr(message)))
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))
