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
from .radio_options import describe, describe_offset

# An overflow cuts one burst, and so can make all of that burst's packets fail. A burst has at most
# 16 slots by default, and a packet of the default size seldom takes less than one.
_PACKETS_IN_AN_OVERFLOW = 16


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

            failure = receive_from_radio(
                radio, reception.block, reception.meter, is_done, reception.connect_display
            )
    reception.meter.clipped = max(reception.meter.clipped, radio.clipped_samples)
    details = actual | {"overflows": radio.overflows}
    notes = [f"Events:   {radio.overflows:,} overflows", *describe_offset(actual, settings)]
    return Outcome(details, notes, failure or _overflow_cause(radio.overflows, reception))


def _overflow_cause(overflows: int, reception: Reception) -> str | None:
    """Blames missing data on the overflows, unless more packets failed than they can have cut."""
    if not (overflows and reception.best) or reception.block.stats()["packets_failed"] > (
        overflows * _PACKETS_IN_AN_OVERFLOW
    ):
        return None
    return (
        f"overflow: samples were lost {overflows:,} times, because this computer did not read the "
        "radio in time. Close other programs or use a narrower profile, and send with --repeat"
    )
