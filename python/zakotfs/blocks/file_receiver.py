"""The block that saves a file from its PDUs."""

import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..output import check_output
from ..transfer.file_collector import FileCollector
from ._plumbing.pdus import pdu_bytes
from ._plumbing.taps import MessageSink


class file_receiver(MessageSink):
    """Reassembles a file from the PDUs on the port `in`, and saves it at `path` once it is whole.

    The attribute `complete` then becomes true. If the flowgraph stops earlier, the part that has
    arrived is saved, with zeros in the gaps.

    Example::

        receiver = zakotfs.receiver("narrow-15k")
        saver = zakotfs.file_receiver("received.txt")
        graph.msg_connect(receiver, "out", saver, "in")
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        check_output(Path(path))
        super().__init__(self._on_pdu)
        self._collector = FileCollector(Path(path))
        self.complete = False

    def stop(self) -> bool:
        self.flush()
        file = self._collector.best
        if file and not self.complete:
            self._save(f"{file.bytes_received:,} of {file.size:,} bytes, zeros in the gaps")
            if file.repair_obstacle:
                self.logger.warn(f"repair packets could fill gaps, but {file.repair_obstacle}")
        return super().stop()

    def _on_pdu(self, message: Any) -> None:
        if self.complete:
            return
        try:
            self._collector.add(pdu_bytes(message))
        except InputError as error:
            self.logger.warn(f"ignored a message: {error}")
        except OSError as error:
            self.fail(error)
        file = self._collector.best
        if file and file.complete:
            self._save(f"all {file.size:,} bytes intact")
            self.complete = True

    def _save(self, outcome: str) -> None:
        try:
            self.logger.info(f"saved {self._collector.save()}: {outcome}")
        except OSError as error:
            self.fail(error)
