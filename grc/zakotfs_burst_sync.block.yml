id: zakotfs_burst_sync
label: Burst Sync
category: '[Zak-OTFS]/Receive'
flags: [python]

parameters:
-   id: profile
    label: Profile
    dtype: raw
    default: "'narrow-15k'"
    options: ["'narrow-15k'", "'narrow-30k'", "'5mhz'", "'10mhz'", "'20mhz'", "'narrow-15k-ofdm'",
        "'narrow-30k-ofdm'", "'5mhz-ofdm'", "'10mhz-ofdm'", "'20mhz-ofdm'", "'narrow-15k-comb'",
        "'narrow-30k-comb'", "'5mhz-comb'", "'10mhz-comb'", "'20mhz-comb'", "'hills-720k'",
        "'hills-720k-comb'", "'city-720k'", "'city-720k-comb'", "'grid-32x16'"]
-   id: fft_size
    label: FFT size
    dtype: int
    default: '128'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part

asserts:
- ${ antennas in (1, 2) }

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${antennas}

outputs:
-   label: frames
    domain: stream
    dtype: complex
    vlen: ${fft_size}

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.burst_sync(${profile}, antennas=${antennas})

documentation: |-
    Finds bursts and reads their headers. It outputs each OFDM symbol as a vector for the stock
    FFT, with the cyclic prefix, DC offset and carrier offset removed. Slots carry slot_len and
    burst tags.

    FFT size only tells GRC the length of the vectors, and must equal the profile's.

    With two antennas every slot comes out twice in a row, once for each antenna. Set Antennas
    to 2 in the estimator, the equalizer and the decoder too.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
