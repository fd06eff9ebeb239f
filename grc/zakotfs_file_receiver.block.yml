id: zakotfs_file_receiver
label: Zak-OTFS File Receiver
category: '[Zak-OTFS]'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: received.bin

inputs:
-   id: in
    domain: message

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.file_receiver(${path})

documentation: |-
    Saves the file from a File Sender or from zakotfs tx once its checksum holds. If the
    flowgraph stops before that, it saves what came, with zeros in the gaps, and adds
    .partial to the name rather than replace an older file.

file_format: 1
