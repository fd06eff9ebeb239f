"""Runs two receivers into one dashboard off screen, and prints what its widgets show as JSON.

It is a program of its own, so that Qt is never loaded into the process of the other tests. Its
argument is a JSON list with each receiver's profile, paths, SNR and tones.
"""

import json
import sys
import time

import numpy as np
import pmt
from gnuradio import gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing.taps import ArraySource
from PyQt5 import QtCore, QtWidgets

BURSTS = 6
PERIOD_S = 0.008
PACKET_BYTES = 2000
SNAPSHOT_INTERVAL_S = 1.0  # This is the longest that a receiver waits between two snapshots.
LOST = 2  # This burst's payload is replaced by noise.


def stream(profile, paths, snr_db, tones):
    """Returns evenly spaced bursts after the channel: the first, the middle ones and the last."""
    period = round(PERIOD_S * profile.sample_rate_hz)
    bursts = []
    for index in range(BURSTS):
        text = f"<b>packet {index}</b>".ljust(PACKET_BYTES).encode()
        burst = zakotfs.modulate_burst([text.replace(b"  ", b". ")], profile, mcs=4, block=index)
        if index == LOST:
            np.random.default_rng(0).shuffle(burst[len(burst) // 3 :])
        bursts.append(np.pad(burst, (period - len(burst), 0)))
    channel = zakotfs.Channel(
        profile.sample_rate_hz,
        profile.bandwidth_hz,
        paths=paths,
        snr_db=snr_db,
        tones=tones,
        signal_power=float(np.mean(abs(burst) ** 2)),
    )
    samples = channel(np.pad(np.concatenate(bursts), (0, period)))
    return np.split(samples, [period + period // 8, (BURSTS - 1) * period + period // 8])


def shown(panel):
    view = panel.map.plot.plotItem.vb
    image = panel.map.image
    row, column = np.unravel_index(image.image.argmax(), image.image.shape)
    brightest = image.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    return {
        "title": panel.title.text(),
        "status": panel.status.text(),
        "marks": np.transpose(panel.map.marks.getData()).tolist(),
        "brightest": [brightest.x(), brightest.y()],
        "limits": [[float(min(each)), float(max(each))] for each in panel.map.limits.getData()],
        "ranges": [view.viewRange()]
        + [card.plot.plotItem.vb.viewRange() for card in panel.readouts],
        "table": [column.text().split("\n") for column in panel.paths.columns],
        "offset": panel.paths.offset.text(),
        "readouts": [card.value.text() for card in panel.readouts],
        "history": [card.curve.getData()[1].tolist() for card in panel.readouts],
        "symbols": np.transpose(panel.constellation.points.getData()).tolist(),
        "findings": panel.findings.text(),
        "packets": [line.text() for line in panel.packets],
    }


def main():
    application = QtWidgets.QApplication([])
    board = zakotfs.dashboard(["First", "<i>Second</i>"], show_packets=True)
    # The clock stands still, so that nothing shown depends on the speed of the computer.
    for feed in board._feeds:
        feed._clock = lambda: 0.0
    widget = board.widget()
    graph = gr.top_block()
    sources = []
    streams = []
    for suffix, case in zip(("", "2"), json.loads(sys.argv[1]), strict=True):
        profile = zakotfs.load_profile(case.pop("profile"))
        # The source does not finish, like a radio that is silent after the last burst.
        source = ArraySource()
        streams.append(stream(profile, **case))
        sources.append(source)
        receiver = zakotfs.receiver(profile)
        graph.connect(source, receiver)
        graph.msg_connect(receiver, "monitor", board, f"monitor{suffix}")
        graph.msg_connect(receiver, "out", board, f"packets{suffix}")
    graph.start()
    for port in ("monitor", "packets"):
        board.to_basic_block()._post(pmt.intern(port), pmt.intern("nonsense"))
    # Qt handles no events yet, so the receivers must get through while the window is frozen.
    # The first burst comes by itself, as the rates count from its end. So does the last one, which
    # then gives the snapshot.
    for part, good in enumerate([1, BURSTS - 2, BURSTS - 1]):
        for source, parts in zip(sources, streams, strict=True):
            source.push(parts[part], timeout_s=1)
        while not all(has_received(feed.view(), good) for feed in board._feeds):
            time.sleep(0.02)
        time.sleep(SNAPSHOT_INTERVAL_S)
    for source in sources:
        source.finish()
    graph.wait()
    widget.resize(1240, 620)
    widget.show()
    while not all(panel.map.image.image is not None for panel in widget.panels):
        application.processEvents()
        time.sleep(0.02)
    application.processEvents()
    least = widget.minimumSizeHint()
    panels = [shown(panel) for panel in widget.panels]
    print(json.dumps({"panels": panels, "least_size": [least.width(), least.height()]}), flush=True)


def has_received(view, good):
    return f"{good} good" in view.status and len(view.packets) >= min(good, 4)


if __name__ == "__main__":
    main()
