import os
import threading
import time
from pathlib import Path

import pmt

from ..environment import explained_imports
from ..errors import InputError, check_integer, check_number
from ..transfer.file_packets import MAX_PACKET_SIZE, FilePackets, open_for_sending
from ..transfer.repair import MAX_SHARE
from ._plumbing.base import Block
from ._plumbing.pdus import make_pdu

_OUT = pmt.intern("out")


class file_sender(Block):
    """A file as PDUs on `out`, in the format of `zakotfs tx`, `repeat` times. Then it ends.

    Messages have no back-pressure, so it sends at `rate_bps`; keep that under the link's rate.
    `repair` adds that share of repair packets, and makes repeats new ones rather than copies.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        rate_bps: float = 400e3,
        packet_size: int = 1000,
        repeat: int = 1,
        repair: float | None = None,
    ) -> None:
        self._path = Path(path)
        if not self._path.is_file():
            raise InputError(f"there is no file {str(path)!r} to send")
        self._rate_bps = check_number("rate_bps", rate_bps, 1, 1e10)
        self._packet_size = check_integer("packet_size", packet_size, 1, MAX_PACKET_SIZE)
        self._repeat = check_integer("repeat", repeat, 1, 10**9)
        self._repair = None if repair is None else check_number("repair", repair, 0, MAX_SHARE)
        super().__init__([], [])
        self.message_port_register_out(_OUT)
        self._stopping = threading.Event()

    def start(self) -> bool:
        self._stopping = threading.Event()
        threading.Thread(target=self._send, args=(self._stopping,), daemon=True).start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        return True

    def _send(self, stopping: threading.Event) -> None:
        due_s = time.monotonic()
        try:
            with explained_imports(), open_for_sending(self._path) as file:
                for packet in FilePackets(file, self._packet_size, self._repeat, self._repair):
                    if stopping.wait(due_s - time.monotonic()):
                        return
                    self.message_port_pub(_OUT, make_pdu(packet))
                    due_s += 8 * len(packet) / self._rate_bps
        except (InputError, ImportError, OSError) as error:
            self.fail(error)
        self.finish_messages()
