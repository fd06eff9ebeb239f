"""The base class of the hierarchical blocks, `transmitter` and `receiver`."""

import contextlib
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from .base import Block
from .lifetime import AttachedHierBlock, register


class Chain(AttachedHierBlock):
    """Connects `parts` in a row, and exposes the first one's inputs and the last one's outputs.

    `inputs` and `outputs` count complex streams. `ports_in` and `ports_out` name message ports.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        parts: list[Any],
        ports_in: Sequence[str] = (),
        ports_out: Sequence[str] = (),
    ) -> None:
        super().__init__(type(self).__name__, _signature(inputs), _signature(outputs))
        register(self)
        self._parts = parts
        for index in range(inputs):
            self.connect((self, index), (parts[0], index))
        self.connect(*parts)
        for index in range(outputs):
            self.connect((parts[-1], index), (self, index))
        for port in ports_in:
            self.message_port_register_hier_in(port)
        for port in ports_out:
            self.message_port_register_hier_out(port)
        self._message_edges = [(self, port, parts[0], port) for port in ports_in]
        self._message_edges += [(parts[-1], port, self, port) for port in ports_out]
        for edge in self._message_edges:
            self.msg_connect(*edge)

    def __del__(self) -> None:
        """Disconnects the parts, so that their buffers are freed.

        A hierarchical block's connections to its own ports form a reference cycle in C++.
        """
        if "_message_edges" not in vars(self):
            return
        self.disconnect_all()
        for edge in self._message_edges:
            # GNU Radio removes the edge, and then raises because the port is a hierarchical one.
            with contextlib.suppress(RuntimeError):
                self.msg_disconnect(*edge)

    def leave_error_to_caller(self) -> None:
        """Keeps an error out of the log, for a caller that reports `error` itself."""
        for part in self._parts:
            if isinstance(part, Block):
                part.leave_error_to_caller()

    @property
    def error(self) -> Exception | None:
        """The exception that stopped one of the blocks inside, or None."""
        errors = (part.error for part in self._parts if isinstance(part, Block))
        return next((error for error in errors if error), None)


def _signature(streams: int) -> Any:
    return gr.io_signature(streams, streams, gr.sizeof_gr_complex if streams else 0)
