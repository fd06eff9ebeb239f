id: zakotfs_zak_modulator
label: Zak Modulator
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
-   label: frames
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ delay_bins > 0 and doppler_bins > 0 }

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.zak_modulator(${delay_bins}, ${doppler_bins}, ${pulse}, ${oversampling},
        ${guard_samples})

documentation: |-
    Turns each delay-Doppler frame of M x N values into a packet of unconstrained Zak-OTFS,
    without OFDM. It applies the inverse discrete Zak transform (IDZT) and a pulse shape, and
    appends a guard of zeros.

    The Gauss-sinc pulse makes a packet 15% longer on each side.

file_format: 1
