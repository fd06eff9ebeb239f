"""Sample formats, and a stream of samples from any source."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

CHUNK_SAMPLES = 1 << 16
_DATATYPE = re.compile(r"c(f64|f32|i32|i16|i8|u32|u16|u8)(?:_([lb])e)?")
_ALIASES = {"fc64": "cf64", "fc32": "cf32", "sc16": "ci16", "sc8": "ci8"}  # UHD's names
_ALIASES |= {"cs32": "ci32", "cs16": "ci16", "cs8": "ci8"}  # SoapySDR's


@dataclass
class Recording:
    """`chunks` gives complex64 samples, with the full scale of whole numbers at 1."""

    chunks: Iterator[Array]
    rate_hz: float | None
    samples: int | None
    files: tuple[Path, ...] = ()
    profile: dict[str, Any] | None = None


class SampleFormat:
    """A complex SigMF datatype, little-endian unless it ends in `_be`."""

    def __init__(self, datatype: object, channels: int = 1, channel: int = 0) -> None:
        name, mark, order = str(datatype).strip().lower().partition("_")
        match = _DATATYPE.fullmatch(_ALIASES.get(name, name) + mark + order)
        if not match:
            raise InputError(
                f"{datatype!r} is not a format of complex samples; choose from cf32, cf64, ci32, "
                "ci16, ci8, cu32, cu16 and cu8, with _le or _be for the byte order"
            )
        if channel >= channels:
            raise InputError(f"there is no channel {channel}: the recording has {channels}")
        self._dtype = np.dtype(
            f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"
        )
        self._channels, self._channel = channels, channel
        self.sample_bytes = 2 * channels * self._dtype.itemsize

    def read(self, file: IO[bytes], size: int | None = None) -> Iterator[Array]:
        """The samples in the next `size` bytes, or to the end. A cut-off last one is dropped."""
        most = max(CHUNK_SAMPLES // self._channels, 1) * self.sample_bytes
        while size != 0 and (data := file.read(most if size is None else min(most, size))):
            size = None if size is None else size - len(data)
            if count := len(data) // self.sample_bytes:
                yield self._convert(np.frombuffer(data, self._dtype, 2 * self._channels * count))

    def _convert(self, values: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            parts = values.reshape(-1, self._channels, 2)[:, self._channel].astype(np.float32)
        if self._dtype.kind != "f":
            full_scale = 2.0 ** (8 * self._dtype.itemsize - 1)
            if self._dtype.kind == "u":
                parts -= full_scale - 0.5
            parts /= full_scale
        return parts.view(np.complex64).ravel()


def resampled(chunks: Iterator[Array], from_hz: float, to_hz: float) -> Iterator[Array]:
    if abs(from_hz / to_hz - 1) < 1e-7:
        yield from chunks
        return
    import soxr

    stream = soxr.ResampleStream(from_hz, to_hz, 2, "float32")
    for chunk in chunks:
        parts = np.nan_to_num(chunk.view(np.float32), posinf=0, neginf=0).reshape(-1, 2)
        yield stream.resample_chunk(parts).view(np.complex64).ravel()
    yield stream.resample_chunk(np.zeros((0, 2), np.float32), last=True).view(np.complex64).ravel()
