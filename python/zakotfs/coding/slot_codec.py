"""The codec between the payload bytes of slots and their QAM symbols."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import InputError, check_integer
from .checks import call_kernel, check_floats, check_unsigned
from .mcs import check_mcs, mcs_parameters, transport_block_size

_MAX_SLOT = 2**31 - 1
_MAX_ITERATIONS = 1000


class SlotCodec:
    """Encodes and decodes one transport block in each slot, including scrambling and QAM.

    Bytes are sent most significant bit first, and the symbols have unit mean energy. Slot number
    s is scrambled with `c_init` = 0x5A4B0000 + s, modulo :math:`2^{31}`. An instance is not
    thread-safe.

    :param mcs: The index of the modulation and coding scheme.
    :param symbols: The number of QAM symbols in a slot.
    :ivar payload_bytes: The size of a slot's transport block in bytes.
    :ivar qm: The number of bits per QAM symbol.
    :raises InputError: If the slot is too short to be decoded at this MCS even without noise.

    >>> import numpy as np
    >>> from gnuradio.zakotfs import coding
    >>> codec = coding.SlotCodec(mcs=10, symbols=574)
    >>> payload = np.full((2, codec.payload_bytes), 7, np.uint8)
    >>> symbols = codec.encode(payload)
    >>> decoded, ok = codec.decode(symbols, np.full(symbols.shape, 0.01))
    >>> ok.tolist(), np.array_equal(decoded, payload)
    ([True, True], True)
    """

    def __init__(self, mcs: int, symbols: int) -> None:
        self.mcs = check_mcs(mcs)
        self.qm, code_rate = mcs_parameters(mcs)
        bits = transport_block_size(symbols, mcs)
        self.symbols = int(symbols)
        self.payload_bytes = bits // 8
        block_format = _kernels.TransportFormat(bits, code_rate, self.qm, self.symbols)
        try:
            self._kernel = _kernels.SlotCodec(block_format)
        except ValueError as error:
            raise InputError(f"MCS {mcs} does not fit {symbols} symbols: {error}") from None

    def encode(
        self, payload: ArrayLike, first_slot: int = 0, out: NDArray[np.complex64] | None = None
    ) -> NDArray[np.complex64]:
        """Encode the payloads of consecutive slots.

        :param payload: Bytes of shape `(slots, payload_bytes)`.
        :param first_slot: The number of the first slot, which selects the scrambling.
        :param out: An optional C-contiguous complex64 array that receives the result.
        :returns: QAM symbols of shape `(slots, symbols)`.
        """
        data = check_unsigned("payload", payload, 255, ndim=2)
        if out is None:
            out = np.empty((len(data), self.symbols), np.complex64)
        elif not (isinstance(out, np.ndarray) and out.dtype == np.complex64):
            raise InputError(f"out must be a complex64 array, not {getattr(out, 'dtype', out)!r}")
        elif not (out.flags.c_contiguous and out.flags.writeable):
            raise InputError("out must be C-contiguous and writable")
        call_kernel(self._kernel.encode, data, _check_slot(first_slot), out)
        return out

    def decode(
        self,
        symbols: ArrayLike,
        variance: ArrayLike,
        first_slot: int = 0,
        max_iterations: int = _kernels.DEFAULT_MAX_ITERATIONS,
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Decode consecutive slots.

        A symbol is treated as an erasure if it is not finite, or if its variance is not finite and
        positive.

        :param symbols: Unbiased equalized symbols of shape `(slots, symbols)`.
        :param variance: The variance of the complex noise on each symbol, with the same shape.
        :param first_slot: The number of the first slot, which selects the scrambling.
        :param max_iterations: The limit on LDPC iterations.
        :returns: The bytes, of shape `(slots, payload_bytes)`, and whether each slot passed its
            CRCs. The bytes of a failed slot are zero.
        """
        return call_kernel(
            self._kernel.decode,
            check_floats("symbols", symbols, np.complex64, ndim=2),
            check_floats("variance", variance, np.float32, ndim=2),
            _check_slot(first_slot),
            check_integer("max_iterations", max_iterations, 1, _MAX_ITERATIONS),
        )

    def decode_soft(
        self, symbols: ArrayLike, variance: ArrayLike, slot: int = 0
    ) -> tuple[NDArray[np.uint8], bool, NDArray[np.complex64], NDArray[np.float32]]:
        """Decode one slot, and also return the soft symbols that a turbo equalizer needs.

        :param symbols: Unbiased equalized symbols of shape `(symbols,)`.
        :param variance: The variance of the complex noise on each symbol.
        :param slot: The number of the slot, which selects the scrambling.
        :returns: The payload, whether it passed its CRCs, and the posterior mean and variance of
            each transmitted symbol. The posterior combines the symbol's own likelihood with the
            decoder's extrinsic bit probabilities. In a code block that passed its CRC, the mean is
            the exact symbol and the variance is zero.
        """
        return call_kernel(
            self._kernel.decode_soft,
            check_floats("symbols", symbols, np.complex64, ndim=1),
            check_floats("variance", variance, np.float32, ndim=1),
            _check_slot(slot),
        )


def _check_slot(slot: int) -> int:
    return check_integer("the slot number", slot, 0, _MAX_SLOT)
