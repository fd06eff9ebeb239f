"""Measures each MCS's sensitivity, PAPR and rate, with and without crest factor reduction.

The sensitivity is the SNR at which 90% of the bursts decode in white noise.
docs/range.md has the results.

Usage: range_and_rate.py table [BURSTS [MCS ...]]    the table for the profile 5mhz
       range_and_rate.py compare [BURSTS [MCS ...]]  Zak-OTFS and CP-OFDM through two transmitters
"""

import sys
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs import coding

BURSTS = int(sys.argv[2]) if len(sys.argv) > 2 else 20
CHOSEN_MCS = [int(word) for word in sys.argv[3:]]
COMPARED_BYTES = 1500
# The table's packets fill this share of two slots. The rest is for their framing and the CRCs.
FILL = 0.96
ACLR_DB = 30  # 3GPP requires this adjacent-channel leakage ratio of a handset.
OCCUPANCY = 0.9  # The signal fills this share of its channel, as 4.5 MHz does of 5 MHz.
Bursts = list[np.ndarray]


def bisect(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Finds, within 0.1, the last value from `good` towards `bad` for which `holds` is true."""
    while abs(good - bad) > 0.1:
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def modulate(profile: zakotfs.Profile, mcs: int, size: int, low_papr: bool) -> Bursts:
    rng = np.random.default_rng(mcs)
    packets = [rng.bytes(size) for _ in range(BURSTS)]
    return [zakotfs.modulate_burst([each], profile, mcs, low_papr=low_papr) for each in packets]


def mean_power(bursts: Bursts) -> float:
    return float(np.mean([burst.var() for burst in bursts]))


def papr_db(bursts: Bursts) -> float:
    """The highest peak, including those between samples, over the mean power."""
    size = scipy.fft.next_fast_len(len(bursts[0]))
    padded = (np.pad(burst, (0, size - len(burst))) for burst in bursts)
    peak = max(abs(scipy.signal.resample(burst, 4 * size)).max() for burst in padded)
    return float(10 * np.log10(peak**2 / mean_power(bursts)))


def efficiency(profile: zakotfs.Profile, size: int, bursts: Bursts) -> float:
    """The b/s/Hz over a whole burst, with its preamble and header."""
    return 8 * size * profile.sample_rate_hz / len(bursts[0]) / profile.bandwidth_hz


def sensitivity_db(profile: zakotfs.Profile, bursts: Bursts, low: float, high: float) -> float:
    """Searches for the sensitivity between the SNRs `low` and `high`."""
    demodulate = zakotfs.Demodulator(profile)
    band = profile.sample_rate_hz, profile.bandwidth_hz
    signal_power = mean_power(bursts)

    def delivers(snr_db: float) -> bool:
        channel = zakotfs.Channel(*band, snr_db=snr_db, signal_power=signal_power)
        lost = 0
        for burst in bursts:
            if not demodulate(channel(np.pad(burst, 4 * profile.fft_size))):
                lost += 1
            if lost > 0.1 * BURSTS:
                return False
        return True

    return bisect(delivers, high, low)


def through_amplifier(profile: zakotfs.Profile, bursts: Bursts) -> tuple[Bursts, float]:
    """Drives the GaN model as hard as ACLR_DB allows. Returns its output, and that power in dB."""
    rate_hz = profile.sample_rate_hz
    band_hz = profile.bandwidth_hz
    rms = mean_power(bursts) ** 0.5

    def amplified(burst: np.ndarray, backoff_db: float) -> np.ndarray:
        amplifier = zakotfs.Channel(rate_hz, amplifier="gan", backoff_db=backoff_db)
        return amplifier(np.pad(burst / rms, (0, amplifier.latency)))

    def meets_aclr(backoff_db: float) -> bool:
        output = amplified(np.concatenate(bursts[:8]), backoff_db)
        hz, density = scipy.signal.welch(
            output, rate_hz, "blackmanharris", 2048, return_onesided=False
        )
        wanted, *adjacent = (
            density[abs(hz - side * band_hz / OCCUPANCY) < band_hz / 2].sum() for side in (0, -1, 1)
        )
        return bool(10 * np.log10(wanted / max(adjacent)) >= ACLR_DB)

    backoff_db = bisect(meets_aclr, 16, 0)
    sent = [amplified(burst, backoff_db) for burst in bursts]
    return sent, float(10 * np.log10(mean_power(sent)) - backoff_db)


def table() -> None:
    profile = zakotfs.load_profile("5mhz")
    symbols = 2 * int(profile.data_mask.sum())
    print("| MCS | b/s/Hz | SNR | PAPR | SNR, low PAPR | PAPR, low PAPR | Gain |")
    for mcs in CHOSEN_MCS or range(35):
        bits = coding.transport_block_size(symbols, mcs)
        size = int(FILL * bits / 8) - 8
        shannon_db = 10 * np.log10(2 ** (bits / symbols) - 1)
        snrs_db = shannon_db, shannon_db + 6.3
        plain = modulate(profile, mcs, size, low_papr=False)
        reduced = modulate(profile, mcs, size, low_papr=True)
        before = sensitivity_db(profile, plain, *snrs_db), papr_db(plain)
        after = sensitivity_db(profile, reduced, *snrs_db), papr_db(reduced)
        cells = " | ".join(f"{db:.1f}" for db in (*before, *after, sum(before) - sum(after)))
        print(f"| {mcs} | {efficiency(profile, size, plain):.2f} | {cells} |", flush=True)


def compare() -> None:
    """Prints the link budget: the mean output power over the peak, less the SNR that is needed."""
    print("| MCS | Profile | b/s/Hz | Hard limit | with low PAPR | GaN amplifier | with low PAPR |")
    for mcs in CHOSEN_MCS or (2, 12, 24):
        for name in ("5mhz", "5mhz-comb"):
            # The larger FFT brings the adjacent channels within the sample rate.
            profile = zakotfs.load_profile(name).replace(fft_size=1024)
            limited = []
            amplified = []
            for low_papr in (False, True):
                bursts = modulate(profile, mcs, COMPARED_BYTES, low_papr)
                shannon_db = 10 * np.log10(2 ** efficiency(profile, COMPARED_BYTES, bursts) - 1)
                snrs_db = shannon_db, shannon_db + 24
                limited.append(-papr_db(bursts) - sensitivity_db(profile, bursts, *snrs_db))
                sent, output_db = through_amplifier(profile, bursts)
                amplified.append(output_db - sensitivity_db(profile, sent, *snrs_db))
            cells = " | ".join(f"{db:.1f}" for db in limited + amplified)
            rate = efficiency(profile, COMPARED_BYTES, bursts)
            print(f"| {mcs} | `{name}` | {rate:.2f} | {cells} |", flush=True)


MODES = {"table": table, "compare": compare}
if len(sys.argv) < 2 or sys.argv[1] not in MODES:
    sys.exit(__doc__)
MODES[sys.argv[1]]()
