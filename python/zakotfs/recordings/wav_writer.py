"""Writes I and Q as the two channels of a WAV file, as SDR programs record and play them."""

import json
import struct
from typing import IO

from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import profile_to_mapping
from .samples import SampleFormat
from .wav_reader import FLOAT, PCM, PROFILE_CHUNK

# RIFF's lengths have 32 bits. A megabyte is left for the header.
MAX_SAMPLE_BYTES = 2**32 - 2**20
_CODES = {"cf32_le": FLOAT, "ci16_le": PCM, "cu8": PCM}
# Some players take the samples to begin at byte 44. They still pair I and Q rightly if the header
# is longer by a multiple of the largest sample, which is 16 bytes with two antennas.
_USUAL_HEADER_BYTES = 44
_ALIGNMENT = 16


def check_wav(form: SampleFormat, rate_hz: float, samples: int) -> None:
    """Refuses a recording that a WAV file cannot hold."""
    if form.name not in _CODES:
        raise InputError(f"a WAV file cannot hold {form.name}; use --format ci16, cf32 or cu8")
    if samples * form.sample_bytes > MAX_SAMPLE_BYTES:
        raise InputError(
            f"{samples:,} samples are over a WAV file's limit of 4 GiB; write NAME.sigmf-data"
        )
    if round(rate_hz) * form.sample_bytes >= 2**32:
        raise InputError(f"a WAV file cannot state a rate of {rate_hz:g} Hz; write NAME.sigmf-data")


def write_header(
    file: IO[bytes], form: SampleFormat, rate_hz: float, profile: Profile | None, samples: int
) -> None:
    """Writes all that precedes the samples. Its length does not depend on their number."""
    check_wav(form, rate_hz, samples)
    code = _CODES[form.name]
    rate = round(rate_hz)
    size = form.sample_bytes
    layout = struct.pack(
        "<HHIIHH", code, 2 * form.channels, rate, rate * size, size, 8 * form.dtype.itemsize
    )
    if code == PCM:
        chunks = _chunk(b"fmt ", layout)
    else:
        # Any other encoding than PCM also states the size of an extension, and its sample count.
        chunks = _chunk(b"fmt ", layout + bytes(2)) + _chunk(b"fact", struct.pack("<I", samples))
    text = json.dumps(profile_to_mapping(profile) if profile else None).encode()
    around = len(b"RIFF....WAVE" + chunks + _chunk(PROFILE_CHUNK, text) + b"data....")
    chunks += _chunk(PROFILE_CHUNK, text + b" " * ((_USUAL_HEADER_BYTES - around) % _ALIGNMENT))
    body = b"WAVE" + chunks + b"data" + struct.pack("<I", samples * size)
    file.write(b"RIFF" + struct.pack("<I", len(body) + samples * size) + body)


def _chunk(name: bytes, data: bytes) -> bytes:
    return name + struct.pack("<I", len(data)) + data
