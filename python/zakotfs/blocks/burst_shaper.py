"""The last block of the transmit chain, which turns slots of OFDM symbols into bursts."""

from collections import deque

import numpy as np
import pmt
from gnuradio import gr

from ..arrays import Array
from ..waveform.burst import Burst
from ..waveform.encoder import uncoded_burst
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ..waveform.shaper import BurstShaper
from ._plumbing import tags
from ._plumbing.base import Block, Port, batch_slots
from ._plumbing.in_flight import InFlight
from ._plumbing.output_backlog import OutputBacklog
from ._plumbing.stall_watch import StallWatch


class burst_shaper(Block):
    """Turns the output of the stock cyclic prefixer into bursts.

    It puts the preamble and header before each burst's slots, applies the profile's window, sets
    the level, and adds the tags that a radio sink needs. A slot that no `burst` tag covers is taken
    to hold your own symbols, and becomes a burst by itself.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param gap_s: Seconds of zeros after each burst. None gives a quarter of an OFDM symbol.
    :param lead_s: Seconds of zeros before each burst.
    :param low_papr: Whether to reduce the crest factor as far as the MCS allows, and scale each
        burst to just under full scale. That raises the mean power by up to 10 dB.

    Example::

        shaper = zakotfs.burst_shaper("narrow-15k", gap_s=1e-3)
        graph.connect(prefixer, shaper, sink)
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        gap_s: float | None = None,
        lead_s: float = 0.0,
        low_papr: bool = False,
    ) -> None:
        profile = load_profile(profile)
        self._profile = profile
        self._shaper = BurstShaper(profile, gap_s, lead_s, low_papr)
        self._slot_samples = profile.slot_samples
        slot = Port(np.complex64, profile.slot_samples)
        super().__init__([slot], [slot], batch_slots(profile) // 2)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # These are the samples around the slots that are still to be written, in order.
        self._pending: deque[Array] = deque()
        self._slots_left = 0
        self._max_output = self.max_noutput_items()
        self._backlog = OutputBacklog(self.gateway)
        self.in_flight: InFlight | None = None
        self._watch = StallWatch(self, "transmit", profile.carriers)
        self._lead = np.zeros(self._shaper.lead, np.complex64)
        self._gap = np.zeros(self._shaper.gap, np.complex64)

    def start(self) -> bool:
        self._pending.clear()
        self._slots_left = 0
        self._backlog.start()
        if self.in_flight:
            self.in_flight.forget_ends()
        if not self.stock_neighbours:
            self._watch.start()
        return super().start()

    def stop(self) -> bool:
        self._watch.stop()
        if self.in_flight:
            self.in_flight.confirm_read(self._backlog.read_so_far())
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._pending else self._slot_samples]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._watch.is_fed = True
        size = self._slot_samples
        out = outputs[0][: self._max_output]
        available = min(len(inputs[0]), len(out)) // size
        starts = tags.find_bursts(self, self._profile, available, size)
        slot = 0
        written = self._write_pending(out, 0)
        while slot < available and not self._pending and len(out) - written >= size:
            # The burst is already open if its preamble and header filled the last call's output.
            if slot in starts and self._slots_left != starts[slot].slots:
                self._open(starts[slot], written)
            elif self._slots_left:
                stop = min([available, *(start for start in starts if start > slot)])
                count = min(stop - slot, self._slots_left, (len(out) - written) // size)
                samples = inputs[0][slot * size : (slot + count) * size]
                written += len(self._shaper.slots(samples, out[written : written + len(samples)]))
                slot += count
                self._slots_left -= count
                if not self._slots_left:
                    self._close(written)
            else:
                self._open(uncoded_burst(self._profile), written)
            written = self._write_pending(out, written)
        self.gateway.consume(0, slot * size)
        return written

    def _open(self, burst: Burst, written: int) -> None:
        """Tags the start of a burst, and queues its lead-in, preamble and header."""
        shaper = self._shaper
        add_tag = self.gateway.add_item_tag
        first = self.gateway.nitems_written(0) + written
        samples = shaper.burst_samples(burst)
        add_tag(0, first, tags.START_OF_BURST, pmt.PMT_T)
        add_tag(0, first, tags.PACKET_LENGTH, pmt.from_long(shaper.lead + samples + shaper.gap))
        add_tag(0, first, tags.SIGNAL_POWER, pmt.from_double(shaper.level(burst).signal_power))
        add_tag(0, first + shaper.lead, tags.BURST_SAMPLES, pmt.from_long(samples))
        if self.in_flight:
            self.in_flight.confirm_read(self._backlog.surely_read())
            self.in_flight.add_shaped(first + shaper.lead + samples)
        self._pending.extend([self._lead, shaper.head(burst)])
        self._slots_left = burst.slots

    def _close(self, written: int) -> None:
        """Queues the tail of the window and the gap, and tags the burst's last sample."""
        self._pending.extend([self._shaper.tail(), self._gap])
        end = self.gateway.nitems_written(0) + written + sum(map(len, self._pending))
        self.gateway.add_item_tag(0, end - 1, tags.END_OF_BURST, pmt.PMT_T)

    def _write_pending(self, out: Array, written: int) -> int:
        """Writes as many queued samples as fit after `written`, and returns the new count."""
        while self._pending:
            piece = self._pending.popleft()
            count = min(len(piece), len(out) - written)
            out[written : written + count] = piece[:count]
            written += count
            if count < len(piece):
                self._pending.appendleft(piece[count:])
                break
        return written
