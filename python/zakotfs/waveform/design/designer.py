"""Designs the profile with the highest rate for a bandwidth, a delay and a Doppler shift."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ...coding.mcs import mcs_parameters
from ...errors import InputError, check_choice, check_number
from .. import numerology
from ..encoder import BurstEncoder
from ..head import framed_samples, head_numerology, head_prefixes
from ..profile import Profile
from . import model, search
from .model import Limits

WAVEFORMS = {"zak": "Zak-OTFS", "ofdm": "CP-OFDM"}
_WISHES = {"zak": search.Wishes("spread"), "ofdm": search.Wishes("comb")}
# At the design SNR no fading channel carries more than 64-QAM, whose table ends with this MCS.
_HIGHEST_MCS = 28
# Rates that differ by less than this share are a tie, as the model is no more accurate.
TIE = 0.05


class Offer(NamedTuple):
    """What a profile should deliver in the reference channel of model.py, with `turbo` at 20 dB.

    Attributes:
        profile: The profile.
        mcs: The highest MCS at which 90% of the bursts arrive.
        bits_per_s_hz: The rate at that MCS, over the burst's whole air time and bandwidth.
        burst_bytes: The size of the burst for which that holds.
        prefix_share: The share of a slot's time that the cyclic prefixes take.
        pilot_share: The share of a frame's points that carry no data.
        header_share: The share of the burst's time that the preamble and header take.
    """

    profile: Profile
    mcs: int
    bits_per_s_hz: float
    burst_bytes: int
    prefix_share: float
    pilot_share: float
    header_share: float

    @property
    def bits_per_s(self) -> float:
        return self.bits_per_s_hz * self.profile.bandwidth_hz


def design_profile(
    bandwidth_hz: float, max_delay_s: float, max_doppler_hz: float, *, waveform: str = "zak"
) -> Profile:
    """Return the profile with the highest expected rate within a bandwidth and a channel's limits.

    It chooses the subcarrier spacing, the cyclic prefix, the grid and the pilots. It aims at the
    `turbo` receiver at an SNR of 20 dB, in a channel of a few fading clusters within the limits.

    :param bandwidth_hz: The bandwidth, from 50 kHz to 56 MHz. The profile fills 95 to 100% of it.
    :param max_delay_s: The delay of the longest echo after the first path. It may be 0.
    :param max_doppler_hz: The largest Doppler shift of any path. It may be 0.
    :param waveform: `"zak"` for Zak-OTFS, or `"ofdm"` for CP-OFDM with comb pilots.
    :raises InputError: If no profile of that waveform can work. The message says what would.

    >>> from gnuradio import zakotfs
    >>> profile = zakotfs.design_profile(720e3, 17.2e-6, 6e3)
    >>> profile == zakotfs.load_profile("hills-720k")
    True
    >>> zakotfs.design_profile(720e3, 17.2e-6, 6e3, waveform="ofdm").is_ofdm
    True
    """
    bandwidth_hz = check_number("bandwidth_hz", bandwidth_hz, *search.BANDWIDTH_LIMITS_HZ)
    limits = Limits(
        check_number("max_delay_s", max_delay_s, 0, numerology.MAX_DELAY_S),
        check_number("max_doppler_hz", max_doppler_hz, 0, numerology.MAX_DOPPLER_HZ),
    )
    wishes = _WISHES[check_choice("waveform", waveform, WAVEFORMS)]
    design = search.design_in(bandwidth_hz, limits, wishes)
    if design is None:
        raise InputError(_refusal(bandwidth_hz, limits, waveform))
    name = f"{waveform}-{bandwidth_hz / 1e3:g}k-{limits.delay_s * 1e6:g}us-{limits.doppler_hz:g}hz"
    return Profile(name=name, **design.keys)


def _refusal(bandwidth_hz: float, limits: Limits, waveform: str) -> str:
    """Say why no profile fits, and what the nearest request is that one does fit."""
    delay = f"a delay of {limits.delay_s * 1e6:g} us"
    taps = numerology.delay_taps(bandwidth_hz, limits.delay_s)
    if taps > numerology.MAX_DELAY_TAPS:
        widest_khz = math.floor(numerology.MAX_DELAY_TAPS / limits.delay_s / 1e3)
        return (
            f"{delay} spans {taps} delay bins of this bandwidth, and the receiver can learn at "
            f"most {numerology.MAX_DELAY_TAPS}. That limits the bandwidth to {widest_khz} kHz"
        )
    workable_hz, design = search.lower_doppler(bandwidth_hz, limits, _WISHES[waveform])
    if not design:
        return (
            f"{delay} is too long for {WAVEFORMS[waveform]} even without Doppler: a symbol lasts "
            f"at most 1 ms, and both its prefix and its pilots' period must cover the delay"
        )
    other = ""
    if waveform == "ofdm" and search.design_in(bandwidth_hz, limits, _WISHES["zak"]):
        other = ", and so would Zak-OTFS at the full Doppler"
    return (
        f"no {WAVEFORMS[waveform]} profile can follow {limits.doppler_hz:g} Hz of Doppler with "
        f"{delay} in this bandwidth: the channel changes faster than the pilots or the header "
        f"can measure it. A Doppler shift of {workable_hz:g} Hz would work{other}"
    )


def offer_of(profile: Profile) -> Offer:
    """Return the modelled MCS of a designed profile, and the exact rate of a burst at that MCS."""
    limits = Limits(profile.max_delay_s, profile.max_doppler_hz)
    bits = model.symbol_bits(profile.modelled_grid, limits, model.DESIGN_SNR_DB)
    # The model's figure is for a continuous choice of rates, so the nearest MCS is taken.
    mcs = min(range(_HIGHEST_MCS + 1), key=lambda mcs: abs(math.prod(mcs_parameters(mcs)) - bits))
    size = int(model.burst_bytes(profile.bandwidth_hz))
    burst = BurstEncoder(profile, 2).describe([size], mcs)
    samples = framed_samples(profile, burst)
    prefixes = head_prefixes(profile, burst)
    header_samples = sum(prefixes) + len(prefixes) * head_numerology(profile).fft_size
    return Offer(
        profile,
        mcs,
        8 * size * profile.sample_rate_hz / samples / profile.bandwidth_hz,
        size,
        prefix_share=sum(profile.prefix_lengths) / profile.slot_samples,
        pilot_share=1 - float(profile.data_mask.mean()),
        header_share=header_samples / samples,
    )


def design_both(
    bandwidth_hz: float, max_delay_s: float, max_doppler_hz: float
) -> tuple[dict[str, Offer], dict[str, str]]:
    """Return the offer of each waveform that can work, and the reason for each that cannot."""
    offers = {}
    refusals = {}
    for waveform in WAVEFORMS:
        try:
            profile = design_profile(bandwidth_hz, max_delay_s, max_doppler_hz, waveform=waveform)
        except InputError as error:
            refusals[waveform] = str(error)
        else:
            offers[waveform] = offer_of(profile)
    return offers, refusals


def recommend(offers: dict[str, Offer]) -> str:
    """Return the waveform with the higher rate. Zak-OTFS wins a tie, as its PAPR is lower."""
    handicaps = {"zak": 1 + TIE, "ofdm": 1.0}
    return max(offers, key=lambda waveform: handicaps[waveform] * offers[waveform].bits_per_s)


def design_command(profile: Profile, findings: Mapping[str, float]) -> str | None:
    """Return the command that designs a profile for the channel that a receiver has found.

    It is None if the findings show no excess delay or Doppler, or if no profile can cover them.
    """
    if not {"needs_max_delay_s", "needs_max_doppler_hz"} & findings.keys():
        return None
    delay_s = findings.get("needs_max_delay_s", profile.max_delay_s)
    doppler_hz = findings.get("needs_max_doppler_hz", profile.max_doppler_hz)
    offers, _ = design_both(profile.bandwidth_hz, delay_s, doppler_hz)
    if not offers:
        return None
    return (
        f"zakotfs design --bandwidth {profile.bandwidth_hz / 1e3:.9g}k --delay {delay_s * 1e6:g}u "
        f"--doppler {doppler_hz:g} --out channel.yml"
    )
