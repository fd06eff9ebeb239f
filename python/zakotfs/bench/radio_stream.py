"""Measures the processor time of receiving in real time from an RTL-SDR's stream of 2.4 MS/s."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..arrays import as_complex64
from ..blocks._plumbing.taps import ArraySource
from ..blocks.receiver import receiver
from ..radio.down_converter import DownConverter
from ..radio.reader import UNTIMED_PIECE_S
from ..radio.soapy_models import choose_lo_offset, max_carrier_offset_hz
from ..recordings.meter import SignalMeter
from ..recordings.samples import Mixer, Resampler
from .usage import timed_run
from .workload import Workload

_RATE_HZ = 2.4e6
# This is the length of the buffers that the RTL-SDR's driver is asked for.
_BUFFER_SAMPLES = 16384
# `rx` takes as many whole buffers at a time as fit in one of its pieces.
_PIECE_SAMPLES = int(UNTIMED_PIECE_S * _RATE_HZ) // _BUFFER_SAMPLES * _BUFFER_SAMPLES
_FREQ_HZ = 915e6
# The two oscillators are 80 ppm apart.
_OFFSET_HZ = 80e-6 * _FREQ_HZ
# Silence of this length follows the last burst, and flushes the resampler.
_TAIL_S = 0.01


def fits(work: Workload) -> bool:
    """Tells whether an RTL-SDR can receive the workload with its LO beside the signal."""
    return work.antennas == 1 and bool(choose_lo_offset(_RATE_HZ, work.profile.bandwidth_hz, 0.0))


def receive(work: Workload, signal: Path) -> dict[str, Any]:
    """Times the down-converter, its frequency control and the receiver, but not the driver.

    The samples come at a radio's pace, so the receiver cannot save time by taking many at once.
    `cores` is the processor time for each second of signal.
    """
    profile = work.profile
    signal_hz = -choose_lo_offset(_RATE_HZ, profile.bandwidth_hz, _FREQ_HZ)
    baseband = np.resize(work.read(signal, -1)[0], work.bursts * work.burst_samples)
    baseband = np.pad(baseband, (0, round(_TAIL_S * profile.sample_rate_hz)))
    stream = Resampler(profile.sample_rate_hz, _RATE_HZ)(baseband, is_last=True)
    stream = as_complex64(Mixer()(stream, -(signal_hz + _OFFSET_HZ) / _RATE_HZ))
    reach_hz = max_carrier_offset_hz(_FREQ_HZ)
    convert = DownConverter(_RATE_HZ, profile.sample_rate_hz, signal_hz, 1, profile, reach_hz)
    sent = set(work.packets())
    arrived: list[bool] = []
    graph = gr.top_block()
    source = ArraySource(1)
    block = receiver(profile, work.receiver, True, lambda data, _: arrived.append(data in sent))
    graph.connect(source, block)

    def feed() -> None:
        meter = SignalMeter()
        start_s = time.monotonic()
        for first in range(0, len(stream), _PIECE_SAMPLES):
            time.sleep(max(start_s + first / _RATE_HZ - time.monotonic(), 0))
            piece = stream[first : first + _PIECE_SAMPLES]
            meter.add(piece)
            source.push(convert(piece), 60)
        source.finish()

    result = timed_run(graph, len(stream), feed)
    return result | {
        "packets": work.bursts,
        "delivered": sum(arrived),
        "cores": result["cpu_s"] * _RATE_HZ / len(stream),
    }
