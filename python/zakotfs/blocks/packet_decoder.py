"""The decoder of the receive chain, as a separate block."""

from ..arrays import Array
from ..receive.decode.packet_decoder import PacketDecoder
from ..receive.schedule import Run, Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SoftSlots, check_antennas
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.frame_input import frames_from_stream
from ._plumbing.packet_sink import OnPacket, PacketSink, block_pacer
from ._plumbing.retry import RetryingReceiver
from ._plumbing.slot_ports import SlotPorts, SymbolInput

# A failed CRC makes the decoder estimate the channel of a whole run of slots, so runs are short.
_MAX_RUN_SLOTS = 16


class packet_decoder(PacketSink):
    """Decodes equalized symbols, and sends each packet whose CRCs pass as a PDU on `out`.

    Inputs 0 and 1 are the symbols and variances from `dd_equalizer`, and input 2 is the statistics
    from `dd_pilot_estimator`. Input 3 takes the same frames as the equalizer. With it, a code word
    that fails its CRC is equalized and decoded again, just as in the `receiver` block. The "turbo"
    receiver needs that input, and for the others it is optional.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param receiver: "slot", "turbo", "paper" or a `CustomReceiver`, as given to the estimator.
    :param live: Skips turbo passes when they would make the block fall behind a radio.
    :param on_packet: Called as `on_packet(data, metadata)` for each packet, in this block's thread.
    :param antennas: The number of receive antennas, 1 or 2.

    Example::

        decoder = zakotfs.packet_decoder("narrow-15k", "turbo", on_packet=print)
        graph.connect((equalizer, 0), (decoder, 0))
        graph.connect((equalizer, 1), (decoder, 1))
        graph.connect((estimator, 1), (decoder, 2))
        graph.connect(postprocessor, (decoder, 3))
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        live: bool = False,
        on_packet: OnPacket | None = None,
        antennas: int = 1,
    ) -> None:
        profile = load_profile(profile)
        self._antennas = check_antennas(antennas)
        is_turbo = receiver == "turbo"
        stages = RetryingReceiver(profile, receiver, self._antennas)
        if is_turbo:
            stages.prepare()
        ports = SlotPorts(profile, self._antennas)
        frames = ports.frames._replace(is_optional=not is_turbo)
        decoder = PacketDecoder(stages, is_turbo, block_pacer(profile, live))
        super().__init__(
            profile, [ports.symbols, ports.variance, ports.stats, frames], decoder, on_packet
        )
        # A slot may have very few symbols, so the statistics decide when this block is called.
        self.set_relative_rate(1, ports.stats.items - 1)
        self._schedule = Schedule(profile, _MAX_RUN_SLOTS, self._antennas)
        self._symbol_input = SymbolInput(self, profile, self._antennas)
        # The number of symbols in the next slot is unknown until its tags have been seen.
        self._awaited_symbols = 1
        self._slot_items = [ports.stats.items, frames.items]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._awaited_symbols, self._awaited_symbols, *self._slot_items][:ninputs]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        symbols, variance, *others = inputs
        sized = list(zip(others, self._slot_items, strict=False))
        max_slots = min(len(stream) // size for stream, size in sized)
        marks, slots = self._symbol_input(min(len(symbols), len(variance)), max_slots)
        self._awaited_symbols = 1 if slots else self._symbol_input.next_slot_symbols
        by_slot = [stream[: slots * size].reshape(slots, size) for stream, size in sized]
        self._decoder.pacer.update(slots, slots, marks.starts)
        consumed = 0
        for run in self._schedule(marks, slots):
            end = consumed + (run.stop - run.start) * slot_layout(run.slot_format.whole).symbols
            soft = self._soft_slots(run, symbols[consumed:end], variance[consumed:end], *by_slot)
            self._advance_clock(run)
            self._deliver(self._decoder(soft))
            consumed = end
        return self.advance_items([consumed, consumed, *(rows.size for rows in by_slot)], [])

    def _soft_slots(
        self,
        run: Run,
        symbols: Array,
        variance: Array,
        statistics: Array,
        received: Array | None = None,
    ) -> SoftSlots:
        """Copies a run out of GNU Radio's buffers, because a code word may span later slots too."""
        slots = run.stop - run.start
        used = slot_layout(run.slot_format).symbols
        soft = SoftSlots(
            run,
            symbols.reshape(slots, -1)[:, :used].copy(),
            variance.reshape(slots, -1)[:, :used].copy(),
            statistics[run.rows].reshape(slots, self._antennas, -1).copy(),
        )
        if received is not None:
            soft.frames = frames_from_stream(self._profile, run.slot_format, received[run.rows])
        return soft
