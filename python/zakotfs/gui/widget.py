"""The dashboard's widget: a panel for each receiver, redrawn by a timer in Qt's thread."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ..receive.snapshot import Snapshot
from .feed import PACKETS_SHOWN, View
from .peaks import strongest_paths
from .plots import ConstellationCard, Extent, MapCard, PathsCard
from .readouts import QUANTITIES, ReadoutCard
from .style import STYLE_SHEET, Card, Line, Plot, QtCore, QtWidgets, label

# Numbers that change more often than this cannot be read.
_LEAST_INTERVAL_S = 0.2
# Redrawing waits longer if it would otherwise take more than this share of a core. The rest of a
# tenth is left for Qt's own work and for the receivers' snapshots.
_CPU_SHARE = 0.04
_MAX_INTERVAL_S = 2.0
_GAP = 8


class Panel(QtWidgets.QWidget):
    """All the cards of one receiver. `is_narrow` says that it shares the width with another."""

    def __init__(self, title: str, is_narrow: bool, has_readouts: bool, has_packets: bool) -> None:
        super().__init__()
        self.title = label("title", title)
        self.title.setVisible(bool(title))
        self.profile = Line("note")
        self.status = Line()
        self.status.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
        self.readouts = [ReadoutCard(each, is_narrow) for each in QUANTITIES if has_readouts]
        self.map = MapCard()
        self.constellation = ConstellationCard()
        self.paths = PathsCard()
        self.findings = label()
        self.findings.setWordWrap(True)
        self.packets = [Line("packet") for _ in range(PACKETS_SHOWN) if has_packets]
        self._snapshot: Snapshot | None = None
        self._arrange(is_narrow)

    def _arrange(self, is_narrow: bool) -> None:
        rows = QtWidgets.QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setSpacing(_GAP)
        heading = QtWidgets.QHBoxLayout()
        heading.addWidget(self.title)
        heading.addWidget(self.profile, 2)
        heading.addWidget(self.status, 3)
        rows.addLayout(heading)
        numbers = QtWidgets.QHBoxLayout()
        for card in self.readouts:
            numbers.addWidget(card, 1)
        rows.addLayout(numbers)
        beside_map = QtWidgets.QVBoxLayout()
        beside_map.addWidget(self.constellation, 1)
        if is_narrow or not self.readouts:
            beside_map.addWidget(self.paths)
        else:
            numbers.addWidget(self.paths, 1)
        plots = QtWidgets.QHBoxLayout()
        plots.addWidget(self.map, 2)
        plots.addLayout(beside_map, 1)
        rows.addLayout(plots, 1)
        if self.packets:
            received = Card("Latest packets")
            for line in self.packets:
                received.body.addWidget(line)
            rows.addWidget(received)
        rows.addWidget(self.findings)

    def show_view(self, view: View, views: Sequence[View]) -> None:
        """Shows `view` on scales that suit all of the `views`."""
        self.status.show_text(view.status)
        self._show_findings(view)
        everyone = np.concatenate([each.history for each in views])
        for column, card in enumerate(self.readouts, 1):
            value = view.readouts[column - 1]
            card.show_value(
                value, view.history[:, 0], view.history[:, column], everyone[:, [0, column]]
            )
        for line, text in zip(self.packets, view.packets, strict=False):
            line.show_text(text)
        snapshots = [each.snapshot for each in views if each.snapshot]
        if snapshots:
            self.map.set_extent(Extent.of(snapshots))
        if view.snapshot and view.snapshot is not self._snapshot:
            self._snapshot = view.snapshot
            paths = strongest_paths(view.snapshot)
            self.profile.show_text(view.snapshot.profile_name)
            self.map.show_snapshot(view.snapshot, paths)
            self.paths.show_snapshot(view.snapshot, paths)
            self.constellation.show_snapshot(view.snapshot)

    def _show_findings(self, view: View) -> None:
        text = " ".join(view.findings)
        if not text and len(view.history):
            text = "Found no interference, and no delay or Doppler beyond the profile's limits."
        self.findings.setText(text or " ")
        role = "finding" if view.findings else "note"
        if role != self.findings.objectName():
            self.findings.setObjectName(role)
            self.findings.style().polish(self.findings)


class Dashboard(QtWidgets.QFrame):
    """Shows the view that each of the `sources` returns, side by side under the `titles`."""

    def __init__(
        self,
        sources: Sequence[Callable[[], View]],
        titles: Sequence[str],
        has_readouts: bool = True,
        has_packets: bool = False,
    ) -> None:
        super().__init__()
        self.setObjectName("dashboard")
        self.setStyleSheet(STYLE_SHEET)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._sources = sources
        self.panels = [Panel(title, len(titles) > 1, has_readouts, has_packets) for title in titles]
        columns = QtWidgets.QHBoxLayout(self)
        columns.setContentsMargins(_GAP, _GAP, _GAP, _GAP)
        columns.setSpacing(2 * _GAP)
        for panel in self.panels:
            columns.addWidget(panel, 1)
        self._plots = self.findChildren(Plot)
        self._views: list[View] = []
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(round(1000 * _LEAST_INTERVAL_S))
        self.refresh()

    def refresh(self) -> None:
        """Shows the present views. Qt paints them when it next handles its events."""
        views = [source() for source in self._sources]
        if list(map(id, views)) == list(map(id, self._views)):
            return
        self._views = views
        for panel, view in zip(self.panels, views, strict=True):
            panel.show_view(view, views)

    def _tick(self) -> None:
        if not self.isVisible() or self.window().isMinimized():
            return
        started_s = time.thread_time()
        self.refresh()
        cost_s = time.thread_time() - started_s
        for plot in self._plots:
            cost_s += plot.paint_s
            plot.paint_s = 0.0
        interval_s = min(max(cost_s / _CPU_SHARE, _LEAST_INTERVAL_S), _MAX_INTERVAL_S)
        self._timer.setInterval(round(1000 * interval_s))
