id: zakotfs_transmitter
label: Zak-OTFS Transmitter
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
-   id: mcs
    label: MCS
    dtype: int
    default: '10'
    options: ['0', '1', '2', '3', '4', '5', '6', '7', '8', '9', '10', '11', '12', '13', '14', '15',
        '16', '17', '18', '19', '20', '21', '22', '23', '24', '25', '26', '27', '28', '29', '30',
        '31', '32', '33', '34']
    option_labels: ['0: QPSK rate 0.12', '1: QPSK rate 0.15', '2: QPSK rate 0.19',
        '3: QPSK rate 0.25', '4: QPSK rate 0.30', '5: QPSK rate 0.37', '6: QPSK rate 0.44',
        '7: QPSK rate 0.51', '8: QPSK rate 0.59', '9: QPSK rate 0.66', '10: 16-QAM rate 0.33',
        '11: 16-QAM rate 0.37', '12: 16-QAM rate 0.42', '13: 16-QAM rate 0.48',
        '14: 16-QAM rate 0.54', '15: 16-QAM rate 0.60', '16: 16-QAM rate 0.64',
        '17: 64-QAM rate 0.43', '18: 64-QAM rate 0.46', '19: 64-QAM rate 0.50',
        '20: 64-QAM rate 0.55', '21: 64-QAM rate 0.60', '22: 64-QAM rate 0.65',
        '23: 64-QAM rate 0.70', '24: 64-QAM rate 0.75', '25: 64-QAM rate 0.80',
        '26: 64-QAM rate 0.85', '27: 64-QAM rate 0.89', '28: 64-QAM rate 0.93',
        '29: 256-QAM rate 0.74', '30: 256-QAM rate 0.78', '31: 256-QAM rate 0.82',
        '32: 256-QAM rate 0.86', '33: 256-QAM rate 0.90', '34: 256-QAM rate 0.93']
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
-   id: burst_format
    label: Burst format
    dtype: enum
    default: '1'
    options: ['1', '2', '3']
    option_labels: [1 (release 1.0), 2 (recommended), 3 (for a format-3 profile)]
-   id: max_burst_s
    label: Longest burst (s)
    dtype: raw
    default: None
    hide: ${ 'all' if burst_format == '1' else 'part' }
-   id: low_papr
    label: Low PAPR
    dtype: bool
    default: 'False'
    hide: ${ 'none' if low_papr else 'part' }

inputs:
-   id: in
    domain: message
-   id: mcs
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ 0 <= mcs <= 34 }

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.transmitter(${profile}, ${mcs}, gap_s=${gap_s}, lead_s=${lead_s},
        burst_format=${burst_format}, max_burst_s=${max_burst_s}, low_papr=${low_papr})
    callbacks:
    - set_mcs(${mcs})

documentation: |-
    Turns PDUs into bursts of samples at the profile's sample rate. The samples stay within +-1,
    and carry the tx_sob, tx_eob and packet_len tags for a USRP Sink. The MCS can change while
    the flowgraph runs. MCS 29 to 34 are 256-QAM, which is always sent in burst format 3.

    Burst format 1 has one packet in each burst, and release 1.0 can read it. In format 2 the
    PDUs that are waiting share a burst, as far as they fit in the longest burst. None allows 16
    slots. A PDU may have up to 65,535 bytes in format 1, and up to 256 kB in format 2.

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
