id: zakotfs_link_monitor
label: Zak-OTFS Link Monitor
category: '[Zak-OTFS]'
flags: [python]

inputs:
-   id: monitor
    domain: message

outputs:
-   label: symbols
    domain: stream
    dtype: complex
-   label: map
    domain: stream
    dtype: float
-   label: snr
    domain: stream
    dtype: float
-   label: per
    domain: stream
    dtype: float
-   label: kbps
    domain: stream
    dtype: float

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.link_monitor()

documentation: |-
    A receiver's monitor messages to streams for the Qt displays: 1024 equalized symbols;
    the delay-Doppler map in dB under its peak, 49 rows of Doppler by 64 columns of delay;
    SNR in dB; packet error rate; throughput in kb/s.

    zakotfs.link_monitor.map_extent(profile) gives the ends of the map's axes: two delays in
    microseconds, then two Doppler shifts in Hz.

file_format: 1
