"""The body of the hierarchical blocks."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from .lifetime import keep_alive


class Chain(gr.hier_block2):
    """`parts` in a row, with the first one's inputs and the last one's outputs."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        parts: list[Any],
        ports_in: Sequence[str] = (),
        ports_out: Sequence[str] = (),
    ) -> None:
        size = np.dtype(np.complex64).itemsize
        signatures = (gr.io_signature(n, n, size if n else 0) for n in (inputs, outputs))
        super().__init__(type(self).__name__, *signatures)
        self._parts = parts
        for index in range(inputs):
            self.connect((self, index), (parts[0], index))
        self.connect(*parts, *[self] * outputs)
        for port in ports_in:
            self.message_port_register_hier_in(port)
        for port in ports_out:
            self.message_port_register_hier_out(port)
        self._messages = [(self, port, parts[0], port) for port in ports_in]
        self._messages += [(parts[-1], port, self, port) for port in ports_out]
        for edge in self._messages:
            self.msg_connect(*edge)
        keep_alive(self, "_impl")

    def __del__(self) -> None:
        """The C++ side owns itself through its connections, and so would keep its parts."""
        if "_messages" in vars(self):
            self.disconnect_all()
            for edge in self._messages:
                # It removes the edge, and then fails to find the port of a hierarchical block.
                with contextlib.suppress(RuntimeError):
                    self.msg_disconnect(*edge)

    @property
    def error(self) -> Exception | None:
        """What stopped one of the blocks inside, if anything did."""
        errors = (vars(part).get("error") for part in self._parts if hasattr(part, "gateway"))
        return next((error for error in errors if error), None)
