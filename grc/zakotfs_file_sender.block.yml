id: zakotfs_file_sender
label: Zak-OTFS File Sender
category: '[Zak-OTFS]'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_open
-   id: rate_bps
    label: Rate (b/s)
    dtype: real
    default: 400e3
-   id: packet_size
    label: Packet size (bytes)
    dtype: int
    default: '1000'
-   id: repeat
    label: Transmissions
    dtype: int
    default: '1'
-   id: repair
    label: Repair share
    dtype: raw
    default: None

outputs:
-   id: out
    domain: message

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.file_sender(${path}, ${rate_bps}, ${packet_size}, ${repeat}, ${repair})

documentation: |-
    Sends a file as numbered packets with a checksum of the whole file, for a File Receiver or
    "zakotfs rx". Keep the rate below that of the link, because messages have no back-pressure.

    A repair share of 0.2 adds 20% of repair packets, each of which can replace any lost packet.
    Transmissions after the first then consist of new repair packets, not of copies.

file_format: 1
