"""One burst through the whole modem: modulator, time-domain channel and real synchroniser."""

import functools
from dataclasses import dataclass

import numpy as np

from ..channels.channel import Channel
from ..receive.chain import ReceiveChain
from ..receive.demodulator import FrontEnd
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from ..waveform.head import burst_level
from ..waveform.modulator import Modulator
from ..waveform.profile import Profile
from .slot_link import chain_receiver

# Noise alone before a burst, in symbols. The search works in blocks of 3, so any phase occurs.
_LEAD_SYMBOLS = (3, 6)


@dataclass(frozen=True)
class Traffic:
    """Each burst carries one packet."""

    packet_bytes: int
    burst_format: int

    def rate(self, profile: Profile, mcs: int) -> float:
        """b/s/Hz over a burst's whole length, if all arrive."""
        modulator = _modulator(profile, self.burst_format)
        samples = modulator.shaper.burst_samples(
            modulator.encode.describe([self.packet_bytes], mcs)
        )
        return 8 * self.packet_bytes * profile.fft_size / (samples * profile.carriers)


_modulator = functools.lru_cache(maxsize=64)(Modulator)


class BurstLink:
    def __init__(
        self, profile: Profile, receiver: str, traffic: Traffic, antennas: int = 1
    ) -> None:
        self._profile, self._traffic = profile, traffic
        self._chain = ReceiveChain(profile, chain_receiver(receiver), antennas)
        self.sample_rate_hz = profile.sample_rate_hz
        self._modulate = Modulator(profile, traffic.burst_format)
        self.signal_power = burst_level(profile, self._modulate.encode.slot_format).signal_power

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        """Whether the head was read, and whether the packet arrived."""
        profile, packet = self._profile, rng.bytes(self._traffic.packet_bytes)
        lead = rng.integers(*(symbols * profile.fft_size for symbols in _LEAD_SYMBOLS))
        received = channel(
            np.pad(self._modulate([packet], mcs), (lead, LOOKAHEAD_SYMBOLS * profile.fft_size))
        )
        was_found, packets = False, []
        for carriers, marks in FrontEnd(profile, channel.antennas)(received):
            was_found |= bool(marks.starts)
            packets += [data for data, _ in self._chain(carriers, marks)]
        return was_found, packets == [packet]
