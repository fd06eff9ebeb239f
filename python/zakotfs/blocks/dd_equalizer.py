"""The equalizer of the receive chain, as a separate block."""

from gnuradio import gr

from ..arrays import Array, as_complex64
from ..receive.estimate.interface import Estimate
from ..receive.schedule import Run, Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver, check_antennas
from ..receive.statistics import stated_estimate
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, batch_slots
from ._plumbing.frame_input import frames_from_stream
from ._plumbing.monitoring import MONITOR, OnSnapshot, SnapshotPublisher
from ._plumbing.slot_ports import SlotPorts, fill_rows
from ._plumbing.tags import add_burst, add_conditions, find_marks


class dd_equalizer(Block):
    """Equalizes delay-Doppler frames by MMSE, taking inter-carrier interference into account.

    The inputs are the received frames, and the channel and statistics from `dd_pilot_estimator`.
    The outputs are the unbiased data symbols and the error variance of each.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param on_snapshot: Called up to ten times a second with one slot's equalized symbols and
        delay-Doppler map. The same goes to the `monitor` port.
    :param receiver: A `CustomReceiver` replaces the equalizer with your own.
    :param exact: Always computes the full MMSE solution, as uncoded BER and EVM need. Otherwise
        the iterations stop once a slot is good enough for its MCS.
    :param antennas: The number of receive antennas, 1 or 2. With 2, take the frames from the
        estimator's output 2.

    Example::

        equalizer = zakotfs.dd_equalizer("narrow-15k", exact=True)
        graph.connect(postprocessor, (equalizer, 0))
        graph.connect((estimator, 0), (equalizer, 1))
        graph.connect((estimator, 1), (equalizer, 2))
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        on_snapshot: OnSnapshot | None = None,
        receiver: Receiver = DEFAULT_RECEIVER,
        exact: bool = False,
        antennas: int = 1,
    ) -> None:
        profile = load_profile(profile)
        self._profile = profile
        self._antennas = check_antennas(antennas)
        self._receiver = SlotReceiver(profile, receiver, self._antennas)
        if exact:
            self._receiver.may_stop = False
        self._schedule = Schedule(profile, antennas=self._antennas)
        ports = SlotPorts(profile, self._antennas)
        inputs = [ports.frames, ports.channel, ports.stats]
        super().__init__(inputs, [ports.symbols, ports.variance], batch_slots(profile))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(MONITOR)
        self._snapshots = SnapshotPublisher(self, self._receiver, on_snapshot)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        received, channel, statistics, *_ = self.whole_units(inputs, outputs)
        slots, slot_items = received.shape
        marks = find_marks(self, self._profile, slots, slot_items, self._antennas)
        written = 0
        for run in self._schedule(marks, slots):
            frames = frames_from_stream(self._profile, run.slot_format, received[run.rows])
            estimate = self._estimate(channel[run.rows], statistics[run.rows], frames.shape[2])
            equalized = self._receiver.equalize(run, frames, estimate)
            slot_symbols = slot_layout(run.slot_format.whole).symbols
            end = written + len(frames) * slot_symbols
            for out, values in zip(outputs, equalized, strict=True):
                fill_rows(out[written:end].reshape(-1, slot_symbols), values)
            self._add_tags(run, self.gateway.nitems_written(0) + written, slot_symbols)
            self._snapshots.offer(run, frames, estimate)
            written = end
        consumed = [received.size, channel.size, statistics.size]
        return self.advance_items(consumed, [written, written])

    def _estimate(self, channel: Array, statistics: Array, frames: int) -> Estimate:
        """Rebuilds the estimator's result from its two streams, for slots of so many `frames`."""
        rows = len(channel) * self._antennas
        gains = channel.reshape(rows, -1, self._profile.carriers, self._profile.frames_per_slot)
        estimate = stated_estimate(as_complex64(gains[..., :frames]), statistics.reshape(rows, -1))
        return estimate.by_antenna(self._antennas)

    def _add_tags(self, run: Run, offset: int, slot_symbols: int) -> None:
        for row, conditions in run.conditions.items():
            slot, antenna = divmod(row, self._antennas)
            add_conditions(self, offset + slot * slot_symbols + antenna, conditions)
        for burst, first, slots in run.segments:
            if burst and first == 0:
                add_burst(self, offset, burst)
            offset += slots * slot_symbols
