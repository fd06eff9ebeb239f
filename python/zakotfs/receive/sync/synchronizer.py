"""Burst synchronisation: from a stream of samples to slots that are ready for the FFT.

The work is done in C++, and include/gnuradio/zakotfs/sync/burst_synchronizer.h describes its
stages. This module configures it from a profile, and converts its results from samples and
subcarrier spacings to seconds and hertz.

The input is one stream `(n,)` for each antenna. The output is `(slots, antennas, F, fft_size)`,
without cyclic prefixes, DC offset or carrier frequency offset.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _kernels
from ...arrays import Array, power
from ...coding.mcs import MAX_MCS
from ...errors import InputError
from ...waveform.burst import Burst, plan_of
from ...waveform.emission import filter_lead
from ...waveform.head import FIRST_VERSION, head_grid, head_numerology, head_symbols, layout_digest
from ...waveform.header import Header, unpack_header
from ...waveform.layout import slot_layout
from ...waveform.packet import CHECK_BYTES, slot_bytes
from ...waveform.pilots import SlotFormat
from ...waveform.profile import MAX_CFO_HZ, Profile
from ...waveform.timing import is_doubly_spread, long_reach, slot_timing
from ...waveform.transforms import idfzt
from ..conditions import Conditions
from ..schedule import Marks
from .spread_header import SpreadHeaderReader
from .survey import Extent, Surveyor

# Narrowband interference removal may need this many OFDM symbols of input after a burst has ended.
LOOKAHEAD_SYMBOLS = 4
# The pulse blanker measures the power in this many intervals of each frame.
_INTERVALS_PER_FRAME = 32
# The blanker's normal threshold tolerates a pilot whose power is up to this multiple of the mean.
_PLAIN_CREST = 2.2
# The prefixes centre the offset on the strongest path, which may leave others at twice the design
# Doppler. Up to this design Doppler, in spacings, two terms of the basis expansion can hold those.
_SLOW_SPACINGS = 0.12
# Above this Doppler shift, in spacings, the peak of a fade can rise as suddenly as a pulse does.
_SUDDEN_FADES = 0.15
# The blanker's threshold of 5 times the median is then raised by this factor. Rayleigh fading
# exceeds x times its median with a probability of 2^-x, which is 3e-5 for x = 15.
_FADE_CREST = 3.0
# The timing tracker uses enough frames to see this many subcarriers: a whole slot of 14 x 48.
_TRACKING_CARRIERS = 672


class Synchronizer:
    """Finds the bursts in a stream of samples from one or two antennas, and extracts the slots."""

    def __init__(self, profile: Profile, antennas: int = 1, surveys: bool = True) -> None:
        """Without `surveys`, it does not report a channel beyond the profile's limits."""
        self._profile = profile
        self._samples = 0
        self._filter_lead = filter_lead(profile)
        self._antennas = antennas
        self._surveyor = Surveyor(profile) if surveys else None
        size = profile.carriers
        unpack = functools.lru_cache(maxsize=256)(
            functools.partial(unpack_header, carriers=size, frames_per_slot=profile.frames_per_slot)
        )
        self._unpack = unpack

        def shape_of(packed: bytes) -> tuple[int, int, list[int], Array, float] | None:
            """Give the kernel the fields of a BurstShape, or None if the header is invalid."""
            try:
                header: Header = unpack(packed)
                frames = plan_of(header).frames
            except InputError:
                return None
            symbols = head_symbols(profile, header.version, header.mcs)
            return symbols, frames, *_tracking(profile, header.slot_format)

        format1_grid = head_grid(profile, FIRST_VERSION)
        longest_grid = head_grid(profile, profile.burst_format, mcs=0)
        lengths = sorted(
            {head_symbols(profile, profile.burst_format, mcs) for mcs in range(MAX_MCS + 1)}
        )
        tracking_frames, tracking_pilots, crest = _tracking(profile, profile.slot_format)
        self._kernel = _kernels.BurstSynchronizer(
            fft_size=profile.fft_size,
            head_prefix=min(profile.prefix_lengths),
            prefixes=profile.prefix_lengths,
            backoff=slot_timing(profile).backoff,
            max_delay=profile.max_delay_s * profile.sample_rate_hz,
            max_offset=min((MAX_CFO_HZ + profile.max_doppler_hz) / profile.spacing_hz, size / 4),
            head_pilots=format1_grid.pilots,
            head_signs=format1_grid.signs,
            tracking_frames=tracking_frames,
            tracking_pilots=tracking_pilots,
            version=FIRST_VERSION,
            layout=layout_digest(profile.slot_format),
            slot_bytes=slot_bytes(profile),
            check_bytes=CHECK_BYTES,
            format2=_kernels.Format2(lengths, longest_grid.pilots, longest_grid.signs, shape_of),
            crest=crest,
            longest_delay=round(long_reach(profile).max_delay_s * profile.sample_rate_hz, 6),
            long_backoff=slot_timing(long_reach(profile)).backoff,
            antennas=antennas,
            spread=_spread_heads(profile, antennas, [len(format1_grid.pilots), *lengths]),
        )

    def __call__(self, streams: Sequence[Array], out: Array) -> tuple[int, int, Marks]:
        """Process the next samples, and write the finished slots into `out`.

        Each slot has the shape `(antennas, F, fft_size)`, and is scaled for an unnormalised FFT.
        Returns the number of samples consumed from each stream, the number of slots written, and
        the marks that give the starts of bursts and the impairments found in those slots.
        """
        second = streams[1] if len(streams) > 1 else streams[0][:0]
        consumed, slots, starts, impairments = self._kernel.process(streams[0], second, out)
        self._samples += consumed
        profile = self._profile
        spacing_hz = profile.spacing_hz
        bursts = {}
        for slot, sample, mcs, length, slot_count, offset, format2_header in starts:
            cfo_hz = offset * spacing_hz
            if format2_header:
                # The emission filter makes a format-2 burst begin before its first cyclic prefix.
                header = self._unpack(format2_header)
                bursts[slot] = Burst.stated_by(header, cfo_hz, sample - self._filter_lead)
            else:
                bursts[slot] = Burst(mcs, length, slot_count, cfo_hz, sample)
        conditions = {}
        for row, *numbers, carrier_noise, blanked in impairments:
            echo, level, frequency, width, pulse, drift, nulled, noise = numbers
            conditions[row] = Conditions(
                long_echo_s=echo / profile.sample_rate_hz,
                level=level,
                frequency_hz=frequency * spacing_hz,
                width_hz=width * spacing_hz,
                pulse_level=pulse,
                drift_hz=drift * spacing_hz,
                nulled=nulled,
                noise=noise / profile.fft_size,
                carrier_noise=carrier_noise,
                blanked=blanked.reshape(profile.frames_per_slot, -1),
            )
        extent = Extent()
        if self._surveyor:
            heard = [stream[:consumed] for stream in streams]
            self._surveyor.feed(heard, list(bursts.values()), self._filter_lead)
            extent = self._surveyor.extent
        if any(extent):
            for row in range(0, slots * self._antennas, self._antennas):
                conditions[row] = conditions.get(row, Conditions())._replace(
                    needs_delay_s=extent.delay_s, needs_doppler_hz=extent.doppler_hz
                )
        return consumed, slots, Marks(bursts, conditions)

    def stats(self) -> dict[str, int]:
        return {
            "samples": self._samples,
            "bursts_detected": self._kernel.bursts_detected,
            "headers_failed": self._kernel.headers_failed,
        }


