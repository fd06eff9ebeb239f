id: zakotfs_dashboard
label: Zak-OTFS Dashboard
category: '[Zak-OTFS]'
flags: [python, need_qt_gui]

parameters:
-   id: receivers
    label: Receivers
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: ${ 'none' if title else 'part' }
-   id: title2
    label: Second title
    dtype: string
    default: ''
    hide: ${ 'none' if receivers == 2 else 'all' }
-   id: show_packets
    label: Show packets
    dtype: bool
    default: 'False'
    hide: part
-   id: show_readouts
    label: Show readouts
    dtype: bool
    default: 'True'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

asserts:
- ${ receivers in (1, 2) }

inputs:
-   id: packets
    domain: message
    optional: true
    hide: ${ not show_packets }
-   id: monitor
    domain: message
-   id: packets2
    domain: message
    optional: true
    hide: ${ not show_packets or receivers != 2 }
-   id: monitor2
    domain: message
    optional: true
    hide: ${ receivers != 2 }

templates:
    imports: from gnuradio import zakotfs
    make: |-
        zakotfs.dashboard([${title}, ${title2}][:${receivers}], show_packets=${show_packets}, show_readouts=${show_readouts})
        ${gui_hint() % ('self.%s.widget()' % id)}

documentation: |-
    Shows a receiver's delay-Doppler map, with the profile's limits and the strongest paths
    marked. It also shows the constellation, any findings such as interference, and the SNR, the
    packet error rate and the goodput with their last 30 seconds.

    Connect the monitor port of a Zak-OTFS Receiver to monitor. With the separate blocks, connect
    those of both the DD Equalizer and the Packet Decoder. A second receiver goes to monitor2,
    and is shown beside the first on the same scales.

    Show packets adds a port for the receiver's PDUs, and shows the latest as text, or in
    hexadecimal if they are not text. Clear Show readouts if the flowgraph has no decoder.

    The block keeps only the latest messages, so it never holds a receiver up.

file_format: 1
