"""Transport block coding of 3GPP TS 38.212, on bits and LLRs, without scrambling."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import InputError, check_integer, check_number
from .checks import call_kernel, check_floats, check_unsigned

_MAX_BITS = 1 << 24


def encode_transport_block(
    bits: ArrayLike, code_rate: float, qm: int, coded_bits: int, rv: int = 0
) -> NDArray[np.uint8]:
    """CRCs, segmentation, LDPC, rate matching and interleaving of `bits`, for one layer.

    `code_rate` is the target rate, such as 490 / 1024; it selects the base graph. The result has
    `coded_bits` bits, a multiple of the `qm` bits of a symbol. `rv` is the redundancy version.
    """
    payload = check_unsigned("bits", bits, 1, ndim=1)
    block_format = _format(payload.size, code_rate, qm, coded_bits, rv)
    labels = call_kernel(_kernels.encode_transport, block_format, payload)
    return np.unpackbits(labels[:, None], axis=1, count=int(qm), bitorder="little").ravel()


def decode_transport_block(
    llrs: ArrayLike, tb_size: int, code_rate: float, qm: int, rv: int = 0
) -> tuple[NDArray[np.uint8], bool]:
    """Returns the `tb_size` likeliest bits, and whether all CRCs hold.

    `llrs` holds ln(P(0) / P(1)) for each coded bit; 0 and NaN are erasures. The decoder is
    sum-product, so the scale matters: give hard decisions as +-10, not +-1.
    """
    values = check_floats("llrs", llrs, np.float32, ndim=1)
    block_format = _format(tb_size, code_rate, qm, values.size, rv)
    return call_kernel(_kernels.decode_transport, block_format, values)


def _format(tb_size: int, code_rate: float, qm: int, coded_bits: int, rv: int) -> Any:
    tb_size = check_integer("the transport block size", tb_size, 1, _MAX_BITS)
    code_rate = check_number("the code rate", code_rate, 0, 1)
    if code_rate in (0, 1):
        raise InputError(f"the code rate must lie between 0 and 1, not at {code_rate:g}")
    qm = check_integer("qm", qm, 2, 8)
    coded_bits = check_integer("the number of coded bits", coded_bits, 1, _MAX_BITS)
    if coded_bits % qm:
        raise InputError(f"{coded_bits} coded bits are not a multiple of qm = {qm}")
    rv = check_integer("the redundancy version", rv, 0, 3)
    return _kernels.TransportFormat(tb_size, code_rate, qm, coded_bits // qm, rv)
