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
    The unitary inverse discrete frequency Zak transform: each M x N frame, with x[k, l] at
    k N + l, becomes MN carriers. Put it before an OFDM Carrier Allocator. Tags pass
    through.

file_format: 1
