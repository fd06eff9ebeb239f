"""Sends one burst through the modulator, a time-domain channel and the whole receiver."""

import functools
from dataclasses import dataclass

import numpy as np

from ..channels.channel import Channel
from ..receive.demodulator import Demodulator
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from ..waveform.head import burst_level, head_numerology
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from .slot_link import chain_receiver

# A burst follows a random length of noise in this range of OFDM symbols. The preamble search works
# in blocks of 3 symbols, so the range covers every alignment.
_LEAD_SYMBOLS = (3, 6)


@dataclass(frozen=True)
class Traffic:
    """What is sent with real synchronisation: bursts that each carry one packet."""

    packet_bytes: int
    burst_format: int
    low_papr: bool = False

    def rate(self, profile: Profile, mcs: int) -> float:
        """Returns the b/s/Hz over a burst's whole length, if every packet arrives."""
        modulator = _modulator(profile, self.burst_format, low_papr=self.low_papr)
        burst = modulator.encode.describe([self.packet_bytes], mcs)
        samples = modulator.shaper.burst_samples(burst)
        return 8 * self.packet_bytes * profile.fft_size / (samples * profile.carriers)


_modulator = functools.lru_cache(maxsize=64)(Modulator)


class BurstLink:
    """A transmitter and a receiver that is not told when a burst begins."""

    def __init__(
        self, profile: Profile, receiver: str, traffic: Traffic, antennas: int = 1
    ) -> None:
        self._profile = profile
        self._traffic = traffic
        self._modulate = Modulator(profile, traffic.burst_format, low_papr=traffic.low_papr)
        self._demodulate = Demodulator(profile, chain_receiver(receiver), antennas)
        self.sample_rate_hz = profile.sample_rate_hz
        self.signal_power = burst_level(profile, self._modulate.encode.slot_format).signal_power

    def samples(self, mcs: int) -> int:
        """Returns the most samples that pass before a burst has ended."""
        burst = self._modulate.encode.describe([self._traffic.packet_bytes], mcs)
        lead = _LEAD_SYMBOLS[1] * head_numerology(self._profile).fft_size
        return lead + self._modulate.shaper.burst_samples(burst)

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        """Returns whether the preamble and header were read, and whether the packet arrived."""
        symbol = head_numerology(self._profile).fft_size
        packet = rng.bytes(self._traffic.packet_bytes)
        lead = rng.integers(*(count * symbol for count in _LEAD_SYMBOLS))
        tail = LOOKAHEAD_SYMBOLS * symbol + channel.response_latency
        sent = np.pad(self._modulate([packet], mcs), (lead, tail))
        if self._traffic.low_papr:
            # The channel's noise is set for `signal_power`, which such a burst would exceed.
            burst = self._modulate.encode.describe([len(packet)], mcs)
            sent *= (self.signal_power / self._modulate.shaper.level(burst).signal_power) ** 0.5
        results = self._demodulate.bursts(channel(sent)) + self._demodulate.flush()
        received = [data for result in results for data, _ in result.packets]
        return bool(results), received == [packet]
