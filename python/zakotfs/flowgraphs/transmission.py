"""The flowgraphs of `zakotfs tx`, which send a file to a recording or through a radio."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..blocks._plumbing.taps import ArraySink
from ..errors import InputError
from ..output import STANDARD_OUTPUT, replacing
from ..radio.interface import BURST_PREFIX_S, BURST_SUFFIX_S, Radio
from ..recordings.samples import NO_SAMPLES, Resampler, SampleFormat
from ..recordings.sigmf_writer import MAX_BURSTS, RecordingWriter
from ..recordings.writing import new_recording, samples_path
from ..waveform.shaper import BurstShaper
from .live import RadioTransmission
from .running import Flowgraph
from .sending import OnProgress, Transfer


def record_transfer(
    transfer: Transfer,
    gap_s: float | None,
    out: Path,
    source: Path,
    form: SampleFormat,
    rate_hz: float,
    on_progress: OnProgress,
) -> dict[str, Any]:
    """Writes the bursts as a SigMF or WAV recording, or as raw samples to standard output.

    `source` is the file that is being sent, which the recording must not overwrite.
    """
    link = transfer.profile
    is_raw = out == STANDARD_OUTPUT
    resample = Resampler(link.sample_rate_hz, rate_hz)
    ratio = rate_hz / link.sample_rate_hz
    with contextlib.ExitStack() as stack:
        if is_raw:
            writer = RecordingWriter(stack.enter_context(replacing(out)), form)
        else:
            samples = round(_count_samples(transfer, gap_s) * ratio)
            recording = new_recording(out, rate_hz, link, samples, source, form=form)
            writer = stack.enter_context(recording)

        def annotate(start: int, count: int) -> None:
            if not is_raw:
                writer.bursts.extend((int(start * ratio), int(count * ratio)))

        transmitter = transfer.transmitter(gap_s)
        sink = ArraySink(lambda chunk: writer.write(resample(chunk)), "burst_samples", annotate)
        graph = Flowgraph(transmitter, sink)
        graph.connect(transmitter, sink)
        result = transfer.send(graph, transmitter, on_progress)
        writer.write(resample(NO_SAMPLES, is_last=True))
    return result | {
        "complete": not graph.interrupted,
        "samples": writer.samples,
        "recording": str(out if is_raw else samples_path(out)),
        "rate_hz": rate_hz,
    }


@contextlib.contextmanager
def channel_recording(
    out: Path | None, transfer: Transfer, antennas: int, *inputs: Path
) -> Iterator[Callable[[Array], None] | None]:
    """Yields the function that saves a simulated channel's output, or None without `out`."""
    if out is None:
        yield None
        return
    link = transfer.profile
    form = SampleFormat("cf32", antennas, range(antennas))
    samples = _count_samples(transfer, None)
    with new_recording(out, link.sample_rate_hz, link, samples, *inputs, form=form) as writer:
        yield writer.write


def _count_samples(transfer: Transfer, gap_s: float | None) -> int:
    """Returns the recording's length, so that the disk's free space can be checked first."""
    bursts = len(transfer.packets) // transfer.packets_in_burst
    if bursts > MAX_BURSTS:
        raise InputError(
            f"{bursts:,} bursts are over a recording's limit of {MAX_BURSTS:,}; raise --packet-size"
        )
    shaper = BurstShaper(transfer.profile, gap_s, low_papr=transfer.low_papr)
    return sum(
        count * (shaper.burst_samples(burst) + shaper.gap)
        for burst, count in Counter(transfer.bursts()).items()
    )


def radiate_transfer(
    transfer: Transfer, gap_s: float | None, radio: Radio, on_progress: OnProgress
) -> dict[str, Any]:
    """Sends the bursts through a radio. The result has a `diagnosis` if the radio failed."""
    transmitter = transfer.transmitter(BURST_SUFFIX_S if gap_s is None else gap_s, BURST_PREFIX_S)
    graph = RadioTransmission(transmitter, radio)
    result = transfer.send(graph, transmitter, on_progress)
    graph.drain()
    result["complete"] = not (graph.interrupted or graph.failure)
    if graph.failure:
        result["diagnosis"] = graph.failure
    return result | radio.actual["tx"] | graph.sender.stats()
