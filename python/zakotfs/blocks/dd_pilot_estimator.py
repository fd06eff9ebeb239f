from gnuradio import gr

from ..arrays import Array
from ..receive.schedule import Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver
from ..receive.statistics import measure
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, batch_slots
from ._plumbing.frame_input import stated_frames
from ._plumbing.slot_ports import SlotPorts, fill_rows
from ._plumbing.tags import check_grid, find_marks


class dd_pilot_estimator(Block):
    """Received frames to each slot's channel (output 0) and its statistics (output 1)."""

    def __init__(
        self, profile: ProfileLike = DEFAULT_PROFILE, receiver: Receiver = DEFAULT_RECEIVER
    ) -> None:
        profile = load_profile(profile)
        self._receiver = SlotReceiver(profile, receiver).prepare()
        self._schedule = Schedule(profile)
        ports = SlotPorts(profile)
        super().__init__([ports.frames], [ports.channel, ports.stats], batch_slots(profile))
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        received, channel, rows = self.whole_units(inputs, outputs)
        profile = self._receiver.profile
        check_grid(self, (profile.delay_bins, profile.doppler_bins))
        for run in self._schedule(find_marks(self, profile, *received.shape), len(received)):
            frames = stated_frames(profile, run.slot_format, received[run.rows])
            estimate = self._receiver.estimate(run, frames)
            gains = channel[run.rows].reshape(-1, profile.frames_per_slot)
            fill_rows(gains, estimate.channel.reshape(len(gains), -1))
            fill_rows(rows[run.rows], measure(frames, estimate)[:, 0])
        return self.advance(len(received))
