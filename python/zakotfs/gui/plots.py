"""The cards that show a snapshot: the delay-Doppler map, its paths, and the constellation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..receive.snapshot import Snapshot
from .peaks import FLOOR_DB, MAX_PATHS, Peak, levels_db, limits_centre_hz
from .style import BLUE, Card, Plot, QtCore, QtGui, QtWidgets, label, number, pg, style_axis

# The corners of 256-QAM at unit power lie at 1.15, and noise spreads them further.
_SYMBOL_RANGE = 1.6
# An axis has at most this many steps between its labels, so that they fit the smallest plot.
_MAX_STEPS = 8
# This stands out against all the colours of the map.
_MARK_COLOUR = "#22d8ff"


class Extent(NamedTuple):
    """The edges of a map, with delays in microseconds and Doppler shifts in kHz."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot]) -> "Extent":
        """Returns the smallest extent that holds all the cells of these maps."""
        edges = []
        for snapshot in snapshots:
            for axis in (snapshot.delays_s * 1e6, snapshot.dopplers_hz / 1e3):
                half_cell = (axis[1] - axis[0]) / 2
                edges += [float(axis[0] - half_cell), float(axis[-1] + half_cell)]
        return cls(min(edges[0::4]), max(edges[1::4]), min(edges[2::4]), max(edges[3::4]))


def _ticks(low: float, high: float) -> list[list[tuple[float, str]]]:
    """Returns labels at the multiples of a round step, so zero always has one."""
    values = MaxNLocator(_MAX_STEPS, steps=[1, 2, 5, 10]).tick_values(low, high)
    inside = [round(float(value), 9) + 0.0 for value in values if low <= value <= high]
    return [[(value, f"{value:g}".replace("-", "\N{MINUS SIGN}")) for value in inside]]


class MapCard(Card):
    """The channel's power over delay and Doppler, with the profile's limits and numbered paths."""

    def __init__(self) -> None:
        super().__init__("Delay-Doppler map")
        self.plot = Plot(280, 170)
        self.plot.setRenderHint(QtGui.QPainter.SmoothPixmapTransform)
        self.plot.setRenderHint(QtGui.QPainter.Antialiasing)
        self.body.addWidget(self.plot, 1)
        axes = self.plot.plotItem
        axes.setLabel("bottom", "Delay (µs)")
        axes.setLabel("left", "Doppler (kHz)")
        for side in ("left", "bottom"):
            axes.getAxis(side).setStyle(hideOverlappingLabels=False)
        axes.layout.setContentsMargins(0, 8, 0, 3)
        colours = pg.colormap.get("inferno")
        axes.vb.setBackgroundColor(colours.map(0.0, mode="qcolor"))
        self.image = pg.ImageItem(axisOrder="row-major")
        scale = pg.ColorBarItem((FLOOR_DB, 0), width=10, colorMap=colours, interactive=False)
        style_axis(scale.axis)
        scale.axis.setTicks([[(db, f"{number(db, 0)} dB") for db in range(int(FLOOR_DB), 1, 10)]])
        scale.axis.setStyle(hideOverlappingLabels=False)
        scale.axis.setWidth(54)
        scale.getAxis("left").setWidth(0)
        scale.setImageItem(self.image, insert_in=axes)
        self.limits = pg.PlotCurveItem(pen=pg.mkPen("#9fd8ff", style=QtCore.Qt.PenStyle.DashLine))
        self.marks = pg.ScatterPlotItem(size=14, brush=None, pen=pg.mkPen(_MARK_COLOUR, width=2))
        self._numbers = [
            pg.TextItem(str(index + 1), "w", anchor=(-0.8, 0.5), fill="#000000a0")
            for index in range(MAX_PATHS)
        ]
        for item in self._numbers:
            item.textItem.document().setDocumentMargin(1)
        for item in (self.image, self.limits, self.marks, *self._numbers):
            axes.addItem(item)
        self._extent: Extent | None = None
        self.set_extent(Extent(-1, 4, -6, 6))
        self._mark([])

    def set_extent(self, extent: Extent) -> None:
        if extent == self._extent:
            return
        self._extent = extent
        axes = self.plot.plotItem
        axes.setRange(xRange=extent[:2], yRange=extent[2:], padding=0)
        axes.getAxis("bottom").setTicks(_ticks(*extent[:2]))
        axes.getAxis("left").setTicks(_ticks(*extent[2:]))

    def show_snapshot(self, snapshot: Snapshot, paths: list[Peak]) -> None:
        left, right, bottom, top = Extent.of([snapshot])
        self.image.setImage(levels_db(snapshot), autoLevels=False)
        self.image.setRect(QtCore.QRectF(left, bottom, right - left, top - bottom))
        delay_us = snapshot.max_delay_s * 1e6
        doppler_khz = snapshot.max_doppler_hz / 1e3
        centre_khz = limits_centre_hz(paths, snapshot.max_doppler_hz) / 1e3
        # The synchroniser's timing may be a little late, which puts the first path before zero.
        first_us = min([0.0, *(path.delay_s * 1e6 for path in paths)])
        self.limits.setData(
            first_us + delay_us * np.array([0, 1, 1, 0, 0]),
            centre_khz + doppler_khz * np.array([-1, -1, 1, 1, -1]),
        )
        self.note.show_text(f"limits: {delay_us:.3g} µs, ±{doppler_khz:.3g} kHz")
        self._mark(paths)

    def _mark(self, paths: list[Peak]) -> None:
        places = [(path.delay_s * 1e6, path.doppler_hz / 1e3) for path in paths]
        self.marks.setData([x for x, _ in places], [y for _, y in places])
        for index, item in enumerate(self._numbers):
            item.setVisible(index < len(places))
            if index < len(places):
                item.setPos(*places[index])


