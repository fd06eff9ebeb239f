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
    """Encode a transport block for one layer, as in TS 38.212 7.2.

    The steps are CRC attachment, segmentation, LDPC coding, rate matching and bit interleaving.

    :param bits: The payload, as a one-dimensional array of zeros and ones.
    :param code_rate: The target code rate, such as 490 / 1024. With the payload's size, it selects
        the LDPC base graph.
    :param qm: The number of bits per QAM symbol: 2, 4, 6 or 8.
    :param coded_bits: The number of bits to produce, which must be a multiple of `qm`.
    :param rv: The HARQ redundancy version, from 0 to 3.
    :returns: The coded bits, one in each byte, not yet scrambled.

    >>> from gnuradio.zakotfs import coding
    >>> coding.encode_transport_block([1, 0] * 100, code_rate=0.5, qm=2, coded_bits=400).shape
    (400,)
    """
    payload = check_unsigned("bits", bits, 1, ndim=1)
    block_format = _format(payload.size, code_rate, qm, coded_bits, rv)
    labels = call_kernel(_kernels.encode_transport, block_format, payload)
    return np.unpackbits(labels[:, None], axis=1, count=int(qm), bitorder="little").ravel()


def decode_transport_block(
    llrs: ArrayLike, tb_size: int, code_rate: float, qm: int, rv: int = 0
) -> tuple[NDArray[np.uint8], bool]:
    r"""Decode a transport block from the log-likelihood ratios (LLRs) of its coded bits.

    .. math:: L = \ln \frac{P(\mathrm{bit} = 0)}{P(\mathrm{bit} = 1)}

    The decoder uses the sum-product algorithm, so the scale of the LLRs matters. Pass hard
    decisions as +10 and -10, not as +1 and -1.

    :param llrs: One LLR for each coded bit. Zero and NaN are erasures.
    :param tb_size: The size of the payload in bits.
    :param code_rate: The target code rate that the encoder was given.
    :param qm: The number of bits per QAM symbol.
    :param rv: The HARQ redundancy version, from 0 to 3.
    :returns: The `tb_size` most likely bits, and whether all CRCs passed.

    >>> from gnuradio.zakotfs import coding
    >>> bits = [1, 0] * 100
    >>> coded = coding.encode_transport_block(bits, code_rate=0.5, qm=2, coded_bits=400)
    >>> decoded, ok = coding.decode_transport_block(10 - 20.0 * coded, 200, code_rate=0.5, qm=2)
    >>> ok, decoded.tolist() == bits
    (True, True)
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
