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
    Saves the file that a File Sender or "zakotfs tx" sends, once its checksum is correct.

    If the flowgraph stops before then, the block saves what it has received, with zeros in the
    gaps. It adds .partial to the name rather than replace an existing file.

file_format: 1
