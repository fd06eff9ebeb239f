"""GNU Radio's own OFDM blocks, set up for a profile. All payload passes through them."""

from typing import Any

from gnuradio import digital, fft

from ...waveform.profile import Profile
from ...waveform.timing import carrier_indices
from .tags import SLOT_LENGTH_KEY

_BUFFER_SAMPLES = 120_000  # between stock blocks: short enough to stay in cache


def modulator_blocks(profile: Profile) -> list[Any]:
    """Carrier allocator, inverse FFT and cyclic prefixer."""
    size = profile.fft_size
    allocator = digital.ofdm_carrier_allocator_cvc(
        size, _occupied(profile), [[]], [[]], [], SLOT_LENGTH_KEY, False
    )
    # It clears all the room that it is offered on each call, and fills one slot.
    allocator.set_max_noutput_items(profile.frames_per_slot)
    inverse = fft.fft_vcc(size, False, [], False)
    prefixer = digital.ofdm_cyclic_prefixer(size, list(profile.prefix_lengths), 0, SLOT_LENGTH_KEY)
    _hold_slots(profile, allocator, inverse)
    return [allocator, inverse, prefixer]


def demodulator_blocks(profile: Profile) -> list[Any]:
    """FFT and serializer."""
    size = profile.fft_size
    forward = fft.fft_vcc(size, True, [], False)
    serializer = digital.ofdm_serializer_vcc(
        size, _occupied(profile), SLOT_LENGTH_KEY, "", 0, "", False
    )
    _hold_slots(profile, forward)
    serializer.set_min_output_buffer(
        0, _buffer_slots(profile) * profile.frames_per_slot * profile.carriers
    )
    return [forward, serializer]


def _occupied(profile: Profile) -> list[list[int]]:
    return [carrier_indices(profile).tolist()]


def _buffer_slots(profile: Profile) -> int:
    return max(4, _BUFFER_SAMPLES // profile.slot_samples)


def _hold_slots(profile: Profile, *blocks: Any) -> None:
    """A default buffer cannot hold a slot of wide symbols, and the flowgraph would hang."""
    for block in blocks:
        block.set_min_output_buffer(0, _buffer_slots(profile) * profile.frames_per_slot)
