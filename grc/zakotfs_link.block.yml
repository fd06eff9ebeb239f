id: zakotfs_link
label: Zak-OTFS Link
category: '[Zak-OTFS]'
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
-   id: is_open
    label: Security
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Key file, Open]
-   id: key_file
    label: Key file
    dtype: file_open
    default: ''
    hide: ${ 'all' if is_open == 'True' else 'none' }
-   id: callsign
    label: Call sign
    dtype: string
    default: ''
    hide: part
-   id: mcs
    label: MCS
    dtype: raw
    default: None
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: give_up_s
    label: Give up after (s)
    dtype: real
    default: '1.0'
    hide: part
-   id: low_papr
    label: Low PAPR
    dtype: bool
    default: 'False'
    hide: ${ 'none' if low_papr else 'part' }

asserts:
- ${ antennas in (1, 2) }

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${antennas}
-   id: in
    domain: message
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
-   id: out
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.link_station(${profile}, None if ${is_open} else ${key_file}, open=${is_open},
        callsign=${callsign}, mcs=${mcs}, antennas=${antennas}, give_up_s=${give_up_s},
        low_papr=${low_papr})

documentation: |-
    One station of a two-way link with ACKs, HARQ retransmissions and an adaptive MCS. PDUs of
    up to 65,535 bytes on the in port come out of the other station's out port, in order.

    Put it between a radio source and a radio sink on two frequencies. It transmits 5 ms of
    zeros, and then one sample for each sample that it receives.

    Create the key file with "zakotfs link keygen". An MCS of None adapts the MCS to the
    channel.

    Low PAPR reduces the peak-to-average power ratio as far as the MCS allows, and scales each burst
    to just under full scale. It raises the mean power by up to 10 dB at the same radio gain.

file_format: 1
