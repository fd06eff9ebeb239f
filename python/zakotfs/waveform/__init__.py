"""The transmitted waveform: profiles, Zak transforms, pilots, the burst formats and the modulator.

These terms are used throughout the package:

- A *frame* is one grid of M delay bins by N Doppler bins. It is sent as one OFDM symbol of
  K = MN subcarriers, which the code calls `carriers`.
- A *slot* is F consecutive frames. F is 14, or 12 with the extended cyclic prefix, as in 5G NR.
- A *burst* is a preamble and a header, followed by slots. Identifiers say `head` for the preamble
  and the header together.
- The *pilot region* is the range of delay bins that holds the pilot and no data. Identifiers call
  it `strip`.
- A *span* is a group of up to 16 slots across which burst format 2 interleaves its code blocks.
- A *profile* is the set of parameters that the transmitter and the receiver must share.
"""
