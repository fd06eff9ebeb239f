"""Measures the processor time that the dashboard takes, as a share of one core.

    python3 dashboard_cost.py [RECEIVERS [WIDTH HEIGHT [SECONDS]]]

Each receiver decodes 20 bursts a second, so it has a snapshot whenever one is due. The same
flowgraph runs twice, without and with the dashboard, and the difference is the dashboard's cost.
That includes the snapshots, the messages and the drawing, but not the display server.
"""

import sys
import time

import numpy as np
from gnuradio import gr, zakotfs
from PyQt5 import QtCore, QtWidgets

PROFILE = zakotfs.load_profile("narrow-15k")
BURST_INTERVAL_MS = 50
SETTLING_S = 2


def wait(seconds: float) -> None:
    loop = QtCore.QEventLoop()
    QtCore.QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def load(receivers: int, size: tuple[int, int] | None, seconds: float) -> float:
    """Returns the process's share of a core. With a `size`, a dashboard of that size is open."""
    graph = gr.top_block()
    board = zakotfs.dashboard(["Receiver"] * receivers)
    timer = QtCore.QTimer()
    packet = np.random.default_rng(0).bytes(500)
    for port in ("monitor", "monitor2")[:receivers]:
        sender = zakotfs.transmitter(PROFILE, burst_format=2)
        channel = zakotfs.channel(
            PROFILE.sample_rate_hz, paths=[(0, 0, 0.9), (2e-6, 2000, 0.4)], snr_db=25
        )
        receiver = zakotfs.receiver(PROFILE)
        graph.connect(sender, channel, receiver)
        timer.timeout.connect(lambda sender=sender: sender.send(packet))
        if size:
            graph.msg_connect(receiver, "monitor", board, port)
    if size:
        board.widget().resize(*size)
        board.widget().show()
    graph.start()
    timer.start(BURST_INTERVAL_MS)
    wait(SETTLING_S)
    cpu_s = time.process_time()
    wall_s = time.monotonic()
    wait(seconds)
    share = (time.process_time() - cpu_s) / (time.monotonic() - wall_s)
    timer.stop()
    graph.stop()
    graph.wait()
    return share


def main(receivers: int = 1, width: int = 1920, height: int = 1080, seconds: int = 20) -> None:
    without = load(receivers, None, seconds)
    total = load(receivers, (width, height), seconds)
    print(f"modem {without:.1%} of a core, dashboard {total - without:.1%}")


if __name__ == "__main__":
    application = QtWidgets.QApplication([])
    main(*map(int, sys.argv[1:]))
