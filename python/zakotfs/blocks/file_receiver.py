import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..output import check_output
from ..transfer.file_collector import FileCollector
from ._plumbing.pdus import pdu_bytes
from ._plumbing.taps import MessageSink


class file_receiver(MessageSink):
    """Saves the file in the PDUs on `in` once it is whole, or what came of it when stopped."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        check_output(Path(path))
        super().__init__(self._on_pdu)
        self._collector = FileCollector(Path(path))
        self.complete = False

    def stop(self) -> bool:
        self.flush()
        if not self.complete and (file := self._collector.best):
            self._save(f"{file.bytes_received:,} of {file.size:,} bytes, zeros in the gaps")
        return True

    def _on_pdu(self, message: Any) -> None:
        if self.complete:
            return
        try:
            self._collector.add(pdu_bytes(message))
        except InputError as error:
            self.logger.warn(f"ignored a message: {error}")
        except OSError as error:
            self.fail(error)
        if (file := self._collector.best) and file.complete:
            self._save(f"all {file.size:,} bytes intact")
            self.complete = True

    def _save(self, outcome: str) -> None:
        try:
            self.logger.info(f"saved {self._collector.save()}: {outcome}")
        except OSError as error:
            self.fail(error)
