id: zakotfs_dd_pilot_estimator
label: DD Pilot Estimator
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
    label: Receiver
    dtype: enum
    default: "'slot'"
    options: ["'slot'", "'turbo'", "'paper'"]
    option_labels: [Slot, Turbo, Paper]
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

outputs:
-   label: channel
    domain: stream
    dtype: complex
-   label: stats
    domain: stream
    dtype: float
-   label: frames
    domain: stream
    dtype: complex
    hide: ${ antennas != 2 }

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.dd_pilot_estimator(${profile}, ${receiver}, antennas=${antennas})

documentation: |-
    Estimates each slot's channel and noise from the pilots in its delay-Doppler (DD) frames.
    Slot and Turbo use LMMSE over the whole slot. Paper uses each frame's point pilot alone.

    With two antennas the block also cancels an interferer that reaches both. It then has a
    frames output, which goes to the DD Equalizer and the Packet Decoder.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
