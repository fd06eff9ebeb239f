"""The base class of our Python blocks. It sizes their buffers and handles their errors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ... import _kernels
from ...arrays import Array
from ...waveform.profile import Profile
from . import lifetime

# These return values of `general_work` are defined in GNU Radio's block.h.
WORK_DONE = -1
WORK_CALLED_PRODUCE = -2

# A call into a Python block costs about 130 us, so each call should handle many grid points.
# This many complex values take 2 MB. The number is a compromise, and is not derived.
_BATCH_POINTS = 250_000
_MIN_BATCH_SLOTS = 4
_USUAL_FRAMES_PER_SLOT = 14
_MAX_PROFILE_FRAME_POINTS = 4096  # Larger frames come only from users' own grids.
# An output buffer holds one batch that is being written, one being read, and one that waits.
BUFFERED_BATCHES = 3

_Views = list[tuple[np.dtype[Any], int]]  # Each port has its type and its width.


def batch_slots(profile: Profile) -> int:
    """Returns the largest number of slots that a block handles in one call."""
    return max(_MIN_BATCH_SLOTS, _BATCH_POINTS // (profile.frames_per_slot * profile.carriers))


def frames_batch(points: int) -> int:
    """Returns the same limit in frames, for blocks that know the frame size but have no profile."""
    if points > _MAX_PROFILE_FRAME_POINTS:
        return 2
    return max(_MIN_BATCH_SLOTS * _USUAL_FRAMES_PER_SLOT, math.ceil(_BATCH_POINTS / points))


class Port(NamedTuple):
    """A stream port. Its stream moves in units, such as slots, of `items` items each.

    An item is a vector of `width` values. Only a block's last inputs may be optional.
    """

    dtype: type
    items: int = 1
    width: int = 1
    is_optional: bool = False


class Block(gr.basic_block):
    """A block that works on whole units of its ports.

    `general_work` is called when each input holds at least one unit and the outputs have room for
    `batch` units. It receives flat arrays. These requirements also make GNU Radio size the buffers
    on both sides of the block, so that users do not have to.

    An exception in `general_work` ends the flowgraph, is logged, and is kept in `error`.
    """

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], batch: int = 1) -> None:
        super().__init__(type(self).__name__, _signature(inputs), _signature(outputs))
        lifetime.register(self)
        self.error: Exception | None = None
        self._logs_error = True
        self.is_running = False
        # The stock blocks that share a hierarchical block with this one. See `start`.
        self.stock_neighbours: Sequence[Any] = ()
        self._inputs = inputs
        self._outputs = outputs
        self._input_views: _Views = [(np.dtype(port.dtype), port.width) for port in inputs]
        self._output_views: _Views = [(np.dtype(port.dtype), port.width) for port in outputs]
        self._needed = [port.items for port in inputs]
        if outputs:
            room = batch * max(port.items for port in outputs)
            self.set_output_multiple(room)
            self.set_max_noutput_items(room)
            for index in range(len(outputs)):
                self.set_min_output_buffer(index, BUFFERED_BATCHES * room)
        if inputs and outputs:
            self.set_relative_rate(outputs[0].items, inputs[0].items)
        elif inputs:
            # GNU Radio calls a sink once the waiting items times the relative rate reach 1.
            self.set_relative_rate(1, max(max(self._needed) - 1, 1))

    def to_basic_block(self) -> Any:
        lifetime.attach(self)
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        # GNU Radio 3.10.5 stores each buffer's size as its maximum, and at the next start it
        # ignores the minimum of any block that has a maximum. Clearing the maximum prevents that.
        for index in range(len(self._outputs)):
            self.set_max_output_buffer(index, -1)
        for block in self.stock_neighbours:
            block.set_max_output_buffer(0, -1)
        self.is_running = True
        lifetime.set_running(self, True)
        return True

    def stop(self) -> bool:
        self.is_running = False
        lifetime.set_running(self, False)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._needed[:ninputs]

    def handle_general_work(self, room: int, counts: list[int], inputs: Any, outputs: Any) -> int:
        # This overrides GNU Radio's method, which spends over 100 us a call wrapping the buffers.
        view = _kernels.buffer_view
        connected = zip(inputs, counts, self._input_views, strict=False)
        offered = zip(outputs, self._output_views, strict=True)
        try:
            return self.general_work(
                [view(buffer, dtype, count * width) for buffer, count, (dtype, width) in connected],
                [view(buffer, dtype, room * width) for buffer, (dtype, width) in offered],
            )
        except Exception as error:
            self.fail(error)
            return WORK_DONE

    def fail(self, error: Exception) -> None:
        """Logs the error that stops this block, and keeps it in `error`."""
        self.error = error
        if self._logs_error:
            self.logger.error(f"stopped by {type(error).__name__}: {error}")

    def leave_error_to_caller(self) -> None:
        """Keeps an error out of the log, for a caller that reports `error` itself."""
        self._logs_error = False

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        raise NotImplementedError

    def whole_units(self, inputs: list[Array], outputs: list[Array]) -> list[Array]:
        """Returns every stream with the shape `(units, values)`, cut to the shortest of them."""
        sizes = [port.items * port.width for port in (*self._inputs, *self._outputs)]
        streams = list(zip(inputs + outputs, sizes, strict=True))
        units = min(len(stream) // size for stream, size in streams)
        return [stream[: units * size].reshape(units, size) for stream, size in streams]

    def advance(self, units: int) -> int:
        """Consumes and produces `units` on every port. Return the result from `general_work`."""
        consumed = [units * port.items for port in self._inputs]
        produced = [units * port.items for port in self._outputs]
        return self.advance_items(consumed, produced)

    def advance_items(self, consumed: Sequence[int], produced: Sequence[int]) -> int:
        """Works like `advance`, but takes a number of items for each port."""
        gateway = self.gateway
        for index, items in enumerate(consumed):
            gateway.consume(index, items)
        if len(set(produced)) < 2:
            return produced[0] if produced else 0
        for index, items in enumerate(produced):
            gateway.produce(index, items)
        return WORK_CALLED_PRODUCE

    def post_to_self(self, port: Any, message: Any) -> None:
        """Queues a message on one of this block's own inputs, which also wakes its thread."""
        self.gateway._post(port, message)

    def finish_messages(self) -> None:
        """Ends a block that has no streams. The blocks that take its messages then end too."""
        self.post_to_self(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def is_subscribed(self, port: Any) -> bool:
        """Returns whether any block is connected to this message output."""
        return not pmt.is_null(self.gateway.message_subscribers(port))


def _signature(ports: Sequence[Port]) -> Any:
    types = [np.dtype((port.dtype, port.width)) if port.width > 1 else port.dtype for port in ports]
    required = [port for port in ports if not port.is_optional]
    return gr.py_io_signature(len(required), len(ports), types)
