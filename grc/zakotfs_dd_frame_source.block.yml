id: zakotfs_dd_frame_source
label: DD Frame Source
category: '[Zak-OTFS]/Transmit'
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

inputs:
-   label: symbols
    domain: stream
    dtype: complex

outputs:
-   label: frames
    domain: stream
    dtype: complex

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.dd_frame_source(${profile})

documentation: |-
    Places QAM symbols and pilots on the delay-Doppler (DD) grid. It tags each slot with
    slot_len, which is the length key for the stock OFDM Carrier Allocator and OFDM Cyclic
    Prefixer.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
