id: zakotfs_dfzt_postprocessor
label: DFZT Post-processor
category: '[Zak-OTFS]/Receive'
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
-   label: carriers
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
    make: zakotfs.dfzt_postprocessor(${delay_bins}, ${doppler_bins})

documentation: |-
    Applies the unitary discrete frequency Zak transform (DFZT), which turns MN carriers into a
    delay-Doppler frame of M x N values. Delay bin k and Doppler bin l is item kN + l of the
    frame.

    Put it after an OFDM Serializer. Tags pass through.

file_format: 1
