"""The block that sends a file as PDUs."""

import os
import threading
import time
from pathlib import Path

import pmt

from ..errors import InputError, check_integer, check_number
from ..transfer.file_packets import MAX_PACKET_SIZE, FilePackets, open_for_sending
from ..transfer.repair import MAX_SHARE
from ._plumbing.base import Block
from ._plumbing.pdus import make_pdu

_OUT = pmt.intern("out")


class file_sender(Block):
    """Sends the file at `path` as PDUs on the port `out`, in the format of `zakotfs tx`, and ends.

    GNU Radio's messages have no back-pressure, so the block paces itself at `rate_bps`. Keep that
    below the rate of the link. Each PDU holds `packet_size` bytes of the file.

    The file is sent `repeat` times. `repair` adds that share of RaptorQ repair packets, and makes
    the repetitions further repair packets instead of copies. It needs the raptorq package.

    Example::

        with open("note.txt", "w") as note:
            note.write("Hello")
        sender = zakotfs.file_sender("note.txt", rate_bps=400e3, repeat=2)
        transmitter = zakotfs.transmitter("narrow-15k", mcs=10)
        graph.msg_connect(sender, "out", transmitter, "in")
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
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        return super().stop()

    def _send(self, stopping: threading.Event) -> None:
        due_s = time.monotonic()
        try:
            with open_for_sending(self._path) as file:
                for packet in FilePackets(file, self._packet_size, self._repeat, self._repair):
                    if stopping.wait(due_s - time.monotonic()):
                        return
                    self.message_port_pub(_OUT, make_pdu(packet))
                    due_s += 8 * len(packet) / self._rate_bps
        except (InputError, OSError) as error:
            self.fail(error)
        self.finish_messages()
