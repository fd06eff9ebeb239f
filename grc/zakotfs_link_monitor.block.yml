id: zakotfs_link_monitor
label: Zak-OTFS Link Monitor
category: '[Zak-OTFS]'
flags: [python]

parameters:
-   id: profile
    label: Profile
    dtype: raw
    default: "'narrow-15k'"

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
    make: zakotfs.link_monitor(${profile})

documentation: |-
    A receiver's monitor messages to streams for the Qt displays: 1024 equalized symbols;
    the delay-Doppler map in dB under its peak, 49 rows of Doppler by 64 columns of delay;
    SNR in dB; packet error rate; throughput in kb/s.

    The block's delay_range_us and doppler_range_hz are the ends of the map's axes.

    Profile: a built-in name in quotes ('narrow-15k', 'narrow-30k', '5mhz', '10mhz',
    '20mhz', or one of those with '-ofdm'), the path of a YAML file in quotes, or a
    zakotfs.Profile.

file_format: 1
