"""Sample formats, and the stream of samples that every kind of recording is read as.

A *chunk* is a complex64 array of shape `(n,)`, or `(n, 2)` for two antennas. Integer formats are
scaled so that their full scale is 1.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, as_complex64, as_float32, phasor
from ..errors import InputError

# A chunk of this size takes 2 MB, like a block's batch. Each chunk wakes several threads, and with
# a quarter of the size that costs the receiver 5% more time.
CHUNK_SAMPLES = 1 << 18
NO_SAMPLES = np.empty(0, np.complex64)
_DATATYPE = re.compile(r"([cr])(f64|f32|i32|i24|i16|i8|u32|u16|u8)(?:_([lb])e)?")
_UHD_NAMES = {"fc64": "cf64", "fc32": "cf32", "sc16": "ci16", "sc8": "ci8"}
_SOAPY_NAMES = {"cs32": "ci32", "cs16": "ci16", "cs8": "ci8"}
# The square of a larger value, summed over a chunk, could overflow float32 (3.4e38).
_LARGEST_VALUE = 1e15
# Rates that differ by less than 0.1 ppm count as equal. No radio's clock is that accurate.
_RATE_TOLERANCE = 1e-7


@dataclass
class Recording:
    """An open recording. An empty chunk means that a pipe has no samples for the moment."""

    chunks: Iterator[Array]
    rate_hz: float | None
    samples: int | None
    files: tuple[Path, ...] = ()
    profile: dict[str, Any] | None = None
    # This is set for raw samples, whose format only the user has stated.
    raw: "RawBytes | None" = None


class SampleFormat:
    """A SigMF datatype, which is little-endian unless its name ends in `_be`.

    The data has `channels` interleaved channels, of which those in `wanted` are read. Real
    channels are paired as I and Q.
    """

    def __init__(self, datatype: object, channels: int = 1, wanted: range = range(1)) -> None:
        name, underscore, order = str(datatype).strip().lower().partition("_")
        name = (_UHD_NAMES | _SOAPY_NAMES).get(name, name)
        match = _DATATYPE.fullmatch(name + underscore + order)
        if not match or (match[1] == "r" and channels % 2):
            raise InputError(
                f"{datatype!r} is not a format of complex samples; choose from cf32, cf64, ci32, "
                "ci16, ci8, cu32, cu16 and cu8, with _le or _be for the byte order"
            )
        if match[1] == "r":
            channels //= 2
        if wanted[-1] >= channels:
            hint = "; for two antennas give a second recording" if len(wanted) > 1 else ""
            raise InputError(
                f"there is no channel {wanted[-1]}: the recording has {channels}{hint}"
            )
        kind = match[2][0]
        self._width = int(match[2][1:]) // 8
        self._is_big_endian = match[3] == "b"
        # numpy has no 24-bit type, so those values are widened to 32 bits.
        item_bytes = 4 if self._width == 3 else self._width
        self.dtype = np.dtype(f"{'>' if self._is_big_endian else '<'}{kind}{item_bytes}")
        self.name = f"c{match[2]}"
        if self._width > 1:
            self.name += "_be" if self._is_big_endian else "_le"
        self.channels = channels
        self._wanted = wanted[0] if len(wanted) == 1 else slice(wanted.start, wanted.stop)
        self.sample_bytes = 2 * channels * self._width
        self.chunk_bytes = max(CHUNK_SAMPLES // channels, 1) * self.sample_bytes
        self.full_scale = 1.0 if kind == "f" else 2.0 ** (8 * item_bytes - 1)
        self._zero = self.full_scale - 0.5 if kind == "u" else 0

    def read(self, pieces: Iterable[bytes]) -> Iterator[Array]:
        """Yields the samples in a stream of bytes. An incomplete last sample is dropped."""
        rest = b""
        for piece in pieces:
            data = rest + piece
            whole = len(data) - len(data) % self.sample_bytes
            rest = data[whole:]
            if whole or not piece:
                yield self.decode(memoryview(data)[:whole])

    def decode(self, data: bytes | memoryview) -> Array:
        if self._width == 3:
            low_byte = (0, 1) if self._is_big_endian else (1, 0)
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data = np.pad(triples, ((0, 0), low_byte)).tobytes()
        values = np.frombuffer(data, self.dtype).reshape(-1, self.channels, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = values[:, self._wanted].astype(np.float32, order="C", copy=False)
        if self.dtype.kind != "f":
            parts -= self._zero
            parts /= self.full_scale
        return parts.view(np.complex64)[..., 0]

    def encode(self, samples: Array) -> memoryview:
        """Converts the samples of all channels to bytes. Integers saturate at full scale."""
        parts = samples.view(np.float32)
        if self.dtype.kind != "f":
            limits = np.iinfo(self.dtype)
            parts = np.rint(parts * self.full_scale + self._zero).clip(limits.min, limits.max)
        return parts.astype(self.dtype, copy=False).data


class RawBytes:
    """Keeps the first megabyte of a stream that is not silence, to judge its format by."""

    _LIMIT = 1 << 20
    # A row of this many bytes holds a whole number of samples in each of the usual formats.
    _ROW = 16

    def __init__(self, stated: SampleFormat) -> None:
        self.stated = stated
        self.kept = b""

    def watch(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Passes the stream on unchanged."""
        rest = b""
        for piece in pieces:
            if len(self.kept) < self._LIMIT:
                data = rest + piece
                count = len(data) // self._ROW
                rows = np.frombuffer(data, np.uint8, count * self._ROW).reshape(count, self._ROW)
                self.kept += rows[(rows != rows[:, :1]).any(axis=1)].tobytes()
                rest = data[count * self._ROW :]
            yield piece


