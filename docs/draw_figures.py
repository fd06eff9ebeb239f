"""Draws the figures of how-it-works.md and tutorial.md, with the library's own modem and channel.

Run `scripts/python docs/draw_figures.py [FOLDER]`. The default folder is docs/images.
"""

import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import zakotfs
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

DOCS = Path(__file__).resolve().parent
NARROW = zakotfs.load_profile("narrow-15k")
BLUE = "#1f6fb4"
PALE_BLUE = "#b5d3ec"
ORANGE = "#e8801a"
GREY = "#dddddd"
# Each path is a delay in seconds, a Doppler shift in hertz and a complex gain.
PATHS = [(0.0, 0.0, 0.75), (1.0e-6, -2200.0, 0.5j), (2.2e-6, 2500.0, -0.43)]
INTERPOLATION = 16  # Waveforms are drawn with this many points for each delay bin.


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def draw_cells(axes: Any, cells: np.ndarray, colours: list[str]) -> None:
    """Draws an array (x, y) of indices into `colours` as a grid of cells."""
    edges = [np.arange(size + 1) - 0.5 for size in cells.shape]
    axes.pcolormesh(
        *edges, cells.T, cmap=ListedColormap(colours), vmin=0, vmax=len(colours) - 1,
        edgecolors="white", linewidth=0.6,
    )  # fmt: skip
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def envelope(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times in µs and the magnitudes of the OFDM symbol for a frame, without its prefix."""
    count = INTERPOLATION * frame.size
    magnitudes = abs(np.fft.ifft(zakotfs.idfzt(frame), count, norm="forward"))
    return np.arange(count) / count / NARROW.spacing_hz * 1e6, magnitudes


def grid() -> Figure:
    """One point of three grids, with the subcarriers and the waveform that it becomes."""
    figure = new_figure(11, 6)
    cases = [
        ("M = 1, N = 48: CP-OFDM", (1, 48), (0, 13)),
        ("M = 12, N = 4", (12, 4), (3, 1)),
        ("M = 48, N = 1: DFT-spread OFDM", (48, 1), (15, 0)),
    ]
    rows = figure.subplots(3, 3)
    for (on_grid, in_frequency, in_time), (title, shape, point) in zip(rows, cases, strict=True):
        frame = np.zeros(shape)
        frame[point] = 1
        draw_cells(on_grid, frame, [GREY, ORANGE])
        on_grid.set(title=title, ylabel="Doppler bin")
        in_frequency.bar(np.arange(48), abs(zakotfs.idfzt(frame)), color=BLUE)
        in_frequency.set(ylim=(0, 1.05), ylabel="magnitude")
        in_time.plot(*envelope(frame), color=BLUE)
        in_time.set(ylim=(0, 7.3), ylabel="magnitude")
    rows[0, 1].set_title("its subcarriers, after the IDFZT")
    rows[0, 2].set_title("its waveform, after the inverse FFT")
    for axes, label in zip(rows[-1], ("delay bin", "subcarrier", "time (µs)"), strict=True):
        axes.set_xlabel(label)
    return figure


def pilot_region() -> Figure:
    """A slot of the default profile, and one frame of a grid with N = 4 and a point pilot."""
    figure = new_figure(11, 3.6)
    left, right = figure.subplots(1, 2)
    colours = {"data": PALE_BLUE, "pilot": ORANGE, "guard (zero)": GREY}

    def kinds(profile: zakotfs.Profile) -> np.ndarray:
        return np.select([profile.data_mask, profile.pilots != 0], [0, 1], 2)

    draw_cells(left, kinds(NARROW)[:, :, 0].T, list(colours.values()))
    left.set(title="A slot of narrow-15k: 14 frames of 48 by 1")
    left.set(xlabel="delay bin", ylabel="frame (OFDM symbol)")
    point = NARROW.replace(carriers=96, doppler_bins=4, pilot="point", max_delay_s=1.3e-6)
    draw_cells(right, kinds(point)[0], list(colours.values()))
    right.set(title="One frame of 24 by 4", xlabel="delay bin", ylabel="Doppler bin")
    patches = [Patch(color=colour, label=label) for label, colour in colours.items()]
    right.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def chain() -> Figure:
    """The blocks of the transmitter and the receiver. GNU Radio's own are grey."""
    figure = new_figure(11, 3)
    axes = figure.subplots()
    axes.set(xlim=(-0.7, 6.7), ylim=(-0.9, 1.5))
    axes.set_axis_off()
    # Each stage is its label, its column, its row and its colour, in the order of the signal.
    stages = [
        ("LDPC code,\nQAM, pilots", 0, 1, PALE_BLUE),
        ("IDFZT\nprecoder", 1, 1, ORANGE),
        ("carrier\nallocator", 2, 1, GREY),
        ("inverse\nFFT", 3, 1, GREY),
        ("cyclic\nprefixer", 4, 1, GREY),
        ("add preamble\nand header", 5, 1, PALE_BLUE),
        ("channel", 6, 0.5, "white"),
        ("synchronise,\ndrop prefixes", 5, 0, PALE_BLUE),
        ("FFT", 4, 0, GREY),
        ("serializer", 3, 0, GREY),
        ("DFZT post-\nprocessor", 2, 0, ORANGE),
        ("estimate,\nequalize", 1, 0, PALE_BLUE),
        ("LDPC\ndecoder", 0, 0, PALE_BLUE),
    ]
    previous = None
    for label, column, row, colour in stages:
        box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "black"}
        text = axes.text(column, row, label, ha="center", va="center", bbox=box)
        if previous:
            arrow = {"arrowstyle": "-|>", "color": "black", "patchA": previous.get_bbox_patch()}
            arrow["patchB"] = text.get_bbox_patch()
            axes.annotate("", (column, row), previous.get_position(), arrowprops=arrow, zorder=4)
        previous = text
    legend = {
        "GNU Radio's stock OFDM blocks": GREY,
        "what makes it Zak-OTFS": ORANGE,
        "the rest of this modem": PALE_BLUE,
    }
    patches = [Patch(color=colour, label=label) for label, colour in legend.items()]
    axes.legend(handles=patches, loc="lower center", ncol=3, frameon=False)
    return figure


