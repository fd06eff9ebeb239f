id: zakotfs_zak_demodulator
label: Zak Demodulator
category: '[Zak-OTFS]/Unconstrained'
flags: [python]

parameters:
-   id: delay_bins
    label: Delay bins M
    dtype: int
    default: '48'
-   id: doppler_bins
    label: Doppler bins N
    dtype: int
    default: '15'
-   id: pulse
    label: Pulse
    dtype: enum
    default: "'gauss-sinc'"
    options: ["'gauss-sinc'", "'sinc'"]
    option_labels: [Gauss-sinc, Sinc]
-   id: oversampling
    label: Oversampling
    dtype: int
    default: '2'
-   id: guard_samples
    label: Guard (samples)
    dtype: int
    default: '0'

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: frames
    domain: stream
    dtype: complex

asserts:
- ${ delay_bins > 0 and doppler_bins > 0 }

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.zak_demodulator(${delay_bins}, ${doppler_bins}, ${pulse}, ${oversampling},
        ${guard_samples})

documentation: |-
    Turns the packets of a Zak Modulator with the same settings back into delay-Doppler frames,
    by the matched filter and the discrete Zak transform (DZT).

    It neither synchronises nor equalizes, so the stream must start with a packet's first
    sample.

file_format: 1
