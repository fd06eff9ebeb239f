"""Sample formats, and a stream of samples from any source."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, as_complex64, as_float32, phasor
from ..errors import InputError

CHUNK_SAMPLES = 1 << 16
NO_SAMPLES = np.empty(0, np.complex64)
_DATATYPE = re.compile(r"([cr])(f64|f32|i32|i24|i16|i8|u32|u16|u8)(?:_([lb])e)?")
_ALIASES = {"fc64": "cf64", "fc32": "cf32", "sc16": "ci16", "sc8": "ci8"}  # UHD's names
_ALIASES |= {"cs32": "ci32", "cs16": "ci16", "cs8": "ci8"}  # SoapySDR's


@dataclass
class Recording:
    """`chunks` gives complex64 samples, with the full scale of whole numbers at 1.

    They are `(n,)`, or `(n, 2)` for two antennas.
    An empty chunk says that a pipe has nothing for now.
    """

    chunks: Iterator[Array]
    rate_hz: float | None
    samples: int | None
    files: tuple[Path, ...] = ()
    profile: dict[str, Any] | None = None
    raw: "RawBytes | None" = None  # where nothing but the user states the format


class SampleFormat:
    """A SigMF datatype, little-endian unless it ends in `_be`. Real channels pair up as I and Q.

    Of `channels` that are interleaved, it reads those of `wanted`.
    """

    def __init__(self, datatype: object, channels: int = 1, wanted: range = range(1)) -> None:
        name, mark, order = str(datatype).strip().lower().partition("_")
        match = _DATATYPE.fullmatch(_ALIASES.get(name, name) + mark + order)
        if not match or (match[1] == "r" and channels % 2):
            raise InputError(
                f"{datatype!r} is not a format of complex samples; choose from cf32, cf64, ci32, "
                "ci16, ci8, cu32, cu16 and cu8, with _le or _be for the byte order"
            )
        channels //= 2 if match[1] == "r" else 1
        if wanted[-1] >= channels:
            hint = "; for two antennas give a second recording" * (len(wanted) > 1)
            raise InputError(
                f"there is no channel {wanted[-1]}: the recording has {channels}{hint}"
            )
        kind, self._width, is_big = match[2][0], int(match[2][1:]) // 8, match[3] == "b"
        self.dtype = np.dtype(f"{'<>'[is_big]}{kind}{4 if self._width == 3 else self._width}")
        self.name = f"c{match[2]}" + ("_le", "_be")[is_big] * (self._width > 1)
        self.channels = channels
        self._wanted = wanted[0] if len(wanted) == 1 else slice(wanted.start, wanted.stop)
        self.sample_bytes = 2 * channels * self._width
        self.chunk_bytes = max(CHUNK_SAMPLES // channels, 1) * self.sample_bytes
        self.full_scale = 1.0 if kind == "f" else 2.0 ** (8 * self.dtype.itemsize - 1)
        self._zero = self.full_scale - 0.5 if kind == "u" else 0

    def read(self, pieces: Iterable[bytes]) -> Iterator[Array]:
        """The samples in these bytes. A cut-off last one is dropped."""
        rest = b""
        for piece in pieces:
            data = rest + piece
            whole = len(data) - len(data) % self.sample_bytes
            rest = data[whole:]
            if whole or not piece:
                yield self.decode(memoryview(data)[:whole])

    def decode(self, data: bytes | memoryview) -> Array:
        if self._width == 3:
            low = (1, 0) if self.dtype.str[0] == "<" else (0, 1)
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), low)).tobytes()
        values = np.frombuffer(data, self.dtype).reshape(-1, self.channels, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = values[:, self._wanted].astype(np.float32, order="C", copy=False)
        if self.dtype.kind != "f":
            parts -= self._zero
            parts /= self.full_scale
        return parts.view(np.complex64)[..., 0]

    def encode(self, samples: Array) -> memoryview:
        """Takes all channels. Whole numbers stop at their ends."""
        parts = samples.view(np.float32)
        if self.dtype.kind != "f":
            ends = np.iinfo(self.dtype)
            parts = np.rint(parts * self.full_scale + self._zero).clip(ends.min, ends.max)
        return parts.astype(self.dtype, copy=False).data


class RawBytes:
    """Keeps the first bytes of a stream that are not silence, by which to judge its format."""

    _LIMIT = 1 << 20
    _ROW = 16  # a whole number of samples in any format

    def __init__(self, stated: SampleFormat) -> None:
        self.stated, self.kept = stated, b""

    def watch(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for piece in pieces:
            if len(self.kept) < self._LIMIT:
                data = rest + piece
                count = len(data) // self._ROW
                rows = np.frombuffer(data, np.uint8, count * self._ROW).reshape(count, self._ROW)
                self.kept += rows[(rows != rows[:, :1]).any(axis=1)].tobytes()
                rest = data[count * self._ROW :]
            yield piece


def empty_chunk(antennas: int, samples: int = 0) -> Array:
    """So many zeros, in the shape of a recording's chunks."""
    return np.zeros((samples, antennas) if antennas > 1 else samples, np.complex64)


def finite(samples: Array) -> Array:
    """With zero for NaN and infinity, and for what no filter could sum."""
    samples = as_complex64(samples)
    parts = samples.view(np.float32)
    with np.errstate(invalid="ignore"):
        is_sane = np.abs(parts) < 1e15
    return samples if is_sane.all() else np.where(is_sane, parts, 0).view(np.complex64)


class Resampler:
    def __init__(self, from_hz: float, to_hz: float, antennas: int = 1) -> None:
        self._stream, self._shape = None, empty_chunk(antennas).shape[1:]
        if abs(from_hz / to_hz - 1) >= 1e-7:
            import soxr

            self._stream = soxr.ResampleStream(from_hz, to_hz, 2 * antennas, "float32")

    def __call__(self, samples: Array, is_last: bool = False) -> Array:
        if not self._stream:
            return samples
        parts = finite(samples).view(np.float32).reshape(-1, 2 * math.prod(self._shape))
        parts = as_float32(self._stream.resample_chunk(parts, last=is_last))
        return parts.view(np.complex64).reshape(-1, *self._shape)


def resampled(
    chunks: Iterable[Array], from_hz: float, to_hz: float, antennas: int = 1
) -> Iterator[Array]:
    resample = Resampler(from_hz, to_hz, antennas)
    yield from map(resample, chunks)
    yield resample(empty_chunk(antennas), is_last=True)


def mixed_down(chunks: Iterable[Array], frequency: float) -> Iterator[Array]:
    """Moves `frequency`, in cycles a sample, to zero."""
    ramp, turns = NO_SAMPLES, 0.0
    for chunk in chunks:
        if len(chunk) > len(ramp):
            ramp = as_complex64(phasor(-frequency * np.arange(len(chunk))))
        yield (finite(chunk).T * (ramp[: len(chunk)] * np.complex64(phasor(-turns)))).T
        turns = (turns + frequency * len(chunk)) % 1
