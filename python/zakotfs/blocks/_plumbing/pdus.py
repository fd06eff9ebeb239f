"""Converts packets and numbers to and from GNU Radio messages."""

import functools
import struct
from collections.abc import Mapping
from typing import Any

import pmt

from ...errors import InputError
from ...waveform.framing import MAX_BURST_BYTES
from ...waveform.packet import check_packet_length

# Bytes pass through PMT's serial form, which is about 30 times faster than a Python list.
# A serialised vector starts with its tag, its element type, its length, a count of padding bytes,
# and the padding. The values are those of GNU Radio's pmt_serial_tags.h.
_VECTOR_PREFIX = struct.Struct(">BBIBB")
_UNIFORM_VECTOR_TAG = 0x0A
_U8_ELEMENTS = 0x00

_symbol = functools.cache(pmt.intern)


def number_dict(values: Mapping[str, float]) -> Any:
    """Returns a PMT dictionary, in which integers stay integers."""
    result = pmt.make_dict()
    for key, value in values.items():
        number = pmt.from_long(value) if isinstance(value, int) else pmt.from_double(value)
        result = pmt.dict_add(result, _symbol(key), number)
    return result


def make_vector(data: bytes) -> Any:
    """Returns `data` as a u8vector."""
    prefix = _VECTOR_PREFIX.pack(_UNIFORM_VECTOR_TAG, _U8_ELEMENTS, len(data), 1, 0)
    return pmt.deserialize_str(prefix + data)


def vector_bytes(vector: Any) -> bytes:
    """Returns the contents of a u8vector that is not empty."""
    return bytes(pmt.serialize_str(vector)[-pmt.length(vector) :])


def make_pdu(data: bytes, metadata: Mapping[str, float] | None = None) -> Any:
    """Returns a PDU, which is a pair of a metadata dictionary and a u8vector."""
    return pmt.cons(number_dict(metadata or {}), make_vector(data))


def pdu_bytes(message: Any, most: int = MAX_BURST_BYTES) -> bytes:
    """Returns the packet in a PDU of 1 to `most` bytes. Any other message raises InputError."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("a PDU is a pair of metadata and a u8vector")
    vector = pmt.cdr(message)
    check_packet_length(pmt.length(vector), most)
    return vector_bytes(vector)
