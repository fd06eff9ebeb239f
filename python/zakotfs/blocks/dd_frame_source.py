from ..arrays import Array
from ..errors import InputError
from ..receive.schedule import Schedule
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port, batch_slots
from ._plumbing.slot_ports import SlotPorts
from ._plumbing.tags import add_slot_lengths, find_marks, state_grid


class dd_frame_source(Block):
    """QAM symbols to delay-Doppler frames with their pilots, and a `slot_len` tag on each slot."""

    def __init__(self, profile: ProfileLike = DEFAULT_PROFILE) -> None:
        self._profile = profile = load_profile(profile)
        frames = SlotPorts(profile).frames
        symbols = Port(frames.dtype, slot_layout(profile.slot_format).symbols)
        super().__init__([symbols], [frames], batch_slots(profile))
        self._schedule = Schedule(profile)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        symbols, frames = self.whole_units(inputs, outputs)
        for run in self._schedule(find_marks(self, self._profile, *symbols.shape), len(symbols)):
            layout = slot_layout(run.slot_format.whole)
            if layout.symbols != symbols.shape[1]:
                raise InputError(f"the encoder before it has other pilots than {self._profile}")
            layout.assemble(symbols[run.rows], frames[run.rows])
        add_slot_lengths(self, *frames.shape)
        state_grid(self, (self._profile.delay_bins, self._profile.doppler_bins))
        return self.advance(len(frames))
