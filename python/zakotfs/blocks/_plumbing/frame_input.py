"""Received frames from a stream, as the receiver's stages take them."""

from ...arrays import Array
from ...waveform.pilots import SlotFormat
from ...waveform.profile import Profile
from ...waveform.transforms import dfzt, idfzt


def stated_frames(profile: Profile, slot_format: SlotFormat, rows: Array) -> Array:
    """`(slots, 1, F, M, N)` on the grid that a header states, from whole slots on the profile's."""
    frames = rows.reshape(len(rows), 1, *profile.slot_format.shape)[:, :, : slot_format.shape[0]]
    if slot_format.delay_bins == profile.delay_bins:
        return frames.copy()
    return dfzt(idfzt(frames), slot_format.delay_bins)
