"""A command's dashboard, which runs in a process of its own.

So its drawing never takes Python's interpreter lock from the receiver, and neither a frozen window
nor a lost display can stop the command. This module does not import Qt.
"""

import contextlib
import os
import pickle
import select
import subprocess
import sys
import tempfile
import threading

from ..errors import InputError
from .feed import Feed

# The window redraws at most this often.
_SEND_INTERVAL_S = 0.2
# The window usually opens within two seconds. This allows for a slow computer that is busy.
_OPEN_S = 60.0
# With these platforms of Qt's, nobody can see the window or close it.
_UNSEEN_PLATFORMS = ("offscreen", "minimal")
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
# The window's process finds the package where this one did, whatever the current folder holds.
_PROGRAM = """\
import sys
sys.path[:] = sys.argv[3:]
from gnuradio.zakotfs.gui.window import main
main(sys.argv[1], sys.argv[2] == "True")
"""


def check_display() -> None:
    """Raises InputError if the environment names no display."""
    if not any(os.environ.get(name) for name in _DISPLAY_VARIABLES):
        raise InputError(
            "--gui needs a display, and neither DISPLAY nor WAYLAND_DISPLAY is set. Run this on a "
            "desktop, or log in with `ssh -X`, or leave out --gui"
        )


class RemoteWindow:
    """Opens a window that shows `feed`, or raises InputError with the cause. Call `close` last."""

    def __init__(self, title: str, has_packets: bool = False) -> None:
        check_display()
        self.feed = Feed()
        self._closing = threading.Event()
        with tempfile.TemporaryFile() as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, title, str(has_packets), *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                # Ctrl-C is for the command, which then closes the window.
                start_new_session=True,
            )
            self._sender = threading.Thread(target=self._send, daemon=True)
            self._sender.start()
            try:
                self._platform = self._await_platform()
                if not self._platform:
                    log.seek(0)
                    cause = _cause(log.read().decode(errors="replace"))
                    raise InputError(f"--gui cannot open its window: {cause}")
            except BaseException:
                self.close()
                raise

    @property
    def is_on_screen(self) -> bool:
        """Whether the window is still open, where a user can see it."""
        return self._process.poll() is None and self._platform not in _UNSEEN_PLATFORMS

    def wait(self) -> None:
        """Waits until the user closes the window."""
        self._process.wait()

    def close(self) -> None:
        self._closing.set()
        self._process.kill()
        self._process.wait()
        self._sender.join()

    def _await_platform(self) -> str:
        assert self._process.stdout
        with self._process.stdout as pipe:
            is_ready = select.select([pipe], [], [], _OPEN_S)[0]
            return pipe.readline().decode().strip() if is_ready else ""

    def _send(self) -> None:
        """Only this thread waits when the window does not read."""
        assert self._process.stdin
        sent = None
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            while not self._closing.wait(_SEND_INTERVAL_S):
                view = self.feed.view()
                if view is not sent:
                    pipe.write(pickle.dumps(view))
                    pipe.flush()
                    sent = view


def _cause(log: str) -> str:
    """Returns the line of the window's log that says why it did not open."""
    lines = log.strip().splitlines()
    if not lines:
        return f"it did not appear within {_OPEN_S:g} s"
    for module, package in (("PyQt5", "python3-pyqt5"), ("pyqtgraph", "python3-pyqtgraph")):
        if f"No module named '{module}'" in log:
            return f"{module} is missing. Run: sudo apt-get install {package}"
    if "Traceback" in log:
        return lines[-1]
    return next((line for line in lines if "could not" in line.lower()), lines[0])
