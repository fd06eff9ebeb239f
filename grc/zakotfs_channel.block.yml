id: zakotfs_channel
label: Zak-OTFS TDL Channel
category: '[Zak-OTFS]'
flags: [python]

parameters:
-   id: sample_rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
-   id: bandwidth_hz
    label: Noise bandwidth (Hz)
    dtype: real
    default: 720e3
-   id: paths_file
    label: Channel file
    dtype: file_open
    default: ''
    hide: ${ 'none' if paths_file else 'part' }
-   id: time_spacing_s
    label: Time spacing (s)
    dtype: raw
    default: None
    hide: ${ 'part' if paths_file else 'all' }
-   id: delay_spacing_s
    label: Delay spacing (s)
    dtype: raw
    default: None
    hide: ${ 'part' if paths_file else 'all' }
-   id: model
    label: Model
    dtype: raw
    default: "'TDL-C'"
    options: ["'awgn'", "'TDL-A'", "'TDL-B'", "'TDL-C'", "'TDL-D'", "'TDL-E'", "'TDLA30'",
        "'TDLB100'", "'TDLC300'", "'COST207-RA'", "'COST207-TU'", "'COST207-BU'", "'COST207-HT'"]
    option_labels: [Noise only, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, TDLA30, TDLB100, TDLC300,
        COST 207 rural area, COST 207 typical urban, COST 207 bad urban, COST 207 hilly terrain]
    hide: ${ 'all' if paths_file else 'none' }
-   id: delay_spread_s
    label: Delay spread (s)
    dtype: real
    default: 302e-9
    hide: ${ 'all' if paths_file else 'none' }
-   id: max_doppler_hz
    label: Max Doppler (Hz)
    dtype: real
    default: '3000'
    hide: ${ 'all' if paths_file else 'none' }
-   id: fading
    label: Fading
    dtype: enum
    default: "'shift'"
    options: ["'shift'", "'jakes'", "'cost207'"]
    option_labels: [One shift for each tap, Jakes, COST 207 spectra]
    hide: ${ 'all' if paths_file else 'none' }
-   id: snr_db
    label: SNR (dB)
    dtype: raw
    default: '20'
-   id: cfo_hz
    label: Carrier offset (Hz)
    dtype: real
    default: '0'
    hide: part
-   id: clock_offset_ppm
    label: Clock offset (ppm)
    dtype: real
    default: '0'
    hide: part
-   id: signal_power
    label: Signal power
    dtype: real
    default: '0.0625'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: redraw
    label: New paths for each burst
    dtype: bool
    default: 'False'
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: correlation
    label: Antenna correlation
    dtype: real
    default: '0'
    hide: ${ 'none' if antennas == 2 else 'all' }
-   id: tones
    label: Tones (Hz, dB)
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: bands
    label: Bands (Hz, width, dB)
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: pulses
    label: Pulses (width, period, dB)
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: amplifier
    label: Amplifier
    category: Impairments
    dtype: enum
    default: None
    options: [None, "'gan'", "'rapp'"]
    option_labels: [None, GaN, Rapp]
    hide: part
-   id: backoff_db
    label: Back-off (dB)
    category: Impairments
    dtype: real
    default: '8'
    hide: part
-   id: paths
    label: Custom paths (s, Hz, gain)
    dtype: raw
    default: None
    hide: ${ 'all' if paths_file else 'part' }

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${antennas}

asserts:
- ${ antennas in (1, 2) }
- ${ 0 <= correlation <= 1 }
- ${ 0 < bandwidth_hz <= sample_rate_hz }

templates:
    imports: from gnuradio import zakotfs
    make: |-
        zakotfs.channel(${sample_rate_hz}, ${bandwidth_hz},
        % if paths_file in ("''", '""'):
            model=${model}, delay_spread_s=${delay_spread_s}, max_doppler_hz=${max_doppler_hz},
            fading=${fading}, paths=${paths},
        % else:
            paths=${paths_file}, time_spacing_s=${time_spacing_s}, delay_spacing_s=${delay_spacing_s},
        % endif
            snr_db=${snr_db}, signal_power=${signal_power}, cfo_hz=${cfo_hz},
            clock_offset_ppm=${clock_offset_ppm}, seed=${seed}, redraw=${redraw},
            amplifier=${amplifier}, backoff_db=${backoff_db}, tones=${tones}, bands=${bands},
            pulses=${pulses}, antennas=${antennas}, correlation=${correlation})
    callbacks:
    - set_max_doppler_hz(${max_doppler_hz})
    - set_snr_db(${snr_db})
    - set_cfo_hz(${cfo_hz})

documentation: |-
    Simulates a multipath channel with Doppler, carrier and sample-clock offsets, interference
    and noise. The models are the tapped delay lines of 3GPP TR 38.901 and TS 38.104, and those
    of COST 207. Delay spread scales only TDL-A to TDL-E.

    SNR is the signal power over the noise power in the noise bandwidth, which is usually the
    number of carriers times their spacing. An SNR of None adds no noise. The transmitter's
    signal_power tag replaces Signal power. Doppler, SNR and carrier offset can change while the
    flowgraph runs.

    Tones, bands and pulses are lists of interferers. For example, [(112e3, 10)] is a tone at
    112 kHz that is 10 dB stronger than the signal.

    Custom paths are a list of (delay in s, Doppler in Hz, complex gain), such as [(0, 0, 1),
    (1e-6, 900, 0.3j)]. They replace the model, so set Model to Noise only and Max Doppler to 0.

    A Channel file also replaces the model. It is a list of paths in JSON or CSV, or a time-varying
    impulse response in .npy, .npz or .mat, with one row for each instant and one column for each
    delay. Give its two spacings unless the file has the variables time_spacing_s and
    delay_spacing_s. A file's mean gain is normalised to 1.

    With two antennas, each has its own noise, and their fading has the given correlation. Each
    interferer then arrives from one direction.

file_format: 1
