"""Measures the PAPR and the out-of-band emission that docs/profiles.md lists."""

import numpy as np
import scipy.signal
from gnuradio import zakotfs

PACKET = np.random.default_rng(0).bytes(65535)
# Emission is read this far beyond the band's edge, as shares of the bandwidth. In the 9 MHz of
# the profile 10mhz, these are 0.54 MHz and 2.25 MHz.
OFFSETS = (0.06, 0.25)
WINDOWS = (
    ("rectangular", 0.25),
    ("triangular", 0.25),
    ("hann", 0.25),
    ("blackman", 0.25),
    ("hann", 0.45),
)


def papr_db(profile: zakotfs.Profile) -> float:
    """Returns the peak-to-average power ratio that 99.9% of OFDM symbols stay under."""
    samples = np.concatenate([zakotfs.modulate_packet(PACKET[i:], profile) for i in range(10)])
    powers = abs(samples) ** 2
    symbol_samples = profile.slot_samples // profile.frames_per_slot
    symbols = len(powers) // symbol_samples
    peaks = powers[: symbols * symbol_samples].reshape(symbols, -1).max(axis=1)
    return float(10 * np.log10(np.percentile(peaks, 99.9) / powers.mean()))


def emission(profile: zakotfs.Profile, samples: np.ndarray) -> str:
    """Describes the spectral density at each of OFFSETS, in dB over that within the band."""
    frequencies_hz, density = scipy.signal.welch(
        samples,
        profile.sample_rate_hz,
        "blackmanharris",
        2048,
        detrend=False,
        return_onesided=False,
    )
    beyond_edge = abs(frequencies_hz) / profile.bandwidth_hz - 0.5
    in_band = density[beyond_edge < 0].mean()
    ratios = [density[abs(beyond_edge - offset) < 0.01].mean() / in_band for offset in OFFSETS]
    return " and ".join(f"{10 * np.log10(ratio):.0f}" for ratio in ratios) + " dB"


print("PAPR that 99.9% of symbols stay under")
for name in ("narrow-15k", "10mhz"):
    built_in = zakotfs.load_profile(name)
    kinds = {
        "spread pilot": built_in,
        "point pilot": built_in.replace(pilot="point", pilot_energy=0.5),
        "CP-OFDM": built_in.replace(delay_bins=1),
    }
    for kind, profile in kinds.items():
        print(f"  {name}, {kind}: {papr_db(profile):.1f} dB")

for name in ("10mhz", "10mhz-ofdm"):
    print(f"Emission of {name}, 0.54 MHz and 2.25 MHz from the band's edge")
    built_in = zakotfs.load_profile(name)
    print("  format 2:", emission(built_in, zakotfs.modulate_burst([PACKET], built_in)))
    for window, fraction in WINDOWS:
        profile = built_in.replace(window=window, window_fraction=fraction)
        samples = zakotfs.modulate_packet(PACKET, profile)
        print(f"  format 1, {window} {fraction}:", emission(profile, samples))
