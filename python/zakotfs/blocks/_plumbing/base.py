"""What all our Python blocks share: lifetime, buffers, whole units and errors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ... import _kernels
from ...arrays import Array
from ...waveform.profile import Profile
from .lifetime import keep_alive

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2
_BATCH_POINTS = 250_000


def batch_slots(profile: Profile) -> int:
    """The most slots in one call: enough to hide a call's cost, few enough for modest buffers."""
    return max(4, _BATCH_POINTS // (profile.frames_per_slot * profile.carriers))


class Port(NamedTuple):
    """A stream that moves in units of `items` items, each of `width` values."""

    dtype: type
    items: int = 1
    width: int = 1


class Block(gr.basic_block):
    """Calls `general_work` when each input holds a unit and the outputs have room for `batch`.

    That also makes GNU Radio size the buffers on both sides, so users need not. The arrays are
    flat. An exception ends the flowgraph, is logged, and is kept in `error`.
    """

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], batch: int = 1) -> None:
        signatures = (
            [np.dtype((port.dtype, port.width)) if port.width > 1 else port.dtype for port in ports]
            for ports in (inputs, outputs)
        )
        super().__init__(type(self).__name__, *signatures)
        keep_alive(self, "gateway")
        self.error: Exception | None = None
        self.is_running = False
        self.stock_neighbours: Sequence[Any] = ()  # whose buffers `start` is to mend too
        self._inputs, self._outputs = inputs, outputs
        self._views: Any = [
            [(np.dtype(p.dtype), p.width) for p in ports] for ports in (inputs, outputs)
        ]
        self._needed = [port.items for port in inputs]
        if outputs:
            room = batch * max(port.items for port in outputs)
            self.set_output_multiple(room)
            self.set_max_noutput_items(room)
            for index in range(len(outputs)):
                self.set_min_output_buffer(index, 3 * room)
        if inputs and outputs:
            self.set_relative_rate(outputs[0].items, inputs[0].items)
        elif inputs:
            # A sink is called once its inputs times this rate reach 1.
            self.set_relative_rate(1, max(max(self._needed) - 1, 1))

    def start(self) -> bool:
        # GNU Radio 3.10.5 makes a buffer's size its maximum, and so ignores the minimum next time.
        for index in range(len(self._outputs)):
            self.set_max_output_buffer(index, -1)
        for block in self.stock_neighbours:
            block.set_max_output_buffer(0, -1)
        self.is_running = True
        return True

    def stop(self) -> bool:
        self.is_running = False
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._needed

    def handle_general_work(self, room: int, counts: list[int], inputs: Any, outputs: Any) -> int:
        # GNU Radio's own version spends over 100 us a call wrapping the buffers.
        view, (in_views, out_views) = _kernels.buffer_view, self._views
        try:
            return self.general_work(
                [view(b, t, n * w) for b, n, (t, w) in zip(inputs, counts, in_views, strict=True)],
                [view(b, t, room * w) for b, (t, w) in zip(outputs, out_views, strict=True)],
            )
        except Exception as error:
            self.fail(error)
            return WORK_DONE

    def fail(self, error: Exception) -> None:
        self.error = error
        self.logger.error(f"stopped by {type(error).__name__}: {error}")

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        raise NotImplementedError

    def whole_units(self, inputs: list[Array], outputs: list[Array]) -> list[Array]:
        """Every stream as `(units, values)`, for as many units as all of them hold."""
        streams = inputs + outputs
        sizes = [port.items * port.width for port in (*self._inputs, *self._outputs)]
        units = min(len(stream) // size for stream, size in zip(streams, sizes, strict=True))
        return [
            s[: units * size].reshape(units, size) for s, size in zip(streams, sizes, strict=True)
        ]

    def advance(self, units: int) -> int:
        """Consumes and produces `units` on every port. Return this from `general_work`."""
        taken, made = ([units * p.items for p in ports] for ports in (self._inputs, self._outputs))
        return self.advance_items(taken, made)

    def advance_items(self, taken: Sequence[int], made: Sequence[int]) -> int:
        """The same, with a count of items for each port."""
        gateway = self.gateway
        for index, items in enumerate(taken):
            gateway.consume(index, items)
        if len(set(made)) < 2:
            return made[0] if made else 0
        for index, items in enumerate(made):
            gateway.produce(index, items)
        return WORK_CALLED_PRODUCE

    def finish_messages(self) -> None:
        """Ends a block without streams, and in turn those that its messages go to."""
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self.to_basic_block()._post(pmt.intern("system"), done)

    def is_subscribed(self, port: Any) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(port))


def frames_batch(points: int) -> int:
    """`batch_slots` in frames, for blocks that know the frame but not the profile."""
    return max(4 * 14, math.ceil(_BATCH_POINTS / points)) if points <= 4096 else 2
