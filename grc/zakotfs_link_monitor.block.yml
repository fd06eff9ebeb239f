id: zakotfs_link_monitor
label: Zak-OTFS Link Monitor
category: '[Zak-OTFS]'
flags: [python]

parameters:
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part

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
-   label: antenna
    domain: stream
    dtype: float
    multiplicity: 2
    hide: ${ antennas != 2 }

templates:
    imports: from gnuradio import zakotfs
    make: zakotfs.link_monitor(${antennas})

documentation: |-
    Turns a receiver's monitor messages into streams for the Qt displays.

    The symbols output has 1024 equalized symbols for each snapshot. The map output has the
    delay-Doppler map in dB below its peak, as 49 rows of Doppler by 64 columns of delay. The
    other outputs are the SNR in dB, the packet error rate, the throughput in kb/s and, with two
    antennas, the SNR of each. Throughput counts time in received samples.

    zakotfs.link_monitor.map_extent(profile) gives the ends of the map's axes: two delays in
    microseconds, then two Doppler shifts in Hz.

file_format: 1
