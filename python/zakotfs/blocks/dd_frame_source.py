"""The block that places symbols and pilots on the delay-Doppler grid."""

from ..arrays import Array
from ..errors import InputError
from ..receive.schedule import Schedule
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port, batch_slots
from ._plumbing.slot_ports import SlotPorts
from ._plumbing.tags import add_slot_lengths, find_marks, state_grid


class dd_frame_source(Block):
    """Places QAM symbols and pilots on the delay-Doppler grid, one slot at a time.

    It tags each slot with `slot_len`, the length key for the stock carrier allocator and cyclic
    prefixer. The symbols may come from `packet_encoder`, or be your own with a mean power of 1.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.

    Example::

        frames = zakotfs.dd_frame_source("narrow-15k")
        graph.connect(encoder, frames, zakotfs.idfzt_precoder(48, 1), allocator)
    """

    def __init__(self, profile: ProfileLike = DEFAULT_PROFILE) -> None:
        profile = load_profile(profile)
        self._profile = profile
        frames = SlotPorts(profile).frames
        symbols = Port(frames.dtype, slot_layout(profile.slot_format).symbols)
        super().__init__([symbols], [frames], batch_slots(profile))
        self._schedule = Schedule(profile)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        symbols, frames = self.whole_units(inputs, outputs)
        for run in self._schedule(find_marks(self, self._profile, *symbols.shape), len(symbols)):
            layout = slot_layout(run.slot_format.whole)
            if layout.symbols != symbols.shape[1]:
                raise InputError(
                    f"the encoder's profile has other pilots than this block's, {self._profile}"
                )
            layout.assemble(symbols[run.rows], frames[run.rows])
        add_slot_lengths(self, *frames.shape)
        state_grid(self, (self._profile.delay_bins, self._profile.doppler_bins))
        return self.advance(len(frames))
