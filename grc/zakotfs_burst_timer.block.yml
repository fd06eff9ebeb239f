id: zakotfs_burst_timer
label: Burst Timer
category: '[Zak-OTFS]/Transmit'
flags: [python]

parameters:
-   id: sink
    label: USRP Sink's ID
    dtype: name
    default: uhd_usrp_sink_0
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: '0.02'

inputs:
-   label: in
    domain: stream
    dtype: complex
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex

templates:
    imports: from gnuradio import zakotfs
    make: 'zakotfs.burst_timer(lambda: self.${sink}, lead_s=${lead_s})'

documentation: |-
    Prevents underflows in the middle of a burst. Put it between the transmitter and a USRP Sink
    whose TSB tag name is "packet_len". It passes on each burst whole, with a transmit time that
    is at least the lead ahead of the radio's clock.

    Connect the sink's async_msgs output to this block. The lead then doubles whenever a burst
    reaches the radio late, and falls back while bursts are in time. Also give the sink the
    stream argument underflow_policy=next_burst, or a B210 still sends a late burst's tail.

file_format: 1
