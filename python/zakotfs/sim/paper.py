"""The curves of the paper's four figures, and ours beside them."""

from .systems import System

PAPER_SCENARIOS = ("I", "II", "III", "IV")
_TWO_BINS = System("zak", "paper", (("doppler_bins", 2),))


def paper_systems(scenario: str) -> list[System]:
    """Returns the systems that are drawn in one scenario's figure."""
    systems = [
        System("zak", "genie-turbo"),
        System("ofdm", "genie-turbo"),
        System("zak", "turbo"),
        System("ofdm", "turbo", (("pilot", "comb"),)),
        System("ofdm", "turbo", (("pilot", "dmrs"),)),
        *(System(waveform, "paper") for waveform in ("zak", "ofdm", "unconstrained")),
    ]
    # In scenario IV the pilot region would take 19 of the 24 delay bins that N = 2 leaves.
    return systems if scenario == "IV" else [*systems, _TWO_BINS]
