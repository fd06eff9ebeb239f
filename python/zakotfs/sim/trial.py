"""A trial: a run of slots or bursts with one setting, and the errors among them."""

import functools
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..channels.channel import Channel, Scenario
from ..waveform.profile import Profile
from .burst_link import BurstLink, Traffic
from .slot_link import Numerology, OfdmLink, UnconstrainedLink

Link = BurstLink | OfdmLink | UnconstrainedLink


@dataclass(frozen=True)
class Trial:
    """The unit of work: `count` slots, numbered from `first`, within one `stream` of seeds.

    A slot's number decides its payload, channel and noise, so the result does not depend on where
    the trial runs. With `traffic` the slots are whole bursts, which the synchroniser has to find.
    """

    scenario: Scenario
    numerology: Numerology
    receiver: str
    traffic: Traffic | None
    tsnr_db: float
    mcs: int
    seed: int
    stream: int
    first: int
    count: int
    counts_bits: bool = False  # Counting bit errors keeps the equalizer from stopping early.
    delay_scale: float = 1.0  # This multiplies the delays of the scenario's taps.

    @property
    def has_own_receiver(self) -> bool:
        """Whether the receiver is a user's, named FILE.py:NAME."""
        return ":" in self.receiver


class Errors(NamedTuple):
    """A trial's counts.

    `failed` payloads did not arrive, and `missed` of those were lost at the preamble or the header.
    `bit_errors` counts the hard decisions that were wrong before decoding, out of `bits`.
    """

    failed: int = 0
    missed: int = 0
    bit_errors: int = 0
    bits: int = 0

    @classmethod
    def total(cls, parts: "list[Errors]") -> "Errors":
        return cls(*map(sum, zip(*parts, strict=True)))


# A receiver for long delay and high Doppler keeps tens of megabytes of tables, so few are cached.
@functools.lru_cache(maxsize=12)
def _link(
    numerology: Numerology, receiver: str, traffic: Traffic | None, antennas: int, thread: int
) -> Link:
    """Links are cached for each thread, because their kernels must not be shared between two."""
    if not isinstance(numerology, Profile):
        return UnconstrainedLink(numerology)
    if traffic:
        return BurstLink(numerology, receiver, traffic, antennas)
    return OfdmLink(numerology, receiver, antennas)


def trial_channel(trial: Trial, sample_rate_hz: float, signal_power: float) -> Channel:
    """Returns a trial's channel, for a transmitter with this sample rate and power."""
    # Multiplying every frequency by a factor leaves the Doppler shift in cycles per sample as it
    # is, and multiplies the taps' delays in samples by that factor.
    scale = trial.delay_scale
    settings = trial.scenario.channel_settings
    for key in settings.keys() & {"max_doppler_hz", "cfo_hz"}:
        settings[key] *= scale
    return Channel(
        sample_rate_hz * scale,
        trial.numerology.bandwidth_hz * scale,
        **settings,
        snr_db=trial.tsnr_db,
        signal_power=signal_power,
    )


def count_errors(trial: Trial) -> Errors:
    """Runs a trial in this thread."""
    link = _link(
        trial.numerology,
        trial.receiver,
        trial.traffic,
        trial.scenario.antennas,
        threading.get_ident(),
    )
    channel = trial_channel(trial, link.sample_rate_hz, link.signal_power)
    samples = link.samples(trial.mcs) if trial.scenario.paths else 0
    errors = []
    for number in range(trial.first, trial.first + trial.count):
        seed = trial.seed << 64 | trial.stream << 40 | number
        channel.redraw(seed, samples)
        rng = np.random.default_rng(seed)
        if trial.counts_bits and isinstance(link, OfdmLink):
            arrived, *bits = link.count_bits(trial.mcs, channel, rng)
            errors.append(Errors(int(not arrived), 0, *bits))
        else:
            was_found, arrived = link.carry(trial.mcs, channel, rng)
            errors.append(Errors(int(not arrived), int(not was_found)))
    return Errors.total(errors)
