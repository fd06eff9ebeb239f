id: zakotfs_burst_shaper
label: Burst Shaper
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
-   id: gap_s
    label: Gap after burst (s)
    dtype: raw
    default: None
    hide: part
-   id: lead_s
    label: Lead-in (s)
    dtype: real
    default: '0'
    hide: part
-   id: low_papr
    label: Low PAPR
    dtype: bool
    default: 'False'
    hide: ${ 'none' if low_papr else 'part' }

inputs:
-   label: slots
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.burst_shaper(${profile}, gap_s=${gap_s}, lead_s=${lead_s}, low_papr=${low_papr})

documentation: |-
    Turns the output of the stock OFDM Cyclic Prefixer into bursts. It adds the preamble and
    header, applies the profile's window, sets the level, and adds the tags that a USRP Sink
    needs.

    The lead-in and the gap are zeros before and after each burst. A gap of None is a quarter of
    an OFDM symbol.

    Low PAPR reduces the peak-to-average power ratio as far as the MCS allows, and scales each burst
    to just under full scale. It raises the mean power by up to 10 dB at the same radio gain.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
