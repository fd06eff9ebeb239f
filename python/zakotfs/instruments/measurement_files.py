"""Writes the rows of `measure` as CSV and as a plot."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..output import replacing
from .analyser import Row

_LOOKS = {
    "zak": ("Zak-OTFS", "#0072b2"),
    "comb": ("CP-OFDM, comb", "#d55e00"),
    "dmrs": ("CP-OFDM, DMRS", "#e69f00"),
}
_MARKERS = ("-o", "--s", ":^", "-.d")
_PANELS = (
    ("ber", "Uncoded BER", 1),
    ("per", "Packet error rate", 1),
    ("evm_db", "EVM (dB)", 1),
    ("goodput_bps", "Goodput (Mb/s)", 1e-6),
)


def write_measurement(rows: Sequence[Row], folder: Path, title: str) -> None:
    """Writes measure.csv, in which an unknown value is an empty cell, and measure.png."""
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: "" if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
        )
    with replacing(folder / "measure.csv") as file:
        file.write(table.getvalue().encode())
    with replacing(folder / "measure.png") as file:
        _draw(rows, title).savefig(file, format="png", dpi=110)


def _draw(rows: Sequence[Row], title: str) -> Figure:
    figure = Figure((10, 7), layout="constrained")
    figure.suptitle(f"{title}; 95% intervals shaded", parse_math=False)
    is_sweep = len({row["doppler_hz"] for row in rows}) > 1
    along = "doppler_hz" if is_sweep else "mcs"
    across = "mcs" if is_sweep else "doppler_hz"
    others = list(dict.fromkeys(row[across] for row in rows))
    for axes, (key, label, scale) in zip(figure.subplots(2, 2).flat, _PANELS, strict=True):
        for waveform, other in dict.fromkeys((row["waveform"], row[across]) for row in rows):
            curve = [row for row in rows if (row["waveform"], row[across]) == (waveform, other)]
            curve.sort(key=lambda row: row[along])
            x = [row[along] for row in curve]
            y, low, high = (
                np.array([row[key + end] for row in curve]) * scale for end in ("", "_low", "_high")
            )
            name, colour = _LOOKS[waveform]
            style = _MARKERS[others.index(other) % len(_MARKERS)]
            axes.plot(
                x,
                y,
                style,
                color=colour,
                markersize=4,
                label=f"{name}, MCS {other}" if is_sweep else name,
            )
            axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        if key == "ber" and any(row["bit_errors"] for row in rows):
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel="Largest Doppler shift (Hz)" if is_sweep else "MCS", ylabel=label)
        axes.grid(alpha=0.3)
    figure.axes[-1].legend(fontsize="small")
    return figure
