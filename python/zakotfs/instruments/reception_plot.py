"""Draws the picture of `rx --report`: spectrum, constellation and delay-Doppler response."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output import replacing
from ..receive.findings import describe
from ..receive.snapshot import Snapshot
from ..recordings.meter import SignalMeter

# The colour scale of the delay-Doppler response ends this far below its peak.
_FLOOR_DB = -40


def write_report(
    path: Path,
    meter: SignalMeter,
    snapshot: Snapshot | None,
    title: str,
    result: dict[str, Any],
) -> None:
    """Writes a PNG for a `result` of `rx`. The spectrum is that of the input, before tuning."""
    rate_hz = result["rate_hz"]
    findings = result["findings"]
    figure = Figure((13, 4.4), layout="constrained")
    figure.suptitle(
        "\n".join([fill(title, 150), *(f"Found {line}" for line in describe(findings))]),
        parse_math=False,
    )
    spectrum, points, spread = figure.subplots(1, 3)
    density = meter.spectrum * len(meter.spectrum) / rate_hz
    megahertz = np.linspace(-0.5, 0.5, len(density), endpoint=False) * rate_hz / 1e6
    spectrum.plot(megahertz, 10 * np.log10(density + 1e-24), linewidth=0.8)
    spectrum.set(title="Spectrum", xlabel="Frequency (MHz)", ylabel="dBFS/Hz")
    # The interference was measured relative to the tuning, so it has no one place after retunes.
    if "interference_hz" in findings and not result.get("retunes"):
        place = (findings["interference_hz"] + result.get("offset_hz", 0)) / 1e6
        place *= -1 if result.get("swap_iq") else 1
        reach = findings["interference_width_hz"] / 2e6
        spectrum.axvspan(
            place - reach,
            place + reach,
            color="#d55e00",
            alpha=0.3,
            linewidth=3,
            zorder=0,
            label="interference",
        )
        spectrum.legend(loc="lower center")
    spectrum.grid(alpha=0.3)
    points.set(title="Equalized symbols of one slot", xlabel="I", ylabel="Q", aspect="equal")
    points.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7))
    spread.set(title="Channel of that slot", xlabel="Delay (\u00b5s)", ylabel="Doppler (Hz)")
    if snapshot:
        points.plot(snapshot.symbols.real, snapshot.symbols.imag, ".", markersize=3)
        levels_db = 10 * np.log10(snapshot.delay_doppler + 1e-9)
        mesh = spread.pcolormesh(
            snapshot.delays_s * 1e6, snapshot.dopplers_hz, levels_db, vmin=_FLOOR_DB, vmax=0
        )
        figure.colorbar(mesh, label="dB relative to the peak")
    else:
        for axes in (points, spread):
            axes.text(0.5, 0.5, "no slot was received", ha="center", transform=axes.transAxes)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)
