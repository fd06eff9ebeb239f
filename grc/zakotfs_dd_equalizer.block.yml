id: zakotfs_dd_equalizer
label: DD Equalizer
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
-   id: receiver
    label: Custom receiver
    dtype: raw
    default: "'slot'"
    hide: part
-   id: exact
    label: Solution
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Good enough for the MCS, Always the full MMSE]
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part

asserts:
- ${ antennas in (1, 2) }

inputs:
-   label: frames
    domain: stream
    dtype: complex
-   label: channel
    domain: stream
    dtype: complex
-   label: stats
    domain: stream
    dtype: float

outputs:
-   label: symbols
    domain: stream
    dtype: complex
-   label: variance
    domain: stream
    dtype: float
-   id: monitor
    domain: message
    optional: true

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.dd_equalizer(${profile}, receiver=${receiver}, exact=${exact},
        antennas=${antennas})

documentation: |-
    Equalizes delay-Doppler (DD) frames by MMSE, taking inter-carrier interference into account.
    It outputs unbiased data symbols and the error variance of each.

    By default the iterations stop once a slot is good enough for its MCS. To measure uncoded
    BER or EVM, set Solution to "Always the full MMSE".

    Custom receiver may be a zakotfs.CustomReceiver with your own equalizer. With two antennas,
    take the frames from the DD Pilot Estimator's frames output.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