class PathsCard(Card):
    """A table of the marked paths, and the carrier offset from which their Doppler shifts count."""

    def __init__(self) -> None:
        super().__init__("Strongest paths")
        # Each column is one label, because a change of many small ones costs far more to draw.
        self.columns = [label() for _ in range(4)]
        table = QtWidgets.QHBoxLayout()
        for column, width in zip(self.columns, (1, 6, 7, 5), strict=True):
            column.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
            column.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
            column.setMinimumWidth(11 * width)
            table.addWidget(column, width)
        self.body.addLayout(table)
        self.offset = label("note", " ")
        self.body.addWidget(self.offset)
        self._fill([])

    def show_snapshot(self, snapshot: Snapshot, paths: list[Peak]) -> None:
        self.offset.setText(f"Carrier offset {number(snapshot.offset_hz / 1e3, 2, '+')} kHz")
        self._fill(paths)

    def _fill(self, paths: list[Peak]) -> None:
        rows: list[tuple[str, ...]] = [
            (
                str(index),
                f"{number(path.delay_s * 1e6, 2)} µs",
                f"{number(path.doppler_hz / 1e3, 2, '+')} kHz",
                f"{number(path.level_db, 0)} dB",
            )
            for index, path in enumerate(paths, 1)
        ]
        rows += [(" ",) * len(self.columns)] * (MAX_PATHS - len(rows))
        for column, cells in zip(self.columns, zip(*rows, strict=True), strict=True):
            column.setText("\n".join(cells))


class ConstellationCard(Card):
    """The equalized data symbols of one slot, on a fixed scale."""

    def __init__(self) -> None:
        super().__init__("Equalized symbols")
        self.plot = Plot(120, 100)
        self.body.addWidget(self.plot, 1)
        axes = self.plot.plotItem
        axes.setAspectLocked()
        axes.setRange(
            QtCore.QRectF(-_SYMBOL_RANGE, -_SYMBOL_RANGE, 2 * _SYMBOL_RANGE, 2 * _SYMBOL_RANGE),
            padding=0,
        )
        for side, angle in (("left", 0), ("bottom", 90)):
            axes.getAxis(side).setTicks([[(value, number(value, 0)) for value in (-1, 0, 1)]])
            axes.addItem(pg.InfiniteLine(0, angle, pen="#d5dae1"))
        self.points = pg.ScatterPlotItem(size=4, pen=None, brush=f"{BLUE}b0")
        axes.addItem(self.points)

    def show_snapshot(self, snapshot: Snapshot) -> None:
        symbols = snapshot.symbols[np.isfinite(snapshot.symbols)]
        self.points.setData(symbols.real, symbols.imag)
