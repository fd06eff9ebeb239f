"""A USRP through the receiver, for `rx`."""

import dataclasses
import math
import time
from typing import Any

import click

from ..blocks._plumbing.taps import ArraySink
from ..flowgraphs.reception import Outcome, Reception
from ..radio.usrp_settings import RadioSettings
from . import options
from .radio_options import describe
from .running import RadioFlowgraph


def listen(radio: RadioSettings, duration_s: float | None, reception: Reception) -> Outcome:
    from ..radio.usrp_blocks import open_usrp

    link, meter = reception.profile, reception.meter
    source, actual = open_usrp(
        dataclasses.replace(radio, channels=reception.antennas), link, transmit=False
    )
    click.echo(f"{describe(actual)}\nListening for {link.name}; Ctrl-C stops.", err=True)
    restarts = 0

    def on_time_tag(offset: int, value: Any) -> None:
        nonlocal restarts
        restarts += offset > 0  # the source states the time again after each overflow

    tap = ArraySink(meter.add, "rx_time", on_time_tag, reception.antennas)
    graph = RadioFlowgraph(lambda: meter.samples, "it sent no samples", reception.block, tap)
    graph.join(source, reception.antennas, reception.block, tap)
    deadline_s = time.monotonic() + (duration_s or math.inf)
    with options.progress_bar(None, "B") as bar:

        def tick() -> bool:
            if file := reception.best:
                bar.total = file.size
                options.show(bar, file.bytes_received)
            return bool(file and file.complete) or time.monotonic() > deadline_s

        graph.drive(tick=tick)
    details = actual | {"overflows": restarts}
    return Outcome(details, [f"Events:   {restarts:,} overflows"], graph.failure)
