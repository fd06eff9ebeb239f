"""Compares the link budgets of Zak-OTFS and CP-OFDM through the same power amplifier.

Each waveform drives the amplifier as hard as the limit on the adjacent-channel leakage ratio (ACLR)
allows, so a lower PAPR gives more output power. The link budget is that output power, less the SNR
at which the modem then delivers 90% of its packets in scenario II. docs/simulation.md has results.

Usage: link_budget.py [BURSTS [AMPLIFIER ...]], where BURSTS is the number sent at each SNR
(default 100), and each AMPLIFIER is gan or rapp (default both).
"""

import sys
from collections.abc import Callable

import numpy as np
import scipy.signal
from gnuradio import zakotfs

BURSTS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
AMPLIFIERS = sys.argv[2:] or ["gan", "rapp"]
ACLR_DB = 30  # 3GPP requires this of a handset.
OCCUPANCY = 0.9  # The signal fills this share of its channel, as 4.5 MHz does of 5 MHz.
MCS = 12
PACKET = np.random.default_rng(0).bytes(3000)
SCENARIO_II = {"model": "TDL-C", "delay_spread_s": 302e-9, "max_doppler_hz": 3e3, "fading": "jakes"}


def bisect(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Finds, within 0.1, the last value from `good` towards `bad` for which `holds` is true."""
    while abs(good - bad) > 0.1:
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def budget(name: str, amplifier: str) -> str:
    """Describes the link budget of the profile `name` through `amplifier`."""
    # The larger FFT brings the adjacent channels within the sample rate. The window keeps the
    # waveform's own sidelobes out of them, so that the leakage is the amplifier's.
    profile = zakotfs.load_profile(name).replace(fft_size=1024, window="hann")
    rate_hz = profile.sample_rate_hz
    band_hz = profile.bandwidth_hz
    burst = np.pad(zakotfs.modulate_packet(PACKET, profile, MCS), (0, 64))
    burst /= burst.std()

    def amplified(backoff_db: float) -> np.ndarray:
        return zakotfs.Channel(rate_hz, amplifier=amplifier, backoff_db=backoff_db)(burst)

    def meets_aclr(backoff_db: float) -> bool:
        hz, density = scipy.signal.welch(
            amplified(backoff_db), rate_hz, "blackmanharris", 2048, return_onesided=False
        )
        wanted, *adjacent = (
            density[abs(hz - side * band_hz / OCCUPANCY) < band_hz / 2].sum() for side in (0, -1, 1)
        )
        return bool(10 * np.log10(wanted / max(adjacent)) >= ACLR_DB)

    backoff_db = bisect(meets_aclr, 16, 0)
    sent = amplified(backoff_db)
    output_db = 10 * np.log10(sent.var()) - backoff_db

    def delivers(snr_db: float) -> bool:
        channel = zakotfs.Channel(
            rate_hz, band_hz, **SCENARIO_II, snr_db=snr_db, signal_power=sent.var()
        )
        demodulate = zakotfs.Demodulator(profile, "turbo")
        arrived = 0
        for seed in range(BURSTS):
            channel.redraw(seed)
            arrived += len(demodulate(channel(np.pad(sent, 1000))))
        return arrived >= 0.9 * BURSTS

    snr_db = bisect(delivers, 14, 6)
    efficiency = 8 * len(PACKET) / (len(burst) / rate_hz) / band_hz
    return (
        f"{amplifier:5} {name:10} {efficiency:.2f} b/s/Hz, output {output_db:.1f} dB, "
        f"SNR {snr_db:.1f} dB, budget {output_db - snr_db:.1f} dB"
    )


for model in AMPLIFIERS:
    for waveform in ("5mhz", "5mhz-comb", "5mhz-ofdm"):
        print(budget(waveform, model))
