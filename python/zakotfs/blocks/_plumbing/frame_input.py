"""Converts received frames between a stream's layout and the layout of the receiver's stages.

A stream always carries F frames for each slot and antenna, on the profile's M x N grid. A burst's
header may state another grid with the same number of carriers, and its last slot may be shorter.
"""

from ...arrays import Array
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.transforms import dfzt, idfzt


def frames_from_stream(profile: Profile, slot_format: SlotFormat, rows: Array) -> Array:
    """Returns a new array `(slots, antennas, frames, M, N)` in `slot_format`.

    `rows` has one row of the stream for each slot.
    """
    frames = rows.reshape(len(rows), -1, *profile.slot_format.shape)[:, :, : slot_format.shape[0]]
    if slot_format.delay_bins == profile.delay_bins:
        return frames.copy()
    return dfzt(idfzt(frames), slot_format.delay_bins)


def frames_to_stream(profile: Profile, frames: Array, rows: Array) -> None:
    """Writes `frames` into `rows`, which undoes `frames_from_stream`."""
    if frames.shape[-2] != profile.delay_bins:
        frames = dfzt(idfzt(frames), profile.delay_bins)
    slots = rows.reshape(len(rows), -1, *profile.slot_format.shape)
    slots[:, :, : frames.shape[2]] = frames
    slots[:, :, frames.shape[2] :] = 0
