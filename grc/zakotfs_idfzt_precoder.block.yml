id: zakotfs_idfzt_precoder
label: IDFZT Precoder
category: '[Zak-OTFS]/Transmit'
flags: [python]

parameters:
-   id: delay_bins
    label: Delay bins M
    dtype: int
    default: '48'
-   id: doppler_bins
    label: Doppler bins N
    dtype: int
    default: '1'

inputs:
-   label: frames
    domain: stream
    dtype: complex

outputs:
-   label: carriers
    domain: stream
    dtype: complex

asserts:
- ${ delay_bins > 0 and doppler_bins > 0 }

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.idfzt_precoder(${delay_bins}, ${doppler_bins})

documentation: |-
    Applies the unitary inverse discrete frequency Zak transform (IDFZT), which turns a
    delay-Doppler frame of M x N values into MN carriers. Delay bin k and Doppler bin l is item
    kN + l of the frame.

    Put it before an OFDM Carrier Allocator. Tags pass through.

file_format: 1
