"""Draws the map of waveform_map.py, with some real cases marked on it."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.constants
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arrays import Array


class Case(NamedTuple):
    """A moving station. Its delay is an assumption, and its Doppler shift is computed."""

    name: str
    speed_km_h: float
    carrier_hz: float
    delay_s: float
    marker: str

    @property
    def doppler_hz(self) -> float:
        return self.speed_km_h * scipy.constants.kmh * self.carrier_hz / scipy.constants.c


# The delays in a town and in hills are the last taps of COST 207's typical urban and hilly terrain
# models. The others assume an echo whose path is 450 m, 4.5 km or 7.5 km longer than the first.
CASES = (
    Case("Car in a town", 130, 5.9e9, 5e-6, "o"),
    Case("Train in hills", 350, 3.5e9, 17.2e-6, "s"),
    Case("Train", 350, 28e9, 1.5e-6, "D"),
    Case("Aircraft", 900, 5.8e9, 25e-6, "^"),
    Case("Aircraft", 900, 15e9, 15e-6, "v"),
)
# These ratios of Zak-OTFS's rate to CP-OFDM's separate the colours. The middle band is a tie.
_RATIOS = (1 / 4, 1 / 1.5, 1 / 1.25, 1 / 1.1, 1.1, 1.25, 1.5, 4)
_COLOURS = ("#e8893a", "#f4b57f", "#fbdfc4", "#f2f2f2", "#cfe5f5", "#92c5e8", "#4ea0d8")


def draw_map(document: dict[str, Any]) -> bytes:
    """Returns the picture of a map.json document as a PNG file."""
    settings = document["settings"]
    dopplers_khz = sorted(hz / 1e3 for hz in settings["dopplers_hz"])
    delays_us = sorted(seconds * 1e6 for seconds in settings["delays_s"])
    figure = Figure((8.4, 6.6), layout="constrained")
    axes = figure.subplots()
    ratios = np.full((len(dopplers_khz), len(delays_us)), np.nan)
    for cell in document["cells"]:
        x = cell["delay_s"] * 1e6
        y = cell["doppler_hz"] / 1e3
        zak = cell["zak"]
        ofdm = cell["ofdm"]
        if zak or ofdm:
            ratios[dopplers_khz.index(y), delays_us.index(x)] = zak / ofdm if ofdm else _RATIOS[-1]
        axes.text(x, y, _rate(zak), ha="center", va="bottom", weight="bold")
        axes.annotate(
            _rate(ofdm), (x, y), (0, -2), textcoords="offset points", ha="center", va="top"
        )
    mesh = axes.pcolormesh(
        _edges(delays_us),
        _edges(dopplers_khz),
        ratios,
        cmap=ListedColormap(_COLOURS),
        norm=BoundaryNorm(_RATIOS, len(_COLOURS), clip=True),
        edgecolors="white",
    )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="Delay of the last echo (µs)",
        ylabel="Largest Doppler shift (kHz)",
    )
    axes.set_title(
        "b/s/Hz of Zak-OTFS (bold, above) and CP-OFDM (below); a dash means no working profile\n"
        f"Simulated: {settings['bandwidth_hz'] / 1e3:g} kHz, SNR {settings['tsnr_db']:g} dB, "
        f"scaled {settings['model']}, {settings['bursts']} bursts a figure",
        fontsize="medium",
    )
    axes.set_xticks(delays_us, [f"{value:g}" for value in delays_us])
    axes.set_yticks(dopplers_khz, [f"{value:g}" for value in dopplers_khz])
    axes.minorticks_off()
    bar = figure.colorbar(mesh, ticks=_RATIOS[1:-1], format="%.2f")
    bar.set_label("Zak-OTFS's rate over CP-OFDM's (grey is a tie)")
    markers = _mark_cases(axes)
    if markers:
        axes.legend(
            handles=markers,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.1),
            ncol=2,
            fontsize="small",
        )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()


def _rate(value: float) -> str:
    return f"{value:.2f}" if value else "-"


def _edges(centres: Sequence[float]) -> Array:
    """Returns the edges of the cells around some values, halfway between them on a log scale."""
    logs = np.log2(centres)
    if len(logs) == 1:
        return np.exp2(logs + np.array([-0.5, 0.5]))
    inner = (logs[1:] + logs[:-1]) / 2
    return np.exp2([2 * logs[0] - inner[0], *inner, 2 * logs[-1] - inner[-1]])


def _mark_cases(axes: Axes) -> list[Line2D]:
    """Marks the cases that lie within the axes, and returns their markers."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    markers = []
    for case in CASES:
        x = case.delay_s * 1e6
        y = case.doppler_hz / 1e3
        if left <= x <= right and bottom <= y <= top:
            label = (
                f"{case.name}, {case.speed_km_h:g} km/h at {case.carrier_hz / 1e9:g} GHz: "
                f"{y:.1f} kHz, {x:g} µs"
            )
            markers += axes.plot(x, y, case.marker, color="#b2182b", mec="white", ms=9, label=label)
    return markers
