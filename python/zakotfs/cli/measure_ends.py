"""The ways in which `measure` gets its bursts from one end to the other.

Each gives what the result is to say of it. `sent` is how many bursts count.
"""

import contextlib
import dataclasses
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..arrays import Array
from ..channels.channel import Channel
from ..errors import InputError
from ..instruments.analyser import Analyser
from ..instruments.plan import Pattern
from ..radio.usrp_settings import LEAD_S, RadioSettings, radio_failure
from ..recordings.sigmf_writer import new_recording
from . import options
from .exiting import abandon
from .playback import open_playback
from .radio_options import describe
from .recording_options import Reading

Details = dict[str, Any]
_BATCH_SAMPLES = 1 << 20  # that go to a radio at a time


def simulate(pattern: Pattern, analyse: Analyser, snr_db: float) -> Details:
    link, sent = pattern.plan.profile, 0
    noise = Channel(
        link.sample_rate_hz,
        link.bandwidth_hz,
        snr_db=snr_db,
        seed=pattern.plan.seed,
        antennas=analyse.antennas,
    )
    with contextlib.suppress(KeyboardInterrupt):
        for number in _numbers(pattern):
            noise.retune(signal_power=pattern.signal_power(number))
            analyse([noise(np.pad(pattern.samples(number), pattern.gap)).T])
            sent += 1
    return {"sent": sent, "air": "simulated", "snr_db": snr_db}


def write(pattern: Pattern, path: Path) -> Details:
    link = pattern.plan.profile
    with new_recording(path, link.sample_rate_hz, link, pattern.total_samples) as writer:
        for number in _numbers(pattern):
            writer.write(pattern.samples(number))
    return {"sent": pattern.count, "air": "recording", "recording": str(path)}


def read(pattern: Pattern, analyse: Analyser, path: Path, reading: Reading) -> Details:
    with open_playback([path], reading, pattern.plan.profile, analyse.antennas) as playback:
        playback.find()
        analyse(playback.samples())
    return {"sent": pattern.count, "air": "recording", "recording": str(path)}


def listen(pattern: Pattern, analyse: Analyser, radio: RadioSettings, duration_s: float) -> Details:
    """Records first, as the analysis is slower than the air."""
    from ..radio.usrp_capture import Capture

    link, stop = pattern.plan.profile, threading.Event()
    source = Capture(
        dataclasses.replace(radio, channels=analyse.antennas),
        link.sample_rate_hz,
        link.bandwidth_hz,
    )
    rate_hz = source.actual["rate_hz"]
    samples = round(duration_s * rate_hz)
    with tempfile.TemporaryDirectory(prefix="zakotfs-") as folder:
        path = Path(folder, "air.sigmf-data")
        with new_recording(path, rate_hz, link, samples, form=source.form) as writer:
            signal.signal(signal.SIGINT, lambda *_: stop.set())
            click.echo(
                f"{describe(source.actual)}\nListening for {duration_s:g} s; start the sender.",
                err=True,
            )
            source.run(writer, samples, stop, lambda: None)
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if source.failure:
            abandon(source)
        read(pattern, analyse, path, Reading(offset_hz=0))
    radio_details = source.actual | {"overflows": source.overflows}
    return {
        "sent": pattern.count,
        "air": "radio",
        "radio": radio_details,
        "diagnosis": source.failure,
    }


def radiate(
    pattern: Pattern, analyse: Analyser | None, radio: RadioSettings, rx_gain_db: float | None
) -> Details:
    """`radio` is the transmitter. With `analyse`, the same radio receives."""
    from ..radio.usrp_loop import UsrpLoop

    link = pattern.plan.profile
    loop = UsrpLoop(
        dataclasses.replace(
            radio,
            gain_db=rx_gain_db,
            antenna=radio.antenna if analyse else None,
            channels=analyse.antennas if analyse else 1,
        ),
        link,
        None if analyse else radio.antenna,
    )
    abandon(loop)  # its threads may be in the driver when the command ends
    low_db, high_db = loop.tx_range
    gain_db = low_db if radio.gain_db is None else radio.gain_db
    if not low_db <= gain_db <= high_db:
        raise InputError(f"this radio's gain is from {low_db:g} to {high_db:g} dB, not {gain_db:g}")
    details = loop.actual | {"tx_gain_db": gain_db, "underflows": 0, "overflows": 0}
    sent, cause = 0, None
    try:
        for count, samples in _batches(pattern):
            heard = loop(samples, gain_db, loop.actual["gain_db"], listen=analyse is not None)
            details["underflows"] += heard.underflows
            details["overflows"] += heard.overflows
            if analyse:
                analyse([heard.samples])
            sent += count
        loop.close()
    except RuntimeError as error:
        cause = radio_failure(error)
    except KeyboardInterrupt:
        pass
    return {"sent": sent, "air": "radio", "radio": details, "diagnosis": cause}


def _batches(pattern: Pattern) -> Iterator[tuple[int, Array]]:
    lead = round(LEAD_S * pattern.plan.profile.sample_rate_hz)
    bursts: list[Array] = []
    for number in _numbers(pattern):
        bursts.append(pattern.samples(number))
        if sum(map(len, bursts)) >= _BATCH_SAMPLES or number == pattern.count - 1:
            yield len(bursts), np.pad(np.concatenate(bursts), (lead, 0))
            bursts = []


def _numbers(pattern: Pattern) -> Iterator[int]:
    with options.progress_bar(pattern.count, " bursts") as bar:
        for number in range(pattern.count):
            yield number
            bar.update()
