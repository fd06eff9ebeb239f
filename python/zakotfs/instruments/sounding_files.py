"""Writes a sounding's response as .npz, .mat or .npy, or draws it."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from matplotlib.figure import Figure

from ..channels import array_files
from ..output import replacing
from .sounder import Sounding

SUFFIXES = (".npz", ".mat", ".npy", ".png")
_FLOOR_DB = -40


def write_sounding(path: Path, sounding: Sounding) -> None:
    """Writes the format that the path's suffix names."""
    paths = sounding.report["paths"]
    arrays: dict[str, Any] = {
        array_files.PATH_PREFIX + key: np.array([each[key] for each in paths]) for key in paths[0]
    }
    arrays |= {key: getattr(sounding, key) for key in ("response", "delays_s", "dopplers_hz")}
    arrays["sample"] = sounding.report["sample"]
    if path.suffix.lower() != ".png":
        arrays[array_files.RESPONSE_KEY] = sounding.impulse_response()
        arrays |= {k: sounding.report[k] for k in (array_files.TIME_KEY, array_files.DELAY_KEY)}
        arrays[array_files.VERSION_KEY] = array_files.FORMAT_VERSION
    with replacing(path) as file:
        if path.suffix.lower() == ".npy":
            np.save(file, arrays[array_files.RESPONSE_KEY])
        elif path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        elif path.suffix.lower() == ".mat":
            scipy.io.savemat(file, arrays)
        else:
            _draw(arrays, sounding.report).savefig(file, format="png", dpi=110)


def _draw(arrays: dict[str, Any], report: dict[str, Any]) -> Figure:
    figure = Figure((7.2, 4.8), layout="constrained")
    axes = figure.subplots()
    levels_db = 20 * np.log10(np.abs(arrays["response"].T) + 1e-9)
    axis_us = arrays["delays_s"] * 1e6
    axis_khz = arrays["dopplers_hz"] / 1e3
    mesh = axes.pcolormesh(axis_us, axis_khz, levels_db, vmin=_FLOOR_DB, vmax=0)
    figure.colorbar(mesh, label="dB relative to the strongest path")
    delays_us = arrays["path_delay_s"] * 1e6
    shifts_khz = arrays["path_doppler_hz"] / 1e3
    axes.scatter(delays_us, shifts_khz, 90, "none", edgecolors="#ff7f50", label="paths")
    # The plot extends this far beyond the outermost paths.
    room_us = 8 * (axis_us[1] - axis_us[0])
    room_khz = 30 * (axis_khz[1] - axis_khz[0])
    axes.set(
        title=f"Burst at sample {report['sample']:,}: rms spreads of "
        f"{report['delay_spread_s'] * 1e9:.0f} ns and {report['doppler_spread_hz']:.0f} Hz",
        xlabel="Delay (\u00b5s)",
        ylabel="Doppler (kHz)",
        xlim=(
            max(delays_us.min() - room_us, axis_us[0]),
            min(delays_us.max() + room_us, axis_us[-1]),
        ),
        ylim=(
            max(shifts_khz.min() - room_khz, axis_khz[0]),
            min(shifts_khz.max() + room_khz, axis_khz[-1]),
        ),
    )
    axes.legend(loc="upper right")
    return figure
