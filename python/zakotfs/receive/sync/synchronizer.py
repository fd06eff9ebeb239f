"""Finds bursts in a stream of samples. burst_synchronizer.h has the algorithm."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from ...arrays import Array, power
from ...coding.mcs import MAX_MCS
from ...errors import InputError
from ...waveform.burst import Burst, plan_of
from ...waveform.emission import filter_lead
from ...waveform.head import FIRST_VERSION, head_grid, head_symbols, layout_digest
from ...waveform.header import VERSION, Header, unpack_header
from ...waveform.layout import slot_layout
from ...waveform.packet import CHECK_BYTES, slot_bytes
from ...waveform.pilots import SlotFormat
from ...waveform.profile import MAX_CFO_HZ, Profile
from ...waveform.timing import long_reach, slot_timing
from ...waveform.transforms import idfzt
from ..conditions import Conditions
from ..schedule import Marks

LOOKAHEAD_SYMBOLS = 4  # that removing narrowband interference may need after a burst
_RUNS_A_FRAME = 32
_PLAIN_CREST = 2.2  # up to here the blanker's own threshold allows for the pilot
_TRACKING_CARRIERS = 672  # timing takes as many frames as give this many: a slot at 48 carriers


class Synchronizer:
    def __init__(self, profile: Profile, antennas: int = 1) -> None:
        self._profile, size = profile, profile.carriers
        self._samples, self._lead = 0, filter_lead(profile)
        self._unpack = unpack = functools.lru_cache(maxsize=256)(
            functools.partial(unpack_header, carriers=size, frames_per_slot=profile.frames_per_slot)
        )

        def shape_of(packed: bytes) -> tuple[int, int, list[int], Array, float] | None:
            try:
                header: Header = unpack(packed)
                frames = plan_of(header).frames
            except InputError:
                return None
            return head_symbols(size, VERSION, header.mcs), frames, *_tracking(header.slot_format)

        first, longest = head_grid(size, FIRST_VERSION), head_grid(size, VERSION, mcs=0)
        lengths = sorted({head_symbols(size, VERSION, mcs) for mcs in range(MAX_MCS + 1)})
        tracking_frames, tracking_pilots, crest = _tracking(profile.slot_format)
        self._kernel = _kernels.BurstSynchronizer(
            fft_size=profile.fft_size,
            head_prefix=min(profile.prefix_lengths),
            prefixes=profile.prefix_lengths,
            backoff=slot_timing(profile).backoff,
            max_delay=profile.max_delay_s * profile.sample_rate_hz,
            max_offset=min((MAX_CFO_HZ + profile.max_doppler_hz) / profile.spacing_hz, size / 4),
            head_pilots=first.pilots,
            head_signs=first.signs,
            tracking_frames=tracking_frames,
            tracking_pilots=tracking_pilots,
            version=FIRST_VERSION,
            layout=layout_digest(profile.slot_format),
            slot_bytes=slot_bytes(profile),
            check_bytes=CHECK_BYTES,
            format2=_kernels.Format2(lengths, longest.pilots, longest.signs, shape_of),
            crest=crest,
            longest_delay=round(long_reach(profile).max_delay_s * profile.sample_rate_hz, 6),
            long_backoff=slot_timing(long_reach(profile)).backoff,
            antennas=antennas,
        )

    def __call__(self, streams: Sequence[Array], out: Array) -> tuple[int, int, Marks]:
        """Fills `out` with slots of `(antennas, F, fft_size)`, ready for an unnormalised FFT.

        Returns the samples taken of each stream, the slots written, and what is known of those.
        """
        second = streams[1] if len(streams) > 1 else streams[0][:0]
        consumed, slots, starts, found_in = self._kernel.process(streams[0], second, out)
        self._samples += consumed
        profile, bursts = self._profile, {}
        hz, frames = profile.spacing_hz, profile.frames_per_slot
        for slot, sample, mcs, length, count, offset, packed in starts:
            found = offset * hz, sample - (self._lead if packed else 0)
            bursts[slot] = (
                Burst.stated_by(self._unpack(packed), *found)
                if packed
                else Burst(mcs, length, count, *found)
            )
        conditions = {
            row: Conditions(
                echo / profile.sample_rate_hz,
                level,
                place * hz,
                width * hz,
                pulse,
                drift * hz,
                nulled,
                noise,
                blanked.reshape(frames, -1),
            )
            for row, echo, level, place, width, pulse, drift, nulled, noise, blanked in found_in
        }
        return consumed, slots, Marks(bursts, conditions)

    def stats(self) -> dict[str, int]:
        return {
            "samples": self._samples,
            "bursts_detected": self._kernel.bursts_detected,
            "headers_failed": self._kernel.headers_failed,
        }


@functools.lru_cache(maxsize=16)
def _tracking(slot_format: SlotFormat) -> tuple[list[int], Array, float]:
    """The frames that timing is tracked on, evenly spread; their pilots, and BurstShape's crest."""
    layout = slot_layout(slot_format)
    wanted = max(math.ceil(_TRACKING_CARRIERS / layout.pilots[0].size), 2)
    parts = np.array_split(layout.pilot_frames, min(wanted, len(layout.pilot_frames)))
    frames = [int(part[len(part) // 2]) for part in parts]
    # The power by delay bin, over the shortest run in which pulses are sought
    by_bin = (power(layout.pilots[0]) + layout.is_data[0]).mean(axis=1)
    run = min(max(layout.pilots[0].size // _RUNS_A_FRAME, 1), len(by_bin))
    crest = np.convolve(by_bin, np.ones(run) / run).max() / by_bin.mean()
    return frames, idfzt(layout.pilots[frames]), float(crest) if crest > _PLAIN_CREST else 1.0
