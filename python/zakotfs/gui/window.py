"""The program that shows the dashboard for a command. remote.py starts it and feeds it.

It writes the name of Qt's platform to standard output once the window is open. It then reads
pickled views from standard input, and ends when that closes or the user closes the window.
"""

import os
import pickle
import sys
import threading
from typing import Any

from .feed import View
from .style import QtCore, QtWidgets
from .widget import Dashboard

_SIZE = QtCore.QSize(1200, 760)


def _log(kind: Any, context: Any, text: str | None) -> None:
    """Prints Qt's messages. After a fatal one, such as a missing display, Qt would dump core."""
    print(text, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)


class _Views:
    """Keeps the latest of the views that arrive on standard input."""

    def __init__(self) -> None:
        self._latest = View()
        threading.Thread(target=self._read, daemon=True).start()

    def __call__(self) -> View:
        return self._latest

    def _read(self) -> None:
        try:
            while True:
                self._latest = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            os._exit(0)


def main(title: str, has_packets: bool) -> None:
    QtCore.qInstallMessageHandler(_log)
    application = QtWidgets.QApplication(["zakotfs"])
    window = Dashboard([_Views()], [title], has_packets=has_packets)
    window.setWindowTitle(title)
    window.resize(_SIZE.boundedTo(window.screen().availableSize()))
    window.show()
    print(application.platformName(), flush=True)
    # A normal exit would wait for standard input's lock, which the reading thread holds.
    os._exit(application.exec())
