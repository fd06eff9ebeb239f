"""Between the payload bytes of slots and their QAM symbols."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import InputError, check_integer
from .checks import call_kernel, check_floats, check_unsigned
from .mcs import check_mcs, mcs_parameters, transport_block_size

_MAX_SLOT = 2**31 - 1
_MAX_ITERATIONS = 1000


class SlotCodec:
    """Codes one transport block into the `symbols` QAM symbols of each slot.

    Slot number s is scrambled with c_init = 0x5A4B0000 + s, modulo 2^31. Bytes go most significant
    bit first, and symbols have unit mean energy. Use an instance from one thread at a time.
    Raises InputError if the slot is too short to be decoded at `mcs` even without noise.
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
        """Bytes (slots, payload_bytes) to symbols (slots, symbols), written to `out` if given."""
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
        """Returns the bytes (slots, payload_bytes), and for each slot whether its CRCs hold.

        `symbols` (slots, symbols) are unbiased, and `variance` is that of the complex noise on
        each. A symbol that is not finite, or whose variance is not finite and positive, is an
        erasure. The bytes of a failed slot are zero.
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
        """Decodes one slot, of shape (symbols,): returns payload, ok, mean and variance.

        Mean and variance are those of each sent symbol, given its own channel likelihood and the
        decoder's extrinsic bit probabilities. In a code block that passed its CRC they are the
        symbol itself and zero.
        """
        return call_kernel(
            self._kernel.decode_soft,
            check_floats("symbols", symbols, np.complex64, ndim=1),
            check_floats("variance", variance, np.float32, ndim=1),
            _check_slot(slot),
        )


def _check_slot(slot: int) -> int:
    return check_integer("the slot number", slot, 0, _MAX_SLOT)
