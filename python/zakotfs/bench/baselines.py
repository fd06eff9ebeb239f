"""Times GNU Radio's stock OFDM blocks, for comparison with this modem."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

from ..blocks._plumbing.stock_ofdm import demodulator_blocks
from .flowgraphs import looped
from .usage import timed_run
from .workload import Workload

_COMPLEX = gr.sizeof_gr_complex
_PACKETS = 1500
_PACKET_BYTES = 500
_SETTINGS = {"packet_length_tag_key": "length", "bps_payload": 2}


def stock_modem() -> dict[str, dict[str, Any]]:
    """Times `ofdm_tx` and `ofdm_rx` at their default FFT of 64, with QPSK on a clean channel."""
    data = np.random.default_rng(0).integers(0, 256, _PACKETS * _PACKET_BYTES).tolist()

    def sending(sink: Any) -> Any:
        graph = gr.top_block()
        tagger = blocks.stream_to_tagged_stream(1, 1, _PACKET_BYTES, "length")
        graph.connect(blocks.vector_source_b(data), tagger, digital.ofdm_tx(**_SETTINGS), sink)
        return graph

    with tempfile.NamedTemporaryFile() as file:
        saver = blocks.file_sink(_COMPLEX, file.name)
        sending(saver).run()
        saver.close()
        samples = Path(file.name).stat().st_size // _COMPLEX
        sent = timed_run(sending(blocks.null_sink(_COMPLEX)), samples)
        graph = gr.top_block()
        sink = blocks.vector_sink_b()
        graph.connect(*looped(Path(file.name), samples), digital.ofdm_rx(**_SETTINGS), sink)
        received = timed_run(graph, samples)
    received |= {"packets": _PACKETS, "delivered": len(sink.data()) // _PACKET_BYTES}
    return {"ofdm_tx": sent, "ofdm_rx": received}


def floor(work: Workload, signal: Path) -> dict[str, Any]:
    """Times the stock FFT and serializer alone. The count includes the cyclic prefixes."""
    profile = work.profile
    graph = gr.top_block()
    slots = work.bursts * work.burst_samples // profile.slot_samples
    size = profile.fft_size
    frames = profile.frames_per_slot
    os.truncate(signal, signal.stat().st_size // (_COMPLEX * size) * _COMPLEX * size)
    source = blocks.file_source(_COMPLEX * size, str(signal), True)
    head = blocks.head(_COMPLEX * size, slots * frames)
    tagger = blocks.stream_to_tagged_stream(_COMPLEX, size, frames, "slot_len")
    stock = demodulator_blocks(profile)
    for block in (source, head, tagger):
        block.set_min_output_buffer(0, max(8 * frames, (1 << 17) // size))
    stock[-1].set_min_output_buffer(0, max(8 * frames * profile.carriers, 1 << 17))
    graph.connect(source, head, tagger, *stock, blocks.null_sink(_COMPLEX))
    return timed_run(graph, slots * profile.slot_samples)
