"""The part of `zakotfs rx` that receives from a radio."""

import dataclasses
import math
import time

import click

from ..flowgraphs.live import receive_from_radio
from ..flowgraphs.reception import Outcome, Reception
from ..radio.opening import open_radio
from ..radio.usrp_settings import RadioSettings
from . import options
from .exiting import holding
from .radio_options import describe


def listen(settings: RadioSettings, duration_s: float | None, reception: Reception) -> Outcome:
    """Receives until the file is whole, `duration_s` has passed, Ctrl-C, or the radio fails."""
    link = reception.profile
    settings = dataclasses.replace(settings, channels=reception.antennas)
    with holding(open_radio(link, rx=settings)) as radio:
        actual = radio.actual["rx"]
        click.echo(f"{describe(actual)}\nListening for {link.name}; Ctrl-C stops.", err=True)
        deadline_s = time.monotonic() + (duration_s or math.inf)
        with options.progress_bar(None, "B") as bar:

            def is_done() -> bool:
                if file := reception.best:
                    bar.total = file.size
                    options.show(bar, file.bytes_received)
                return reception.is_complete or time.monotonic() > deadline_s

            failure = receive_from_radio(radio, reception.block, reception.meter, is_done)
    details = actual | {"overflows": radio.overflows}
    return Outcome(details, [f"Events:   {radio.overflows:,} overflows"], failure)
