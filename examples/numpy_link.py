"""Sends one packet through a fading channel with Doppler shifts of up to 3 kHz.

It uses numpy arrays alone: there is no flowgraph, and GNU Radio's runtime is not imported.
"""

import numpy as np
from gnuradio import zakotfs

profile = zakotfs.load_profile("narrow-15k")
burst = zakotfs.modulate_packet(b"Hello, delay-Doppler!", profile, mcs=10)
channel = zakotfs.Channel(
    profile.sample_rate_hz,
    profile.bandwidth_hz,
    model="TDL-C",
    delay_spread_s=302e-9,
    max_doppler_hz=3e3,
    snr_db=18,
    signal_power=np.mean(abs(burst) ** 2),
)
# The channel delays its output, so some silence must follow the burst.
received = channel(np.pad(burst, 100))

demodulate = zakotfs.Demodulator(profile)
for data, metadata in demodulate(received):
    print(data.decode(), f"SNR {metadata['snr_db']:.0f} dB")
