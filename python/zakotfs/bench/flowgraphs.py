"""Times the modem's whole flowgraphs. Each benchmark needs a process of its own."""

import itertools
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu

from ..arrays import Array, as_complex64, phasor
from ..blocks._plumbing.base import Block
from ..blocks._plumbing.pdus import make_pdu
from ..blocks._plumbing.taps import ArraySource
from ..blocks.receiver import receiver
from ..waveform.modulator import Modulator
from ..waveform.packet import CHECK_BYTES, slot_payload
from ..waveform.shaper import BurstShaper
from .usage import timed_run
from .workload import Workload

_COMPLEX = gr.sizeof_gr_complex
# Message queues have no back-pressure, so the transmitter is fed at most this far ahead.
_QUEUED_BYTES = 8 << 20
# The latency runs deliver samples at this interval, as a radio's driver would.
_PACE_S = 1e-3
_LATENCY_BURSTS = 1000
# This period is no multiple of the pace, so bursts end at every phase of a delivery.
_LATENCY_PERIOD_S = 4.1e-3


def looped(path: Path, samples: int) -> list[Any]:
    """Returns blocks that play a file in a loop, with buffers as long as a radio's."""
    chain = [blocks.file_source(_COMPLEX, str(path), True), blocks.head(_COMPLEX, samples)]
    chain[0].set_min_output_buffer(0, 1 << 17)
    return chain


def _receiver(
    graph: Any, work: Workload, on_packet: Any, *sources: Any, live: bool = False
) -> None:
    """Adds a receiver. Each source is a chain of blocks, and one may feed both antennas."""
    block = receiver(work.profile, work.receiver, live, on_packet, antennas=work.antennas)
    for source in sources:
        if len(source) > 1:
            graph.connect(*source)
    for port in range(work.antennas):
        graph.connect(sources[port % len(sources)][-1], (block, port))
    graph.msg_connect(block, "out", pdu.pdu_filter(pmt.intern("discard"), pmt.PMT_T), "pdus")


def receive(work: Workload, signal: Path) -> dict[str, Any]:
    """Times the receiver on the recorded bursts, and counts the packets that arrive intact."""
    graph = gr.top_block()
    sent = set(work.packets())
    good = itertools.count()
    samples = work.bursts * work.burst_samples
    sources = [looped(path, samples) for path in work.files(signal)]
    _receiver(graph, work, lambda data, _: data in sent and next(good), *sources)
    result = timed_run(graph, samples)
    delivered = next(good)
    megabits = delivered * work.packet_bytes * 8e-6
    return result | {
        "packets": work.bursts,
        "delivered": delivered,
        "mbps_cpu": megabits / result["cpu_s"],
    }


def transmit(work: Workload) -> dict[str, Any]:
    """Times the transmitter on PDUs. The `receive` run shows that its packets decode."""
    graph = gr.top_block()
    sender = work.transmitter()
    source = Block([], [])
    port = pmt.intern("out")
    source.message_port_register_out(port)
    graph.msg_connect(source, "out", sender, "in")
    sink = blocks.null_sink(_COMPLEX)
    graph.connect(sender, sink)
    messages = [make_pdu(packet) for packet in work.packets()]
    count = work.bursts
    ahead = _QUEUED_BYTES // (work.packet_bytes + 1000)

    def feed() -> None:
        for index, message in zip(range(count), itertools.cycle(messages)):
            while index - sender.stats()["packets_sent"] > ahead:
                time.sleep(0.01)
            source.message_port_pub(port, message)
        source.finish_messages()

    result = timed_run(graph, count * work.burst_samples, feed)
    made = sink.nitems_read(0) // work.burst_samples
    megabits = made * work.packet_bytes * 8e-6
    return result | {"packets": count, "delivered": made, "mbps_cpu": megabits / result["cpu_s"]}


def idle(work: Workload, signal: str) -> dict[str, Any]:
    """Times the receiver on `noise`, `dc` or a `tone`, without bursts."""
    graph = gr.top_block()
    samples = max(work.bursts * work.burst_samples, 1 << 26)
    size = 1 << 20
    if signal == "noise":
        values = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    else:
        values = phasor(np.arange(size) * (0 if signal == "dc" else 54321 / size))
    with tempfile.NamedTemporaryFile() as file:
        as_complex64(values).tofile(file.name)
        _receiver(graph, work, None, looped(Path(file.name), samples))
        return timed_run(graph, samples)


def latency(work: Workload) -> dict[str, Any]:
    """Measures the time from the last sample of a one-slot burst to its PDU."""
    profile = work.profile
    rate_hz = profile.sample_rate_hz
    modulate = Modulator(profile, work.burst_format)
    size = max(slot_payload(profile, work.mcs) - CHECK_BYTES, 1)
    while size > 1 and modulate.encode.describe([size], work.mcs).slots > 1:
        size -= 1
    burst = modulate([work.packets()[0][:size]], work.mcs)
    period = round(_LATENCY_PERIOD_S * rate_hz)
    rms = np.std(burst) * 10 ** (-work.snr_db / 20) * (rate_hz / profile.bandwidth_hz / 2) ** 0.5
    noise = np.random.default_rng(0).normal(0, rms, 2 * period).view(complex)
    cycle = np.tile(np.pad(burst, (0, period - len(burst))) + noise, (work.antennas, 8))
    return _paced(work, cycle, period, len(burst), _LATENCY_BURSTS)


def loaded_latency(work: Workload, signal: Path) -> dict[str, Any]:
    """Measures the latency of back-to-back bursts, with the receiver set to `live`."""
    period = work.burst_samples
    cycle = work.read(signal, -1)
    length = period - BurstShaper(work.profile).gap
    return _paced(
        work, cycle[:, : cycle.shape[1] // period * period], period, length, work.bursts, True
    )


def _paced(
    work: Workload, cycle: Array, period: int, length: int, bursts: int, live: bool = False
) -> dict[str, Any]:
    """Plays `cycle`, of shape `(antennas, n)`, in a real-time loop. A burst has one packet."""
    rate_hz = work.profile.sample_rate_hz
    size = cycle.shape[1]
    samples = np.tile(cycle.T.squeeze(), (2, 1)[: work.antennas]).astype(np.complex64)
    graph = gr.top_block()
    source = ArraySource(work.antennas)
    delays_s = []
    start_s = 0.0

    def on_packet(data: bytes, metadata: dict[str, Any]) -> None:
        delays_s.append(time.perf_counter() - start_s - (metadata["sample"] + length) / rate_hz)

    _receiver(graph, work, on_packet, *[[(source, i)] for i in range(work.antennas)], live=live)
    graph.start()
    start_s = time.perf_counter() + 0.2
    step = round(_PACE_S * rate_hz)
    sent = 0
    total = bursts * period
    while sent < total:
        time.sleep(max(start_s + (sent + step) / rate_hz - time.perf_counter(), 0))
        # Like a radio's driver, this loop delivers all overdue samples at once after a delay.
        due = min(round((time.perf_counter() - start_s) * rate_hz), total)
        chunk = samples[sent % size :][: due - sent]
        source.push(chunk, 60)
        sent += len(chunk)
    source.finish()
    graph.wait()
    median, high = np.percentile(delays_s or [np.nan], [50, 99]) * 1e3
    arrived = min(len(delays_s), bursts)
    return {"packets": bursts, "delivered": arrived, "median_ms": median, "p99_ms": high}
