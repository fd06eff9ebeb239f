"""The receiver: synchronisation, channel estimation, equalization and decoding, in that order.

These terms are used throughout the package:

- A *frame* is one OFDM symbol of K = M N carriers. It holds M delay bins by N Doppler bins.
- A *slot* is F frames. The channel is estimated once for each slot.
- A *burst* is a preamble and a header, followed by one or more slots.
- A *run* is consecutive slots of one format, which the C++ kernels process in one call.
- A *transport block* is the payload of a format-2 burst, or of one slot in format 1.
- A *code block* is the part of a transport block that one LDPC code word carries.
- A *span* is the group of slots over which some code blocks of format 2 are interleaved.

`demodulator.py` joins the stages, and is the place to start reading.
"""
