"""GNU Radio's own OFDM blocks, set up for a profile. All payload passes through them."""

from typing import Any

from gnuradio import digital, fft

from ...waveform.profile import Profile
from ...waveform.timing import carrier_indices
from .tags import SLOT_LENGTH_KEY

# A buffer of this many samples takes about 1 MB, so it stays in the CPU's cache.
_BUFFER_SAMPLES = 120_000
# GNU Radio offers a block at most half of its buffer, so two slots are the least that works.
# Twice that lets the writer and the reader work at the same time.
_MIN_BUFFER_SLOTS = 4


def modulator_blocks(profile: Profile) -> list[Any]:
    """Returns the carrier allocator, the inverse FFT and the cyclic prefixer."""
    size = profile.fft_size
    allocator = digital.ofdm_carrier_allocator_cvc(
        size, _occupied(profile), [[]], [[]], [], SLOT_LENGTH_KEY, False
    )
    # The allocator clears all the space that it is offered in a call, but fills only one slot.
    allocator.set_max_noutput_items(profile.frames_per_slot)
    inverse = fft.fft_vcc(size, False, [], False)
    prefixer = digital.ofdm_cyclic_prefixer(size, list(profile.prefix_lengths), 0, SLOT_LENGTH_KEY)
    allocator.set_min_output_buffer(0, _buffer_frames(profile))
    inverse.set_min_output_buffer(0, _buffer_frames(profile))
    return [allocator, inverse, prefixer]


def demodulator_blocks(profile: Profile) -> list[Any]:
    """Returns the FFT and the serializer."""
    size = profile.fft_size
    forward = fft.fft_vcc(size, True, [], False)
    serializer = digital.ofdm_serializer_vcc(
        size, _occupied(profile), SLOT_LENGTH_KEY, "", 0, "", False
    )
    forward.set_min_output_buffer(0, _buffer_frames(profile))
    serializer.set_min_output_buffer(0, _buffer_frames(profile) * profile.carriers)
    return [forward, serializer]


def _occupied(profile: Profile) -> list[list[int]]:
    return [carrier_indices(profile).tolist()]


def _buffer_frames(profile: Profile) -> int:
    """Returns a buffer's size in frames. With a large FFT, the default cannot hold one slot."""
    slots = max(_MIN_BUFFER_SLOTS, _BUFFER_SAMPLES // profile.slot_samples)
    return slots * profile.frames_per_slot
