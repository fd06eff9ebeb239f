"""Writes rows of results as JSON, CSV and a plot for each scenario."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..output import replacing
from .search import Row

_COLOURS = {"zak": "#0072b2", "ofdm": "#d55e00", "unconstrained": "#009e73"}
# A second curve of the same waveform and receiver gets one of these colours.
_REPEATS = {"zak": "#56b4e9", "ofdm": "#e69f00", "unconstrained": "#777777"}
_NAMES = {"zak": "Zak-OTFS", "ofdm": "CP-OFDM", "unconstrained": "Unconstrained"}
_STYLES = {"turbo": "-o", "slot": "--s", "paper": ":^", "genie": "-.d", "genie-turbo": "-.x"}
# Users' own receivers take these colours and markers in turn, which no built-in curve has. The two
# counts have no common factor, so the first 72 pairs all differ.
_OWN_COLOURS = (
    *("#cc79a7", "#000000", "#7b3294", "#8c510a", "#999933"),
    *("#b2182b", "#332288", "#17becf", "#66a61e"),
)
_OWN_MARKERS = "*PXvhp<>"
_OWN_LINES = {"zak": "-", "ofdm": "--"}
_AXES = {
    "tsnr_db": ("TSNR", "dB", 1.0),
    "delay_spread_s": ("delay spread", "ns", 1e9),
    "max_doppler_hz": ("Doppler up to", "Hz", 1.0),
}
_FIGURES = {
    "se": ("", "Effective spectral efficiency (b/s/Hz)"),
    "bler": ("-bler", "Block error rate"),
    "ber": ("-ber", "Uncoded bit error rate"),
}


def write_results(rows: Sequence[Row], folder: Path) -> None:
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    _save(folder / "results.json", json.dumps(rows, indent=1).encode())
    _save(folder / "results.csv", table.getvalue().encode())
    for scenario in dict.fromkeys(row["scenario"] for row in rows):
        own = [row for row in rows if row["scenario"] == scenario]
        for key, (suffix, _) in _FIGURES.items():
            # Error rates are comparable only at one MCS.
            if key == "se" or (
                len({row["mcs"] for row in own}) == 1 and any(row[key] for row in own)
            ):
                image = io.BytesIO()
                _plot(own, key).savefig(image, dpi=110)
                _save(folder / f"scenario-{scenario}{suffix}.png", image.getvalue())


def _save(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _plot(rows: Sequence[Row], key: str) -> Figure:
    """Plots against the swept quantity with the most values. The others select the curves."""
    figure = Figure((7.2, 4.8), layout="constrained")
    axes = figure.subplots()
    counts = {name: len({row[name] for row in rows}) for name in _AXES}
    along = max(counts, key=counts.__getitem__)
    others = [name for name in _AXES if name != along and counts[name] > 1]
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[along]):
        system = _NAMES[row["waveform"]] + row["system"].removeprefix(row["waveform"])
        label = ", ".join([system, *(_stated(row, name) for name in others)])
        curves.setdefault(label, []).append(row)
    drawn = set()
    own = list(dict.fromkeys(row["receiver"] for row in rows if row["receiver"] not in _STYLES))
    for number, (label, curve) in enumerate(curves.items()):
        waveform = curve[0]["waveform"]
        receiver = curve[0]["receiver"]
        colour = (_REPEATS if (waveform, receiver) in drawn else _COLOURS)[waveform]
        style = _STYLES.get(receiver)
        if style is None:
            colour = _OWN_COLOURS[own.index(receiver) % len(_OWN_COLOURS)]
            style = _OWN_LINES[waveform] + _OWN_MARKERS[own.index(receiver) % len(_OWN_MARKERS)]
        # With a second swept quantity, the colours are needed to tell its values apart.
        colour = f"C{number}" if others else colour
        drawn.add((waveform, receiver))
        x = [row[along] * _AXES[along][2] for row in curve]
        y = [row[key] for row in curve]
        axes.plot(
            x,
            y,
            style,
            color=colour,
            markersize=6 if receiver in own else 4,
            label=label.replace("$", r"\$"),
        )
        if f"{key}_low" in curve[0]:
            low, high = ([row[f"{key}_{end}"] for row in curve] for end in ("low", "high"))
            axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
    first = rows[0]
    name, unit, _ = _AXES[along]
    fixed = [_stated(first, name) for name in _AXES if name != along and counts[name] == 1]
    each = f"{first['slots']} {'bursts' if first['sync'] == 'real' else 'slots'} a point"
    if key != "ber":
        each += ", 95% intervals shaded"
    axes.set(
        title=", ".join([f"Scenario {first['scenario']}: {first['model']}", *fixed]).replace(
            "$", r"\$"
        ),
        xlabel=f"{name[0].upper()}{name[1:]} ({unit}); {each}",
        ylabel=_FIGURES[key][1],
    )
    if key == "se":
        axes.set_ylim(0, None)
    else:
        axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper left" if (key, along) == ("se", "tsnr_db") else "best")
    return figure


def _stated(row: Row, key: str) -> str:
    name, unit, scale = _AXES[key]
    return f"{name} {row[key] * scale:g} {unit}"
