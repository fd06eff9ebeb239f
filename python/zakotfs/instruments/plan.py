"""The test pattern that `measure` sends: numbered bursts with known payloads.

A *case* is one combination of waveform, MCS and Doppler shift. A *round* has one burst of each.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from ..arrays import Array
from ..channels.channel import Channel
from ..channels.custom_scenario import at_doppler
from ..channels.files import OwnChannel
from ..channels.paths import PathList, Paths, Rows
from ..errors import InputError
from ..waveform.burst import Burst
from ..waveform.head import burst_level
from ..waveform.header import BLOCK_NUMBERS
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from ..waveform.timing import learns_delay_profile

WAVEFORMS = ("zak", "comb", "dmrs")
# A faded signal is sent 6 dB under the nominal level, even with `low_papr`. That leaves headroom
# for the emulated channel's peaks.
_FADING_GAIN = 0.5
# The pilot comb gets the same share of the energy as in the built-in comb profiles.
_COMB_ENERGY = 0.22
# This many OFDM symbols of silence follow each burst, so that the receiver sees the noise alone.
_GAP_SYMBOLS = 4
_MAX_CASES = 1000


class Case(NamedTuple):
    waveform: str
    mcs: int
    doppler_hz: float


@dataclass(frozen=True)
class Plan:
    """The settings that both stations must share.

    With a `model` or `paths`, the sender emulates that channel on its own signal. Each of
    `dopplers_hz` is a maximum Doppler shift, to which the model or the paths' shifts are scaled.
    """

    profile: Profile
    waveforms: tuple[str, ...]
    mcs: tuple[int, ...]
    dopplers_hz: tuple[float, ...]
    model: str
    delay_spread_s: float
    paths: OwnChannel | None
    packet_bytes: int
    rounds: int
    seed: int
    low_papr: bool = False
    fading: str = "jakes"
    amplifier: dict[str, Any] = field(default_factory=dict)  # These are keywords of `Channel`.

    def __post_init__(self) -> None:
        count = len(self.dopplers_hz) * len(self.mcs) * len(self.waveforms)
        if count > _MAX_CASES:
            raise InputError(f"{count:,} cases are over the limit of {_MAX_CASES:,}")
        if not any(self.dopplers_hz):
            return
        if not self.paths and self.model == "awgn":
            raise InputError("noise alone has no Doppler; choose another --model")

    @property
    def cases(self) -> list[Case]:
        """Waveforms alternate fastest, so that a real channel changes little between them."""
        product = itertools.product(self.dopplers_hz, self.mcs, self.waveforms)
        return [Case(waveform, mcs, doppler_hz) for doppler_hz, mcs, waveform in product]


class Pattern:
    """Generates the bursts. Burst n has case n modulo their count, and block number n mod 256."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.cases = plan.cases
        self.count = plan.rounds * len(self.cases)
        self._modulators = {
            w: Modulator(_variant(plan.profile, w), 2, low_papr=plan.low_papr)
            for w in plan.waveforms
        }
        self._channels = {hz: self._channel(hz) for hz in plan.dopplers_hz}
        self.gap = _GAP_SYMBOLS * plan.profile.fft_size
        self._longest = max(map(self.burst_samples, self.cases))

    def case(self, number: int) -> Case:
        return self.cases[number % len(self.cases)]

    def packet(self, number: int) -> bytes:
        return hashlib.shake_128(f"{self.plan.seed} {number}".encode()).digest(
            self.plan.packet_bytes
        )

    def encoded(self, number: int) -> tuple[Burst, Iterator[Array]]:
        """Returns a burst's description, and its data symbols in batches of slots."""
        case = self.case(number)
        encode = self._modulators[case.waveform].encode
        return encode([self.packet(number)], case.mcs, number % BLOCK_NUMBERS)

    def burst_samples(self, case: Case) -> int:
        modulator = self._modulators[case.waveform]
        burst = modulator.encode.describe([self.plan.packet_bytes], case.mcs)
        return modulator.shaper.burst_samples(burst)

    @property
    def total_samples(self) -> int:
        return self.plan.rounds * sum(self.burst_samples(case) + self.gap for case in self.cases)

    def signal_power(self, number: int) -> float:
        """Returns a burst's power, averaged over the emulated channel's draws."""
        case = self.case(number)
        if not self._channels[case.doppler_hz]:
            return self._modulated_power(case)
        slot_format = self._modulators[case.waveform].encode.slot_format
        return burst_level(self.plan.profile, slot_format).signal_power * _FADING_GAIN**2

    def _modulated_power(self, case: Case) -> float:
        modulator = self._modulators[case.waveform]
        burst = modulator.encode.describe([self.plan.packet_bytes], case.mcs)
        return modulator.shaper.level(burst).signal_power

    def samples(self, number: int) -> Array:
        """Returns a burst and the gap after it."""
        case = self.case(number)
        burst = np.pad(self._modulators[case.waveform].shape(*self.encoded(number)), (0, self.gap))
        channel = self._channels[case.doppler_hz]
        if channel:
            if self.plan.amplifier:
                channel.retune(signal_power=self._modulated_power(case))
            # All bursts of a round get the same draw, which makes the comparison a paired one.
            channel.redraw(self.plan.seed << 40 | number // len(self.cases), self._longest)
            burst = channel(np.pad(burst, (0, channel.response_latency)))[
                channel.response_latency :
            ]
            gain = math.sqrt(self.signal_power(number) / self._modulated_power(case))
            _kernels.scale_and_limit(burst, gain, burst)
        return burst

    def _channel(self, doppler_hz: float) -> Channel | None:
        plan = self.plan
        settings = dict(plan.amplifier)
        if plan.paths:
            settings["paths"] = at_doppler(plan.paths, doppler_hz)
            # A list of paths starts every burst with the phases that it states.
            if isinstance(plan.paths, PathList):
                settings["paths"] = _scaled(plan.paths.rows, doppler_hz)
        elif plan.model != "awgn":
            settings |= {"model": plan.model, "delay_spread_s": plan.delay_spread_s}
            settings |= {"max_doppler_hz": doppler_hz, "fading": plan.fading}
        if not settings:
            return None
        return Channel(plan.profile.sample_rate_hz, plan.profile.bandwidth_hz, **settings)


def _scaled(paths: Rows, doppler_hz: float) -> Paths:
    """Returns the paths with a total power of 1, and with `doppler_hz` as the largest shift."""
    delays_s, shifts_hz, gains = map(np.array, zip(*paths, strict=True))
    shifts_hz = shifts_hz * doppler_hz / (np.abs(shifts_hz).max() or 1)
    return list(zip(delays_s, shifts_hz, gains / np.linalg.norm(gains), strict=True))


def default_waveforms(profile: Profile) -> tuple[str, ...]:
    """Returns the waveforms that can be compared fairly on this profile's numerology."""
    return (_own_waveform(profile),) if learns_delay_profile(profile) else WAVEFORMS


def comparison_note(plan: Plan) -> str | None:
    """Returns how to compare the waveforms fairly, if one run of this profile cannot."""
    profile = plan.profile
    if not learns_delay_profile(profile):
        return None
    other = "zak" if profile.is_ofdm else "ofdm"
    borrowed = [name for name in plan.waveforms if name != _own_waveform(profile)]
    opening = "each waveform needs its own numerology for this delay and Doppler"
    if borrowed:
        opening = (
            f"the rows for {' and '.join(borrowed)} use this profile's {profile.carriers} carriers "
            f"at {profile.spacing_hz:g} Hz, which were chosen for {_own_waveform(profile)}"
        )
    return (
        f"{opening}. To compare with the best {'Zak-OTFS' if profile.is_ofdm else 'CP-OFDM'}, run "
        f"`zakotfs design --bandwidth {profile.bandwidth_hz:.0f} --delay {profile.max_delay_s:g} "
        f"--doppler {profile.max_doppler_hz:g} --waveform {other} --out {other}.yaml`, "
        f"and measure again with `--profile {other}.yaml`"
    )


def _own_waveform(profile: Profile) -> str:
    if not profile.is_ofdm:
        return "zak"
    return "comb" if profile.pilot == "comb" else "dmrs"


def _variant(profile: Profile, waveform: str) -> Profile:
    """Returns the profile of another waveform with the same numerology."""
    try:
        return _with_waveform(profile, waveform)
    except InputError as error:
        raise InputError(
            f"the carriers of {profile.name} cannot carry the waveform {waveform}, so leave that "
            f"out of --waveform. The obstacle is this: {error}"
        ) from None


def _with_waveform(profile: Profile, waveform: str) -> Profile:
    if waveform == "zak":
        return profile.replace(doppler_bins=1, pilot="spread") if profile.is_ofdm else profile
    if waveform == "dmrs" or profile.pilot == "comb":
        return profile.replace(delay_bins=1, pilot=waveform)
    return profile.replace(delay_bins=1, pilot="comb", pilot_energy=_COMB_ENERGY)
