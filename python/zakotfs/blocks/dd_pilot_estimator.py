"""The channel estimator of the receive chain, as a separate block."""

from gnuradio import gr

from ..arrays import Array
from ..receive.schedule import Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver, check_antennas
from ..receive.statistics import row_size
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, batch_slots
from ._plumbing.frame_input import frames_from_stream, frames_to_stream
from ._plumbing.slot_ports import SlotPorts, fill_rows
from ._plumbing.tags import check_grid, find_marks

_FRAMES_OUTPUT = 2


class dd_pilot_estimator(Block):
    """Estimates each slot's channel and noise from its pilots.

    The input is the received delay-Doppler frames. Output 0 is the channel, and output 1 holds the
    slot's statistics, such as its noise power.

    With two antennas the block also cancels an interferer that reaches both of them, which changes
    the second antenna's frames. Output 2 then carries the frames for the blocks that follow.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param receiver: "slot" and "turbo" use LMMSE over the whole slot. "paper" uses each frame's
        point pilot alone. A `CustomReceiver` brings your own estimator.
    :param antennas: The number of receive antennas, 1 or 2, as given to `burst_sync`.

    Example::

        estimator = zakotfs.dd_pilot_estimator("narrow-15k")
        graph.connect(postprocessor, estimator, (equalizer, 1))
        graph.connect((estimator, 1), (equalizer, 2))
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        antennas: int = 1,
    ) -> None:
        profile = load_profile(profile)
        self._profile = profile
        self._antennas = check_antennas(antennas)
        self._receiver = SlotReceiver(profile, receiver, self._antennas).prepare()
        self._schedule = Schedule(profile, antennas=self._antennas)
        ports = SlotPorts(profile, self._antennas)
        outputs = [ports.channel, ports.stats]
        if self._antennas > 1:
            outputs.append(ports.frames)
        super().__init__([ports.frames], outputs, batch_slots(profile))
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        received, channel, statistics, *cleaned = self.whole_units(inputs, outputs)
        profile = self._profile
        check_grid(self, (profile.delay_bins, profile.doppler_bins))
        slots, slot_items = received.shape
        marks = find_marks(self, profile, slots, slot_items, self._antennas)
        for run in self._schedule(marks, slots):
            frames = frames_from_stream(profile, run.slot_format, received[run.rows])
            estimate, measured = self._receiver.analyse(run, frames)
            # A row ends with each frame's noise. The equalizer needs it after any cancellation.
            measured[..., -frames.shape[2] :] = estimate.frame_noise
            gains = channel[run.rows].reshape(-1, profile.frames_per_slot)
            fill_rows(gains, estimate.channel.reshape(len(gains), -1))
            rows = statistics[run.rows].reshape(-1, row_size(profile))
            fill_rows(rows, measured.reshape(len(rows), -1))
            if cleaned:
                frames_to_stream(profile, frames, cleaned[0][run.rows])
        if cleaned:
            self._copy_tags(received.size)
        return self.advance(slots)

    def _copy_tags(self, items: int) -> None:
        """Copies the tags of the next `items` of the input to the output of frames."""
        gateway = self.gateway
        first = gateway.nitems_read(0)
        shift = gateway.nitems_written(_FRAMES_OUTPUT) - first
        for tag in gateway.get_tags_in_range(0, first, first + items):
            gateway.add_item_tag(_FRAMES_OUTPUT, tag.offset + shift, tag.key, tag.value)
