"""The precoder and the post-processor, dropped into an ordinary OFDM flowgraph."""

import numpy as np
from gnuradio import blocks, digital, fft, gr, zakotfs

M, N, FFT, PREFIX = 12, 4, 64, 16
carriers = [list(range(-24, 24))]
sent = np.random.default_rng(0).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], 100 * M * N)

graph, sink = gr.top_block(), blocks.vector_sink_c()
graph.connect(
    blocks.vector_source_c(sent),
    blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 10 * M * N, "len"),
    zakotfs.idfzt_precoder(M, N),  # new
    digital.ofdm_carrier_allocator_cvc(FFT, carriers, [[]], [[]], [], "len", False),
    fft.fft_vcc(FFT, False, [], False),
    digital.ofdm_cyclic_prefixer(FFT, FFT + PREFIX, 0, "len"),
    # Your channel and your synchroniser go here. This stand-in only drops the prefixes.
    blocks.tag_gate(gr.sizeof_gr_complex),
    blocks.keep_m_in_n(gr.sizeof_gr_complex, FFT, FFT + PREFIX, PREFIX),
    blocks.stream_to_vector(gr.sizeof_gr_complex, FFT),
    blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, FFT, 10, "len"),
    fft.fft_vcc(FFT, True, [1 / FFT] * FFT, False),
    digital.ofdm_serializer_vcc(FFT, carriers, "len", "", 0, "", False),
    zakotfs.dfzt_postprocessor(M, N),  # new
    sink,
)
graph.run()
print(f"{np.sum(abs(np.array(sink.data()) - sent) < 1e-4)} of {len(sent)} symbols came back")
