"""The dashboard's colours, and the parts that its cards share. Qt is imported through here."""

import time
from typing import Any

# pyqtgraph takes whichever Qt is already imported, and GNU Radio's widgets use PyQt5.
from PyQt5 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph as pg

__all__ = ["QtCore", "QtGui", "QtWidgets", "pg"]

INK = "#1f2937"
MUTED = "#5b6573"
BLUE = "#1d63c4"
VIOLET = "#8a3fb5"
GREEN = "#17805a"
AMBER = "#9a4b00"
STYLE_SHEET = f"""
#dashboard {{ background: #eceff3; }}
#card {{ background: white; border: 1px solid #d5dae1; border-radius: 6px; }}
QLabel {{ background: transparent; color: {INK}; font-size: 13px; }}
#title {{ font-size: 17px; font-weight: bold; }}
#caption {{ font-weight: bold; }}
#note {{ color: {MUTED}; font-size: 12px; }}
#finding {{ color: {AMBER}; font-weight: bold; }}
#value {{ font-size: 34px; font-weight: bold; }}
#narrow_value {{ font-size: 26px; font-weight: bold; }}
#packet {{ font-family: monospace; font-size: 12px; }}
"""


def label(role: str = "", text: str = "") -> Any:
    """Returns a label with a style of `STYLE_SHEET`. It never takes its text for markup."""
    made = QtWidgets.QLabel(text, objectName=role)
    made.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    return made


class Line(QtWidgets.QLabel):
    """One line of plain text, which ends in an ellipsis rather than widen the window."""

    def __init__(self, role: str = "") -> None:
        super().__init__()
        self.setObjectName(role)
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.whole_text = ""

    def show_text(self, text: str) -> None:
        self.whole_text = text
        right = QtCore.Qt.TextElideMode.ElideRight
        self.setText(self.fontMetrics().elidedText(text, right, self.width()))

    def resizeEvent(self, event: Any) -> None:
        self.show_text(self.whole_text)


class Card(QtWidgets.QFrame):
    """A white box with a caption, and a `note` beside that. Its contents go into `body`."""

    def __init__(self, caption: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.note = Line("note")
        self.note.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
        heading = QtWidgets.QHBoxLayout()
        heading.addWidget(label("caption", caption))
        heading.addWidget(self.note, 1)
        self.body = QtWidgets.QVBoxLayout(self)
        self.body.setContentsMargins(10, 7, 10, 7)
        self.body.setSpacing(2)
        self.body.addLayout(heading)


class Plot(pg.PlotWidget):
    """A plot whose ranges only the program sets. `paint_s` sums the CPU time of its painting."""

    paint_s = 0.0

    def __init__(self, least_width: int, least_height: int) -> None:
        super().__init__(background="w", enableMenu=False)
        self.setMinimumSize(least_width, least_height)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.plotItem.setMouseEnabled(False, False)
        self.plotItem.hideButtons()
        self.plotItem.disableAutoRange()
        for side in ("left", "bottom", "right"):
            style_axis(self.plotItem.getAxis(side))

    def paintEvent(self, event: Any) -> None:
        started_s = time.thread_time()
        super().paintEvent(event)
        self.paint_s += time.thread_time() - started_s


def style_axis(axis: Any) -> None:
    font = QtGui.QFont()
    font.setPixelSize(12)
    axis.setPen(MUTED)
    axis.setTextPen(MUTED)
    axis.setStyle(tickFont=font, maxTextLevel=0, maxTickLevel=0, tickLength=4)
    axis.enableAutoSIPrefix(False)
    axis.label.setFont(font)


def number(value: float, decimals: int, sign: str = "") -> str:
    """Formats a number with a true minus sign, and with no sign if it rounds to zero."""
    if round(value, decimals) == 0:
        return f"{0:.{decimals}f}"
    return f"{value:{sign},.{decimals}f}".replace("-", "\N{MINUS SIGN}")
