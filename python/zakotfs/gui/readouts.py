"""The cards that show the SNR, the packet error rate and the goodput, each with its history."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .style import BLUE, GREEN, VIOLET, Card, Plot, label, number, pg

# The history fills its plot from this length on, so that a short reception is not a speck.
_LEAST_HISTORY_S = 5.0


def _round_up(value: float) -> float:
    """Returns the first of 1, 2, 5, 10, 20 and so on, at any power of ten, that reaches `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= value)


def _snr_range(values: Array) -> tuple[float, float]:
    return 10 * math.floor(values.min(initial=0) / 10), 10 * math.ceil(values.max(initial=10) / 10)


def _rate_text(bps: float) -> str:
    """Returns three significant digits, and the unit that suits them."""
    bps = float(f"{bps:.3g}")
    unit, scale = ("Mb/s", 1e6) if bps >= 1e6 else ("kb/s", 1e3)
    value = bps / scale
    decimals = 0 if value >= 100 or value == 0 else 1 if value >= 10 else 2
    return f"{value:.{decimals}f} {unit}"


class Quantity(NamedTuple):
    """How one readout is shown.

    Attributes:
        text: Formats the present value.
        tick: Formats an end of the history's scale.
        scale: Returns the ends of that scale for these finite values.
    """

    caption: str
    colour: str
    text: Callable[[float], str]
    tick: Callable[[float], str]
    scale: Callable[[Array], tuple[float, float]]


# These are in the order of the fields of `Readouts`.
QUANTITIES = (
    Quantity("SNR", BLUE, lambda db: f"{number(db, 1)} dB", lambda db: number(db, 0), _snr_range),
    Quantity(
        "Packet error rate",
        VIOLET,
        lambda share: f"{share:.1%}",
        lambda share: f"{share:.0%}",
        lambda values: (0, _round_up(values.max(initial=0.1))),
    ),
    Quantity(
        "Goodput",
        GREEN,
        _rate_text,
        lambda bps: f"{bps / 1e6:g}M" if bps >= 1e6 else f"{bps / 1e3:g}k" if bps else "0",
        lambda values: (0, _round_up(values.max(initial=1e3))),
    ),
)


class ReadoutCard(Card):
    """A large number above its history. `is_narrow` chooses smaller digits."""

    def __init__(self, quantity: Quantity, is_narrow: bool) -> None:
        super().__init__(quantity.caption)
        self.quantity = quantity
        self.value = label("narrow_value" if is_narrow else "value")
        self.value.setStyleSheet(f"color: {quantity.colour}")
        # This holds the widest text, such as "88.8 Mb/s", so the layout never moves.
        self.value.setFixedSize(*((150, 34) if is_narrow else (196, 42)))
        self.plot = Plot(60, 44)
        axes = self.plot.plotItem
        axes.hideAxis("left")
        axes.hideAxis("bottom")
        axes.showAxis("right")
        axes.getAxis("right").setWidth(42)
        self._area = pg.PlotCurveItem(pen=None, brush=f"{quantity.colour}28")
        self.curve = pg.PlotCurveItem(pen=quantity.colour, connect="finite", antialias=True)
        axes.addItem(self._area)
        axes.addItem(self.curve)
        self.body.addWidget(self.value)
        self.body.addWidget(self.plot, 1)
        self._scale: tuple[float, float] | None = None

    def show_value(self, value: float, times_s: Array, values: Array, everyone: Array) -> None:
        """Shows a value and its history. `everyone` has the times and values of all receivers."""
        self.value.setText(self.quantity.text(value) if math.isfinite(value) else "\N{EN DASH}")
        axes = self.plot.plotItem
        scale = self.quantity.scale(everyone[np.isfinite(everyone[:, 1]), 1])
        if scale != self._scale:
            self._scale = scale
            axes.setYRange(*scale, padding=0.28)  # The padding holds half of each label.
            axes.getAxis("right").setTicks([[(end, self.quantity.tick(end)) for end in scale]])
            self._area.setFillLevel(scale[0])
        span_s = -everyone[:, 0].min(initial=-_LEAST_HISTORY_S)
        axes.setXRange(-span_s, 0, padding=0)
        self.note.show_text(f"{span_s:.0f} s")
        shown = len(values) if np.isfinite(values).any() else 0
        self.curve.setData(times_s[:shown], values[:shown])
        self._area.setData(*_outline(times_s, values, scale[0]))


def _outline(times_s: Array, values: Array, floor: float) -> tuple[Array, Array]:
    """Returns the curve's known points, with a drop to `floor` at both ends of each gap."""
    is_known = np.isfinite(values)
    edges = np.diff(is_known.astype(int), prepend=0, append=0)
    is_used = np.column_stack([edges[:-1] > 0, is_known, edges[1:] < 0]).ravel()
    floors = np.full(len(values), floor)
    return np.repeat(times_s, 3)[is_used], np.column_stack([floors, values, floors]).ravel()[
        is_used
    ]
