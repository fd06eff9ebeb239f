"""Finds how much of a block's output the next block has not read yet.

GNU Radio 3.10 discards the contents of its buffers at `unlock()`, which is reported in
https://github.com/gnuradio/gnuradio/issues/6105. The transmitter sends the discarded bursts again,
and so must know which they were. Python has no call that gives a reader's position or a buffer's
size. This file holds the workaround: the block's "output buffer full" performance counter, which is
a fraction, times the size that GNU Radio asked for when it allocated the buffer.
"""

import math
import mmap
from typing import Any

from gnuradio import gr

# GNU Radio rounds a buffer up to whole pages of memory.
_PAGE_SAMPLES = mmap.ALLOCATIONGRANULARITY // gr.sizeof_gr_complex


class OutputBacklog:
    """Follows output 0 of a block with complex samples. `gateway` is the block's C++ side.

    GNU Radio sets an unset `max_noutput_items` to the size of each new buffer. This class keeps it
    unset, so the block must limit the size of its own calls.
    """

    def __init__(self, gateway: Any) -> None:
        self._gateway = gateway
        self._capacity = 0
        gateway.unset_max_noutput_items()

    def start(self) -> None:
        """Notes the size of a new buffer. After `unlock()` the old buffer is still in use."""
        gateway = self._gateway
        if gateway.is_set_max_noutput_items():
            self._capacity = math.ceil(gateway.max_noutput_items() / _PAGE_SAMPLES) * _PAGE_SAMPLES
            gateway.unset_max_noutput_items()

    def surely_read(self) -> int:
        """Returns a lower bound on the samples read: those that the buffer cannot still hold."""
        return int(self._gateway.nitems_written(0)) - self._capacity

    def read_so_far(self) -> int:
        """Returns the samples that the next block has read, apart from a call still under way."""
        detail = self._gateway.detail()
        detail.start_perf_counters()
        detail.stop_perf_counters(1, 1)
        # A circular buffer keeps one item free, and the counter includes that item.
        unread = round(detail.pc_output_buffers_full(0) * self._capacity) - 1
        return int(self._gateway.nitems_written(0) - unread)
