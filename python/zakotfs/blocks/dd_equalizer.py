from gnuradio import gr

from ..arrays import Array, as_complex64
from ..receive.schedule import Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver
from ..receive.statistics import stated_estimate
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, batch_slots
from ._plumbing.frame_input import stated_frames
from ._plumbing.monitoring import MONITOR, OnSnapshot, Pictures
from ._plumbing.slot_ports import SlotPorts, fill_rows
from ._plumbing.tags import add_burst, add_conditions, find_marks


class dd_equalizer(Block):
    """Received frames, channel and statistics to unbiased symbols and their error variances.

    It stops early on a slot whose MCS has margin, unless `exact`, as uncoded figures need it.
    A few times a second a picture of a slot goes to `monitor` and to `on_snapshot`.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        on_snapshot: OnSnapshot | None = None,
        receiver: Receiver = DEFAULT_RECEIVER,
        exact: bool = False,
    ) -> None:
        profile = load_profile(profile)
        ports = SlotPorts(profile)
        inputs = [ports.frames, ports.channel, ports.stats]
        super().__init__(inputs, [ports.symbols, ports.variance], batch_slots(profile))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._receiver, self._schedule = SlotReceiver(profile, receiver), Schedule(profile)
        self._receiver.may_stop &= not exact
        self.message_port_register_out(MONITOR)
        self._pictures = Pictures(self, self._receiver, on_snapshot)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        received, channel, rows, *_ = self.whole_units(inputs, outputs)
        profile, made = self._receiver.profile, 0
        for run in self._schedule(find_marks(self, profile, *received.shape), len(received)):
            frames = stated_frames(profile, run.slot_format, received[run.rows])
            slots, count = len(frames), frames.shape[2]
            gains = channel[run.rows].reshape(slots, -1, profile.carriers, profile.frames_per_slot)
            estimate = stated_estimate(as_complex64(gains[..., :count]), rows[run.rows]).by_antenna(
                1
            )
            size = slot_layout(run.slot_format.whole).symbols
            for out, values in zip(
                outputs, self._receiver.equalize(run, frames, estimate), strict=True
            ):
                fill_rows(out[made : made + slots * size].reshape(slots, size), values)
            for slot, found in run.conditions.items():
                add_conditions(self, self.gateway.nitems_written(0) + made + slot * size, found)
            for burst, first, length in run.segments:
                if burst and first == 0:
                    add_burst(self, self.gateway.nitems_written(0) + made, burst)
                made += length * size
            self._pictures.offer(run, frames, estimate)
        return self.advance_items([received.size, channel.size, rows.size], [made, made])
