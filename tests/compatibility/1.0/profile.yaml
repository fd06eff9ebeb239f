version: 1
name: compatibility
base: narrow-30k
carriers: 48
spacing_hz: 30e3
fft_size: 128
delay_bins: 24
doppler_bins: 2
max_delay_s: 1.17u
max_doppler_hz: 6.5k
pilot: point
pilot_energy: 0.5
pilot_bins:
dmrs_symbols: 4
dmrs_data: false
window: hann
window_fraction: 0.25
