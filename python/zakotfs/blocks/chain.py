"""The body of the hierarchical blocks."""

from typing import Any

import numpy as np
from gnuradio import gr


class Chain(gr.hier_block2):
    def __init__(self, inputs: int, outputs: int, parts: list[Any]) -> None:
        size = np.dtype(np.complex64).itemsize
        signatures = (gr.io_signature(n, n, size if n else 0) for n in (inputs, outputs))
        super().__init__(type(self).__name__, *signatures)
        self._parts = parts

    @property
    def error(self) -> Exception | None:
        """What stopped one of the blocks inside, if anything did."""
        errors = (vars(part).get("error") for part in self._parts if hasattr(part, "gateway"))
        return next((error for error in errors if error), None)