def channel() -> Figure:
    """Three paths over time and frequency, and the receiver's estimate in delay and Doppler."""
    profile = zakotfs.load_profile("5mhz")
    burst = zakotfs.modulate_packet(bytes(100), profile, mcs=4)
    band = profile.sample_rate_hz, profile.bandwidth_hz
    fading = zakotfs.Channel(*band, paths=PATHS, snr_db=25, signal_power=burst.var())
    slots: list[zakotfs.Slot] = []
    demodulate = zakotfs.Demodulator(profile, zakotfs.CustomReceiver(on_slot=slots.append))
    demodulate(fading(np.pad(burst, 2000)))

    figure = new_figure(11, 3.8)
    left, right = figure.subplots(1, 2)
    times_s = np.linspace(0, 1e-3, 300)
    frequencies_hz = np.linspace(-0.5, 0.5, 300) * profile.bandwidth_hz
    gains = sum(
        gain * np.exp(2j * np.pi * (doppler_hz * times_s[:, None] - delay_s * frequencies_hz))
        for delay_s, doppler_hz, gain in PATHS
    )
    image = left.pcolormesh(
        frequencies_hz / 1e6, times_s * 1e3, 20 * np.log10(abs(gains)), vmin=-20, vmax=5
    )
    left.set(title="The channel's gain during one slot")
    left.set(xlabel="frequency (MHz)", ylabel="time (ms)")
    figure.colorbar(image, ax=left, label="dB")

    delays_s = np.linspace(-0.7e-6, 3e-6, 200)
    dopplers_hz = np.linspace(-5e3, 5e3, 200)
    # A receiver cannot tell a Doppler shift that all paths share from a carrier frequency offset,
    # so the picture counts Doppler shifts from that of the first path.
    first_path_hz = dopplers_hz[abs(slots[0].response([0.0], dopplers_hz)).argmax()]
    response = slots[0].response(delays_s, dopplers_hz + first_path_hz)
    levels_db = 20 * np.log10(abs(response.T) / abs(response).max())
    image = right.pcolormesh(delays_s * 1e6, dopplers_hz / 1e3, levels_db, vmin=-15, vmax=0)
    for delay_s, doppler_hz, _ in PATHS:
        right.plot(delay_s * 1e6, doppler_hz / 1e3, "+", color="red", markersize=10)
    right.set(title="The receiver's estimate, and the true paths (+)")
    right.set(xlabel="delay (µs)", ylabel="Doppler shift from the first path (kHz)")
    figure.colorbar(image, ax=right, label="dB from the peak")
    return figure


def pilot_rate() -> Figure:
    """The pilot pulses of N = 1 and N = 4 as samples of a path with 10 kHz of Doppler shift."""
    doppler_hz = 10e3
    symbols = 4
    symbol_s = NARROW.slot_samples / NARROW.frames_per_slot / NARROW.sample_rate_hz
    times_us = np.linspace(0, symbols * symbol_s * 1e6, 1000)

    def gain(hz: float, at_us: np.ndarray, first_us: float) -> np.ndarray:
        return np.cos(2 * np.pi * hz * (at_us - first_us) * 1e-6)

    figure = new_figure(11, 4.4)
    rows = figure.subplots(2, 1, sharex=True)
    for axes, doppler_bins in zip(rows, (1, 4), strict=True):
        profile = NARROW.replace(doppler_bins=doppler_bins, pilot="point")
        within_us, magnitudes = envelope(profile.pilots[0])
        peaks_us = within_us[magnitudes > 0.9999 * magnitudes.max()]
        prefix_us = 1e6 * (symbol_s - 1 / profile.spacing_hz)
        starts_us = np.arange(symbols) * symbol_s * 1e6
        pulses_us = np.add.outer(starts_us + prefix_us, peaks_us).ravel()
        for start_us in starts_us:
            prefix = axes.axvspan(start_us, start_us + prefix_us, color=GREY)
        prefix.set_label("cyclic prefix")
        first_us = pulses_us[0]
        axes.plot(times_us, gain(doppler_hz, times_us, first_us), color=BLUE, label="+10 kHz path")
        if doppler_bins == 1:
            alias_hz = doppler_hz - 1 / symbol_s
            label = f"\N{MINUS SIGN}{-alias_hz / 1e3:.0f} kHz alias"
            axes.plot(times_us, gain(alias_hz, times_us, first_us), "--", color="red", label=label)
        samples = gain(doppler_hz, pulses_us, first_us)
        axes.plot(pulses_us, samples, "o", color=ORANGE, markersize=8, label="pilot pulse")
        axes.set(title=f"N = {doppler_bins}", ylabel="gain, real part", xlim=times_us[[0, -1]])
    rows[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    rows[1].set_xlabel("time (µs)")
    return figure


def run_tutorial(folder: Path) -> None:
    """Runs the program in tutorial.md, which saves its own two figures."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    program = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    os.chdir(folder)
    exec(program, {})


def main() -> None:
    folder = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else DOCS / "images"
    run_tutorial(folder)
    for draw in (grid, pilot_region, chain, channel, pilot_rate):
        path = folder / f"{draw.__name__.replace('_', '-')}.png"
        draw().savefig(path, dpi=100)
    print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main()
