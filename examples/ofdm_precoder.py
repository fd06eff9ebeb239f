"""Turns an ordinary OFDM flowgraph into Zak-OTFS by adding two blocks.

The IDFZT precoder goes before the carrier allocator, and the DFZT post-processor goes after the
serializer. All other blocks are GNU Radio's own.
"""

import numpy as np
from gnuradio import blocks, digital, fft, gr, zakotfs

DELAY_BINS = 12
DOPPLER_BINS = 4
SUBCARRIERS = DELAY_BINS * DOPPLER_BINS
FFT_SIZE = 64
PREFIX = 16
FRAMES_IN_PACKET = 10

occupied = [list(range(-SUBCARRIERS // 2, SUBCARRIERS // 2))]
sent = np.random.default_rng(0).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], 100 * SUBCARRIERS)

graph = gr.top_block()
sink = blocks.vector_sink_c()
graph.connect(
    blocks.vector_source_c(sent),
    blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, FRAMES_IN_PACKET * SUBCARRIERS, "len"),
    zakotfs.idfzt_precoder(DELAY_BINS, DOPPLER_BINS),  # This is the first added block.
    digital.ofdm_carrier_allocator_cvc(FFT_SIZE, occupied, [[]], [[]], [], "len", False),
    fft.fft_vcc(FFT_SIZE, False, [], False),
    digital.ofdm_cyclic_prefixer(FFT_SIZE, FFT_SIZE + PREFIX, 0, "len"),
    # Your channel and your synchroniser go here. These four blocks only drop the cyclic prefixes.
    blocks.tag_gate(gr.sizeof_gr_complex),
    blocks.keep_m_in_n(gr.sizeof_gr_complex, FFT_SIZE, FFT_SIZE + PREFIX, PREFIX),
    blocks.stream_to_vector(gr.sizeof_gr_complex, FFT_SIZE),
    blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, FFT_SIZE, FRAMES_IN_PACKET, "len"),
    fft.fft_vcc(FFT_SIZE, True, [1 / FFT_SIZE] * FFT_SIZE, False),
    digital.ofdm_serializer_vcc(FFT_SIZE, occupied, "len", "", 0, "", False),
    zakotfs.dfzt_postprocessor(DELAY_BINS, DOPPLER_BINS),  # This is the second added block.
    sink,
)
graph.run()

errors = abs(np.array(sink.data()) - sent)
print(f"{np.count_nonzero(errors < 1e-4)} of {len(sent)} symbols came back")
