from ..arrays import Array
from ..receive.decode.packet_decoder import PacketDecoder
from ..receive.schedule import Schedule
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver, SoftSlots
from ..waveform.layout import slot_layout
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.frame_input import stated_frames
from ._plumbing.packet_sink import OnPacket, PacketSink, block_pacer
from ._plumbing.slot_ports import SlotPorts, SymbolInput


class packet_decoder(PacketSink):
    """Equalized symbols, their variances and the slots' statistics to PDUs on `out`.

    The `turbo` receiver takes the received frames as a fourth input. With `live` it skips passes
    rather than fall behind a radio. `on_packet(data, metadata)` is called in this block's thread.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        live: bool = False,
        on_packet: OnPacket | None = None,
    ) -> None:
        profile, turbo = load_profile(profile), receiver == "turbo"
        ports, stages = SlotPorts(profile), SlotReceiver(profile, receiver)
        inputs = [ports.symbols, ports.variance, ports.stats] + [ports.frames] * turbo
        decoder = PacketDecoder(
            stages.prepare() if turbo else stages, turbo, block_pacer(profile, live)
        )
        super().__init__(inputs, decoder, on_packet)
        self.set_relative_rate(1, ports.stats.items - 1)  # a slot may have few symbols
        self._profile, self._schedule = profile, Schedule(profile)
        self._symbols = SymbolInput(self, profile)
        self._awaited = 1  # symbols; a slot's count is not known before its tag
        self._row_items = [port.items for port in inputs[2:]]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._awaited] * 2 + self._row_items

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        sized = list(zip(inputs[2:], self._row_items, strict=True))
        most = min(len(stream) // size for stream, size in sized)
        marks, slots = self._symbols(min(map(len, inputs[:2])), most)
        self._awaited = 1 if slots else self._symbols.slot_symbols
        rows, *received = (stream[: slots * size].reshape(slots, size) for stream, size in sized)
        self._decoder.pacer.update(slots, slots, marks.starts)
        taken = 0
        for run in self._schedule(marks, slots):
            whole, used = (slot_layout(f).symbols for f in (run.slot_format.whole, run.slot_format))
            part = slice(taken, taken := taken + (run.stop - run.start) * whole)
            # Copies, as a span's slots wait for the rest of it.
            symbols, variance = (s[part].reshape(-1, whole)[:, :used].copy() for s in inputs[:2])
            soft = SoftSlots(run, symbols, variance, rows[run.rows, None])
            if received:
                soft.frames = stated_frames(self._profile, run.slot_format, received[0][run.rows])
            self._deliver(self._decoder(soft))
        return self.advance_items([taken] * 2 + [slots * size for size in self._row_items], [])
