"""The ways in which `measure` carries its test pattern from the sender to the analyser.

Each function returns the entries that it adds to the report. `sent` is the number of bursts that
the error rates refer to, and `air` names what carried them.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array
from ..channels.channel import Channel
from ..channels.paths import PathList
from ..radio.capture import Capture
from ..radio.interface import BURST_PREFIX_S, Radio, radio_failure
from ..radio.loopback import RadioLoop
from ..recordings.writing import new_recording
from ..waveform.profiles import profile_to_mapping
from .analyser import Analyser
from .plan import Pattern, comparison_note

FORMAT_VERSION = 1
# A radio gets about this many samples at a time. The analysis is slower than real time, so it runs
# in the pauses between batches.
_BATCH_SAMPLES = 1 << 20

Details = dict[str, Any]
OnBurst = Callable[[], object]


def simulate(
    pattern: Pattern, analyse: Analyser, snr_db: float, added: Details, on_burst: OnBurst
) -> Details:
    """Adds noise to each burst and analyses it. Ctrl-C keeps the results so far.

    `added` holds the keywords of `Channel` for a carrier offset and for interferers.
    """
    profile = pattern.plan.profile
    noise = Channel(
        profile.sample_rate_hz,
        profile.bandwidth_hz,
        snr_db=snr_db,
        seed=pattern.plan.seed,
        antennas=analyse.antennas,
        **added,
    )
    sent = 0
    with contextlib.suppress(KeyboardInterrupt):
        for number in range(pattern.count):
            noise.retune(signal_power=pattern.signal_power(number))
            analyse([noise(np.pad(pattern.samples(number), pattern.gap)).T])
            sent += 1
            on_burst()
    return {"sent": sent, "air": "simulated", "snr_db": snr_db, **added}


def write_pattern(pattern: Pattern, path: Path, on_burst: OnBurst) -> Details:
    """Saves all bursts as a recording, for any player to transmit."""
    profile = pattern.plan.profile
    with new_recording(path, profile.sample_rate_hz, profile, pattern.total_samples) as writer:
        for number in range(pattern.count):
            writer.write(pattern.samples(number))
            on_burst()
    return recording_details(pattern, path)


def recording_details(pattern: Pattern, path: Path) -> Details:
    return {"sent": pattern.count, "air": "recording", "recording": str(path)}


def record(
    pattern: Pattern,
    radio: Radio,
    path: Path,
    duration_s: float,
    stop: threading.Event,
    on_ready: Callable[[], object],
) -> Details:
    """Records what a radio receives, for analysis afterwards, until the time is up or `stop`."""
    capture = Capture(radio)
    rate_hz = capture.actual["rate_hz"]
    samples = round(duration_s * rate_hz)
    with new_recording(path, rate_hz, pattern.plan.profile, samples, form=capture.form) as writer:
        on_ready()
        capture.run(writer, samples, stop, lambda: None)
    return {
        "sent": pattern.count,
        "air": "radio",
        "radio": capture.actual | {"overflows": capture.overflows},
        "diagnosis": capture.failure,
    }


def transmit(
    pattern: Pattern, radio: Radio, analyse: Analyser | None, on_burst: OnBurst
) -> Details:
    """Sends the bursts through a radio. With `analyse`, the same radio also receives them."""
    loop = RadioLoop(radio)
    tx_gain_db = radio.actual["tx"]["gain_db"]
    settings = radio.actual["rx" if analyse else "tx"]
    details = settings | {"tx_gain_db": tx_gain_db, "underflows": 0, "overflows": 0}
    sent = 0
    cause = None
    try:
        with contextlib.suppress(KeyboardInterrupt):
            for count, samples in _batches(pattern, on_burst):
                received = loop(samples, tx_gain_db, details["gain_db"])
                details["underflows"] += received.underflows
                details["overflows"] += received.overflows
                if analyse:
                    analyse([received.samples])
                sent += count
        loop.close()
    except RuntimeError as error:
        cause = radio_failure(error)
    return {"sent": sent, "air": "radio", "radio": details, "diagnosis": cause}


def report(pattern: Pattern, analyse: Analyser | None, details: Details) -> Details:
    """Returns the whole result. `analyse` is None at a station that only sends."""
    plan = pattern.plan
    rows = plan.paths.rows if isinstance(plan.paths, PathList) else ()
    settings = vars(plan) | {
        "profile": profile_to_mapping(plan.profile),
        "paths": [[delay, shift, gain.real, gain.imag] for delay, shift, gain in rows],
        "paths_file": plan.paths.name if plan.paths else None,
    }
    if analyse:
        analyse.finish()
    return {
        "rows": analyse.rows(details["sent"]) if analyse else [],
        **details,
        "other_bursts": analyse.other_bursts if analyse else 0,
        "diagnosis": details.get("diagnosis") or _diagnose(pattern, analyse, details["sent"]),
        "note": comparison_note(plan),
        "settings": settings,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }


def _diagnose(pattern: Pattern, analyse: Analyser | None, sent: int) -> str | None:
    if sent < pattern.count:
        return f"stopped after {sent:,} of {pattern.count:,} bursts"
    if analyse is None or analyse.tallies:
        return None
    if analyse.other_bursts:
        return "the bursts received are of another pattern; give both stations the same options"
    return "no signal: no burst was received"


def _batches(pattern: Pattern, on_burst: OnBurst) -> Iterator[tuple[int, Array]]:
    """Yields the number of bursts in each batch, and its samples."""
    prefix = round(BURST_PREFIX_S * pattern.plan.profile.sample_rate_hz)
    bursts: list[Array] = []
    for number in range(pattern.count):
        bursts.append(pattern.samples(number))
        if sum(map(len, bursts)) >= _BATCH_SAMPLES or number == pattern.count - 1:
            yield len(bursts), np.pad(np.concatenate(bursts), (prefix, 0))
            bursts = []
        on_burst()