def _spread_heads(profile: Profile, antennas: int, lengths: list[int]) -> Any:
    """Return the kernel's settings for a doubly spread profile, and None for any other."""
    if not is_doubly_spread(profile):
        return None
    reader = SpreadHeaderReader(profile, antennas)
    reader.prepare(lengths)
    symbols = head_numerology(profile)
    return _kernels.SpreadHeads(
        fft_size=symbols.fft_size,
        carriers=symbols.carriers,
        max_doppler=profile.max_doppler_hz / symbols.spacing_hz,
        prefixes_show_offset=profile.max_doppler_hz <= _SLOW_SPACINGS * profile.spacing_hz,
        read=reader,
    )


@functools.lru_cache(maxsize=16)
def _tracking(profile: Profile, slot_format: SlotFormat) -> tuple[list[int], Array, float]:
    """Return the frames used for timing tracking, their pilots' subcarriers, and the pilot's crest.

    The frames are spread evenly over the slot. The crest is the power during the pilot's pulse
    over the mean power. The pulse blanker needs it so as not to mistake the pilot for interference.
    """
    layout = slot_layout(slot_format)
    wanted = max(math.ceil(_TRACKING_CARRIERS / layout.pilots[0].size), 2)
    if is_doubly_spread(profile):
        # Doppler moves most of a pilot's energy out of the correlation, so every frame is needed.
        wanted = layout.shape[0]
    parts = np.array_split(layout.pilot_frames, min(wanted, len(layout.pilot_frames)))
    frames = [int(part[len(part) // 2]) for part in parts]
    # The power of each delay bin is averaged over the blanker's measuring interval.
    by_bin = (power(layout.pilots[0]) + layout.is_data[0]).mean(axis=1)
    run = min(max(layout.pilots[0].size // _INTERVALS_PER_FRAME, 1), len(by_bin))
    crest = np.convolve(by_bin, np.ones(run) / run).max() / by_bin.mean()
    if is_doubly_spread(profile) and profile.max_doppler_hz > _SUDDEN_FADES * profile.spacing_hz:
        crest *= _FADE_CREST
    return frames, idfzt(layout.pilots[frames]), float(crest) if crest > _PLAIN_CREST else 1.0
