"""A packet through a 3 kHz Doppler channel, with numpy alone: no flowgraph, no gnuradio.gr."""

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
for data, metadata in zakotfs.Demodulator(profile)(channel(np.pad(burst, 100))):
    print(data.decode(), f"SNR {metadata['snr_db']:.0f} dB")
