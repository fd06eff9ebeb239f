id: zakotfs_packet_decoder
label: Packet Decoder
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
-   id: live
    label: Live radio
    dtype: bool
    default: 'False'
    hide: ${ 'none' if 'turbo' in receiver else 'all' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part

asserts:
- ${ antennas in (1, 2) }

inputs:
-   label: symbols
    domain: stream
    dtype: complex
-   label: variance
    domain: stream
    dtype: float
-   label: stats
    domain: stream
    dtype: float
-   label: frames
    domain: stream
    dtype: complex
    optional: ${ 'turbo' not in receiver }

outputs:
-   id: out
    domain: message
    optional: true
-   id: monitor
    domain: message
    optional: true

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.packet_decoder(${profile}, ${receiver}, live=${live}, antennas=${antennas})

documentation: |-
    Decodes equalized symbols, and outputs each packet whose CRCs pass as a PDU.

    Connect the frames input to the same source as the DD Equalizer's. A code word that fails
    its CRC is then equalized and decoded again, as in the Zak-OTFS Receiver. Turbo needs this
    input, and for the other receivers it is optional.

    With Live radio, Turbo skips passes rather than fall behind.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
