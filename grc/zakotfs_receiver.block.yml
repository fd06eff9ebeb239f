id: zakotfs_receiver
label: Zak-OTFS Receiver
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
-   id: receiver
    label: Receiver
    dtype: enum
    default: "'slot'"
    options: ["'slot'", "'turbo'", "'paper'", own]
    option_labels: [Slot, Turbo, Paper, Your own]
-   id: own_receiver
    label: FILE.py:NAME
    dtype: string
    default: ''
    hide: ${ 'none' if receiver == 'own' else 'all' }
-   id: live
    label: Live radio
    dtype: bool
    default: 'False'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part

asserts:
- ${ antennas in (1, 2) }
- ${ receiver != 'own' or (':' in own_receiver and antennas == 1) }

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${antennas}

outputs:
-   id: out
    domain: message
    optional: true
-   id: monitor
    domain: message
    optional: true

templates:
    imports: from gnuradio import zakotfs
    make: >-
        zakotfs.receiver(${profile}, ${ own_receiver if receiver == 'own' else receiver },
        live=${live}, antennas=${antennas})

documentation: |-
    Finds and decodes bursts in samples at the profile's sample rate, and outputs each packet as
    a PDU. Its metadata has snr_db, cfo_hz, doppler_spread_hz, mcs and sample. Connect the
    monitor port to a Link Monitor for displays.

    The Slot receiver estimates the channel by LMMSE over each slot. Turbo also iterates between
    decoder and equalizer after a failed CRC. Paper uses each frame's point pilot alone, and
    needs a profile with that pilot.

    Your own receiver is a zakotfs.CustomReceiver that a Python file assigns to a name, written as
    FILE.py:NAME. The file may import the modules beside it. It takes one antenna.

    With Live radio the receiver sheds work rather than fall behind. It first skips turbo
    passes, then the equalizer's iterations, and then whole bursts.

    With two antennas the inputs are two streams of one radio, and the metadata also has the SNR
    of each.

    Profile is the name of a built-in profile in quotes, the path of a YAML file in quotes, or
    the ID of a Zak-OTFS Profile block. The built-in profiles are 'narrow-15k', 'narrow-30k',
    '5mhz', '10mhz' and '20mhz'. Add '-ofdm' or '-comb' to a name for CP-OFDM with 5G NR or comb
    pilots. The profiles 'hills-720k' and 'city-720k', their '-comb' versions, and 'grid-32x16'
    are for long echoes with a high Doppler shift, and always send burst format 3.

file_format: 1
