"""Packets and numbers as GNU Radio messages."""

import functools
import struct
from collections.abc import Mapping
from typing import Any

import pmt

from ...errors import InputError
from ...waveform.framing import MAX_BURST_BYTES
from ...waveform.packet import check_packet_length

# PMT's serial form is 30 times quicker than a list: vector, of bytes, length, one byte of padding.
_U8_VECTOR = struct.Struct(">BBIBB")
_symbol = functools.cache(pmt.intern)


def number_dict(values: Mapping[str, float]) -> Any:
    result = pmt.make_dict()
    for key, value in values.items():
        number = pmt.from_long(value) if isinstance(value, int) else pmt.from_double(value)
        result = pmt.dict_add(result, _symbol(key), number)
    return result


def make_vector(data: bytes) -> Any:
    return pmt.deserialize_str(_U8_VECTOR.pack(0x0A, 0, len(data), 1, 0) + data)


def vector_bytes(vector: Any) -> bytes:
    return bytes(pmt.serialize_str(vector)[-pmt.length(vector) :])


def make_pdu(data: bytes, metadata: Mapping[str, float] | None = None) -> Any:
    return pmt.cons(number_dict(metadata or {}), make_vector(data))


def pdu_bytes(message: Any, most: int = MAX_BURST_BYTES) -> bytes:
    """The packet in a PDU; InputError for anything else."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("a PDU is a pair of metadata and a u8vector")
    vector = pmt.cdr(message)
    check_packet_length(pmt.length(vector), most)
    return vector_bytes(vector)