class SampleBuffer:
    """Holds the samples of a stream from index `start` up to `end`, without copying them."""

    def __init__(self, antennas: int = 1) -> None:
        self.start = 0
        self.end = 0
        self._empty = empty_chunk(antennas)
        self._chunks: deque[Array] = deque()

    def append(self, chunk: Array) -> None:
        self._chunks.append(chunk)
        self.end += len(chunk)

    def peek(self, first: int, end: int) -> Array:
        """Returns the samples that it holds of this range of indices."""
        parts = [self._empty]
        index = self.start
        for chunk in self._chunks:
            if index >= end:
                break
            if index + len(chunk) > first:
                parts.append(chunk[max(first - index, 0) : end - index])
            index += len(chunk)
        return np.concatenate(parts)

    def take_until(self, end: int) -> list[Array]:
        """Removes the samples before index `end`, and returns them in chunks."""
        parts = []
        while self._chunks and self.start < end:
            chunk = self._chunks.popleft()
            count = min(end - self.start, len(chunk))
            if count < len(chunk):
                self._chunks.appendleft(chunk[count:])
            parts.append(chunk[:count])
            self.start += count
        return parts


def empty_chunk(antennas: int, samples: int = 0) -> Array:
    """Returns a chunk of zeros."""
    return np.zeros((samples, antennas) if antennas > 1 else samples, np.complex64)


def finite(samples: Array) -> Array:
    """Replaces NaN, infinity and values too large for a filter to sum with zero."""
    samples = as_complex64(samples)
    parts = samples.view(np.float32)
    with np.errstate(invalid="ignore"):
        is_usable = np.abs(parts) < _LARGEST_VALUE
    return samples if is_usable.all() else np.where(is_usable, parts, 0).view(np.complex64)


class Resampler:
    """Converts a stream to another sample rate with libsoxr, which compensates its own delay."""

    def __init__(self, from_hz: float, to_hz: float, antennas: int = 1) -> None:
        self._shape = empty_chunk(antennas).shape[1:]
        self._stream = None
        if abs(from_hz / to_hz - 1) >= _RATE_TOLERANCE:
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


class Mixer:
    """Shifts a stream down in frequency. The phase is continuous when the frequency changes."""

    # The oscillator is the outer product of two short ramps, which saves most exponentials.
    _ROW = 256

    def __init__(self) -> None:
        self._turns = 0.0

    def __call__(self, chunk: Array, frequency: float, drift: float = 0.0) -> Array:
        """Moves `frequency + drift * n`, in cycles per sample, to zero at sample n of the chunk."""
        if not (frequency or drift or self._turns):
            return chunk
        coarse = phasor(-self._turns - frequency * np.arange(0, len(chunk), self._ROW))
        fine = phasor(-frequency * np.arange(self._ROW))
        oscillator = np.outer(as_complex64(coarse), as_complex64(fine)).ravel()[: len(chunk)]
        if drift:
            oscillator *= phasor(-drift / 2 * np.arange(len(chunk), dtype=float) ** 2)
        self._turns = (self._turns + (frequency + drift * len(chunk) / 2) * len(chunk)) % 1
        return (finite(chunk).T * oscillator).T
