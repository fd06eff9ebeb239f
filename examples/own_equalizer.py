"""Puts a zero-forcing equalizer into the receiver, and compares it with the built-in MMSE one.

It prints the uncoded bit error rate (BER) of each at four SNRs, and plots them in ber.png.
"""

from collections.abc import Callable

import numpy as np
from gnuradio import zakotfs
from matplotlib import pyplot

PROFILE = zakotfs.load_profile("narrow-15k")
SNRS_DB = (5, 10, 15, 20)
CHANNELS = 40  # Each BER is the mean over this many random channels.
FADING = {"model": "TDL-C", "delay_spread_s": 302e-9, "max_doppler_hz": 3e3}
# Each pair of signs is the real and the imaginary part of a QPSK symbol. They fill one slot.
SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], 2 * PROFILE.data_mask.sum())


def zero_forcing(slot: zakotfs.Slot) -> tuple[np.ndarray, float]:
    """Subtracts each frame's pilot, and solves for its data symbols by least squares."""
    frames = np.zeros_like(slot.received)
    for f, is_data in enumerate(slot.data_mask):
        h = slot.matrix(f)
        without_pilot = slot.received[f].ravel() - h @ slot.pilots[f].ravel()
        frames[f][is_data] = np.linalg.lstsq(h[:, is_data.ravel()], without_pilot, rcond=None)[0]
    return frames, slot.noise.mean()


def bit_error_rate(equalizer: Callable | None, snr_db: float) -> float:
    """Measures the uncoded BER with `equalizer`. None selects the built-in one."""
    burst = zakotfs.modulate_symbols(SIGNS.view(complex) / np.sqrt(2), PROFILE)
    burst = np.pad(burst / burst.std(), 1000)
    channel = zakotfs.Channel(PROFILE.sample_rate_hz, PROFILE.bandwidth_hz, snr_db=snr_db, **FADING)
    slots: list[zakotfs.Slot] = []
    receiver = zakotfs.CustomReceiver(equalizer=equalizer, on_slot=slots.append)
    demodulate = zakotfs.Demodulator(PROFILE, receiver)
    for seed in range(CHANNELS):
        channel.redraw(seed)
        demodulate(channel(burst))
    return float(np.mean([slot.symbols.view(np.float32) * SIGNS < 0 for slot in slots]))


for name, equalizer in (("zero forcing", zero_forcing), ("built-in MMSE", None)):
    rates = [bit_error_rate(equalizer, snr_db) for snr_db in SNRS_DB]
    print(name, *(f"{rate:.1e}" for rate in rates))
    pyplot.semilogy(SNRS_DB, rates, "-o", label=name)
pyplot.gca().set(xlabel="SNR (dB)", ylabel="uncoded BER")
pyplot.legend()
pyplot.savefig("ber.png")
