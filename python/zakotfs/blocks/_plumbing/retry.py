"""Lets `packet_decoder` make the same attempts at a code word as the `receiver` block makes.

The `receiver` block first decodes a quick solution of the equalizer. If a CRC fails, it refines the
solution and decodes again, up to the full MMSE solution. `turbo` then goes on with its passes.

`dd_equalizer` cannot know whether a CRC will fail, so it gives one solution for each slot. When
that fails, the decoder runs the slot's received frames through the receiver's own stages.
"""

import dataclasses

import numpy as np

from ...receive.schedule import Run, Segment
from ...receive.slot_receiver import SlotReceiver, SoftSlots

# This value in `SoftSlots.is_short` marks a slot that still has the solution of `dd_equalizer`.
_FROM_STREAM = 255


class RetryingReceiver(SlotReceiver):
    """The receiver's stages, for slots whose first solution arrived in a stream."""

    def finish(self, soft: SoftSlots, row: int) -> bool:
        if soft.frames is None:
            return False
        if soft.is_short is None:
            soft.estimate = self.estimate(soft.run, soft.frames)
            soft.is_short = np.full(len(soft.frames), _FROM_STREAM, np.uint8)
        if soft.is_short[row] != _FROM_STREAM:
            return super().finish(soft, row)
        assert soft.estimate
        rows = slice(row, row + 1)
        run = _with_burst(soft.run, row)
        first = self.first_try(run, soft.frames[rows], soft.estimate[rows], soft.statistics[rows])
        soft.symbols[rows] = first.symbols
        soft.variance[rows] = first.variance
        soft.is_short[rows] = first.is_short
        return True


def _with_burst(run: Run, row: int) -> Run:
    """Returns one slot as a run that keeps its burst, whose MCS sets the equalizer's target."""
    slots = [
        Segment(burst, first + index, 1)
        for burst, first, count in run.segments
        for index in range(count)
    ]
    return dataclasses.replace(run.only(row), segments=[slots[row]])
