id: zakotfs_packet_encoder
label: Packet Encoder
category: '[Zak-OTFS]/Transmit'
flags: [python]

parameters:
-   id: profile
    label: Profile
    dtype: raw
    default: "'narrow-15k'"
-   id: mcs
    label: MCS
    dtype: int
    default: '10'

inputs:
-   id: in
    domain: message
-   id: mcs
    domain: message
    optional: true

outputs:
-   label: symbols
    domain: stream
    dtype: complex

asserts:
- ${ 0 <= mcs <= 28 }

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.packet_encoder(${profile}, ${mcs})
    callbacks:
    - set_mcs(${mcs})

documentation: |-
    PDUs to 5G NR LDPC-coded QAM symbols in whole slots, with a burst tag on each packet.

    Profile: a built-in name in quotes ('narrow-15k', 'narrow-30k', '5mhz', '10mhz',
    '20mhz', or one of those with '-ofdm'), the path of a YAML file in quotes, or a
    zakotfs.Profile.

file_format: 1
