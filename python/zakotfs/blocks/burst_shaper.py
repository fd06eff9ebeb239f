import mmap
import time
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
from ._plumbing.stall_watch import StallWatch

_SETTLE_S = 0.005  # for the next block to end the call that it is in
_PAGE_SAMPLES = mmap.ALLOCATIONGRANULARITY // gr.sizeof_gr_complex  # a buffer is whole pages


class burst_shaper(Block):
    """The stock prefixer's slots to bursts: preamble, header, level, silence and radio tags.

    `lead_s` of zeros go before each burst and `gap_s` after it; None is a quarter of a symbol.
    A slot that no `burst` tag covers holds a user's own symbols, and becomes a burst by itself.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        gap_s: float | None = None,
        lead_s: float = 0.0,
    ) -> None:
        self._profile = profile = load_profile(profile)
        self._shaper = BurstShaper(profile, gap_s, lead_s)
        self._slot_samples = profile.slot_samples
        slot = Port(np.complex64, profile.slot_samples)
        super().__init__([slot], [slot], batch_slots(profile) // 2)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._pending: deque[Array] = deque()
        self._slots_left = 0
        self._capacity = 0  # of the output buffer
        # GNU Radio sets an unset max_noutput_items to the size of each new buffer, which `start`
        # needs to know. So `general_work` keeps to the limit by itself.
        self._most = self.max_noutput_items()
        self.unset_max_noutput_items()
        self.in_flight: InFlight | None = None
        self._watch = StallWatch(self, "transmit", profile.carriers)
        self._lead, self._gap = (
            np.zeros(n, np.complex64) for n in (self._shaper.lead, self._shaper.gap)
        )

    def start(self) -> bool:
        self._pending.clear()
        self._slots_left = 0
        if self.is_set_max_noutput_items():  # else it has kept its buffer
            self._capacity = -(-self.max_noutput_items() // _PAGE_SAMPLES) * _PAGE_SAMPLES
            self.unset_max_noutput_items()
        if self.in_flight:
            self.in_flight.forget_ends()
        if not self.stock_neighbours:
            self._watch.start()
        return super().start()

    def stop(self) -> bool:
        self._watch.stop()
        if self.in_flight:
            time.sleep(_SETTLE_S)
            # The performance counters are the only view of a buffer that GNU Radio gives.
            detail = self.gateway.detail()
            for _ in range(2):  # the first round only sets them up
                detail.start_perf_counters()
                detail.stop_perf_counters(1, 1)
            unread = round(detail.pc_output_buffers_full(0) * self._capacity) - 1
            self.in_flight.taken(self.gateway.nitems_written(0) - unread)
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._pending else self._slot_samples]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        size, out, self._watch.is_fed = self._slot_samples, outputs[0][: self._most], True
        available = min(len(inputs[0]), len(out)) // size
        starts = tags.find_bursts(self, self._profile, available, size)
        slot, made = 0, self._drain(out, 0)
        while slot < available and not self._pending and len(out) - made >= size:
            # A burst is open but unstarted when its head filled the last call's output.
            if slot in starts and self._slots_left != starts[slot].slots:
                self._open(starts[slot], made)
            elif self._slots_left:
                stop = min([available, *(start for start in starts if start > slot)])
                count = min(stop - slot, self._slots_left, (len(out) - made) // size)
                samples = inputs[0][slot * size : (slot + count) * size]
                made += len(self._shaper.slots(samples, out[made : made + len(samples)]))
                slot += count
                self._slots_left -= count
                if not self._slots_left:
                    self._close(made)
            else:
                self._open(uncoded_burst(self._profile), made)
            made = self._drain(out, made)
        self.gateway.consume(0, slot * size)
        return made

    def _open(self, burst: Burst, made: int) -> None:
        shaper, add = self._shaper, self.gateway.add_item_tag
        first = self.gateway.nitems_written(0) + made
        samples = shaper.burst_samples(burst)
        add(0, first, tags.START_OF_BURST, pmt.PMT_T)
        add(0, first, tags.PACKET_LENGTH, pmt.from_long(shaper.lead + samples + shaper.gap))
        add(0, first, tags.SIGNAL_POWER, pmt.from_double(shaper.level(burst).signal_power))
        add(0, first + shaper.lead, tags.BURST_SAMPLES, pmt.from_long(samples))
        if self.in_flight:
            self.in_flight.taken(self.gateway.nitems_written(0) - self._capacity)
            self.in_flight.shaped(first + shaper.lead + samples)
        self._pending += self._lead, shaper.head(burst)
        self._slots_left = burst.slots

    def _close(self, made: int) -> None:
        self._pending += self._shaper.tail(), self._gap
        end = self.gateway.nitems_written(0) + made + sum(map(len, self._pending))
        self.gateway.add_item_tag(0, end - 1, tags.END_OF_BURST, pmt.PMT_T)

    def _drain(self, out: Array, made: int) -> int:
        while self._pending:
            piece = self._pending.popleft()
            count = min(len(piece), len(out) - made)
            out[made : made + count] = piece[:count]
            made += count
            if count < len(piece):
                self._pending.appendleft(piece[count:])
                break
        return made
