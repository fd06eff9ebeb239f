"""One slot through transmitter, time-domain channel and receiver, with ideal synchronisation."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, as_complex64, phasor
from ..channels.channel import Channel
from ..coding import SlotCodec
from ..coding.hard_bits import bit_errors
from ..coding.mcs import mcs_parameters
from ..receive.chain import ReceiveChain
from ..receive.custom import load_receiver
from ..receive.equalize.unconstrained import UnconstrainedModem
from ..receive.estimate.interface import Estimate
from ..receive.schedule import Marks
from ..receive.slot_receiver import Receiver, SoftSlots
from ..waveform.burst import Burst
from ..waveform.layout import slot_layout
from ..waveform.ofdm import Window, demodulate, modulate
from ..waveform.packet import CHECK_BYTES, Codecs, split_packet
from ..waveform.profile import Profile
from ..waveform.timing import carrier_indices, slot_timing
from ..waveform.transforms import idfzt

# The receivers that are told the channel, and the real ones whose other stages they have
GENIES = {"genie": "slot", "genie-turbo": "turbo"}


@dataclass(frozen=True)
class Unconstrained:
    """The numerology of unconstrained Zak-OTFS: 720 kHz for 1 ms, and one guard interval."""

    delay_bins: int
    doppler_bins: int
    delay_taps: int
    guard_s: float
    pulse: str = "gauss-sinc"
    bandwidth_hz: float = 720e3


Numerology = Profile | Unconstrained


@functools.lru_cache(maxsize=4096)
def slot_rate(numerology: Numerology, mcs: int) -> float:
    """A slot's payload bits over its duration times its bandwidth."""
    if isinstance(numerology, Profile):
        symbols = slot_layout(numerology.slot_format).symbols
        extent = numerology.slot_samples / numerology.sample_rate_hz * numerology.bandwidth_hz
    else:
        m, n = numerology.delay_bins, numerology.doppler_bins
        symbols = (m - 2 * numerology.delay_taps - 3) * n
        extent = m * n + numerology.guard_s * numerology.bandwidth_hz
    return 8 * SlotCodec(mcs, symbols).payload_bytes / extent


def chain_receiver(name: str) -> Receiver:
    return load_receiver(name) if ":" in name else GENIES.get(name, name)


class OfdmLink:
    def __init__(self, profile: Profile, receiver: str, antennas: int = 1) -> None:
        self._profile, self._layout = profile, slot_layout(profile.slot_format)
        self.sample_rate_hz = profile.sample_rate_hz
        self.signal_power = profile.carriers * self._layout.carrier_power
        self._codecs = Codecs(profile)
        genie = self._truth if receiver in GENIES else None
        self._chain = ReceiveChain(profile, chain_receiver(receiver), antennas, genie)
        self._may_stop = self._chain.slots.may_stop
        self._window = Window(profile)
        # A frame on each side, so that the slot suffers its neighbours as it would in a stream.
        self._order = np.arange(-1, profile.frames_per_slot + 1) % profile.frames_per_slot
        self._prefixes = [profile.prefix_lengths[frame] for frame in self._order]
        self._lead = self._prefixes[0] + profile.fft_size

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        """True, as no slot is missed, and whether the packet that fills it arrived."""
        return True, self._send(mcs, channel, rng, is_exact=False)[0]

    def count_bits(
        self, mcs: int, channel: Channel, rng: np.random.Generator
    ) -> tuple[bool, int, int]:
        """Whether the packet arrived, the bit errors before the decoder, and the bits."""
        arrived, sent, received = self._send(mcs, channel, rng, is_exact=True)
        bits = mcs_parameters(mcs)[0]
        return arrived, bit_errors(received, sent, bits), bits * sent.size

    def _send(
        self, mcs: int, channel: Channel, rng: np.random.Generator, is_exact: bool
    ) -> tuple[bool, Array, Array]:
        self._chain.slots.may_stop = self._may_stop and not is_exact
        profile, codec, self._channel = self._profile, self._codecs[mcs], channel
        if has_room := codec.payload_bytes > CHECK_BYTES:
            packet = rng.bytes(codec.payload_bytes - CHECK_BYTES)
            block = split_packet(packet, codec.payload_bytes)
        else:
            block = rng.integers(0, 256, (1, codec.payload_bytes), np.uint8)
        symbols = codec.encode(block)
        samples = modulate(
            profile, idfzt(self._layout.assemble(symbols))[0, self._order], self._prefixes
        )
        self._window.apply(samples, self._prefixes)
        self._window.finish()
        received = np.atleast_2d(channel(samples))[:, self._lead + channel.latency :]
        carriers = np.array([[demodulate(profile, stream) for stream in received]])
        slots: list[SoftSlots] = []
        burst = Burst(mcs, len(packet), 1) if has_room else Burst(mcs, 1, 2)
        packets = self._chain(carriers, Marks({0: burst}), observe=slots.append)
        if has_room:
            arrived = [data for data, _ in packets] == [packet]
        else:  # for a packet's checksum, so the block is decoded alone
            arrived = np.array_equal(codec.decode(slots[0].symbols, slots[0].variance)[0], block)
        return arrived, symbols, slots[0].symbols

    def _truth(self, frames: Array, conditions: object) -> Estimate:
        """The genie's channel, and its noise with what arrives after the prefix added."""
        profile, timing, channel = self._profile, slot_timing(self._profile), self._channel
        lead_s = self._lead / profile.sample_rate_hz
        gains = np.array(channel.antenna_gains) * phasor(
            channel.dopplers_hz * (lead_s - channel.delays_s)
        )
        covered_s = (min(profile.prefix_lengths) - timing.backoff) / profile.sample_rate_hz
        missed = np.clip((channel.delays_s - covered_s) * profile.spacing_hz, 0, 1)
        noise = channel.noise_power / profile.fft_size + np.abs(gains) ** 2 @ (
            missed * (2 - missed)
        )
        frequencies_hz = carrier_indices(profile) * profile.spacing_hz
        responses = (
            phasor(-np.outer(frequencies_hz, channel.delays_s)) * gains[:, None] * (1 - missed)
        )
        terms = responses[:, None] @ timing.moments(channel.dopplers_hz).transpose(0, 2, 1)
        frame_noise = np.repeat(noise[:, None], profile.frames_per_slot, axis=1).astype(np.float32)
        return Estimate(as_complex64(terms), frame_noise, frame_noise[:, 0])


class UnconstrainedLink:
    def __init__(self, numerology: Unconstrained) -> None:
        m, n = numerology.delay_bins, numerology.doppler_bins
        self._modem = UnconstrainedModem(m, n, numerology.delay_taps, numerology.pulse)
        self.sample_rate_hz = 2 * numerology.bandwidth_hz
        self.signal_power = self._modem.symbols / (m * n)  # energy 2 symbols over 2 MN samples
        self._silence = np.zeros(256, np.complex64)

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        shaper, codec = self._modem.shaper, SlotCodec(mcs, self._modem.symbols)
        payload = rng.integers(0, 256, (1, codec.payload_bytes), np.uint8)
        packet = shaper.modulate(self._modem.assemble(codec.encode(payload)[0]))
        received = channel(np.concatenate([packet, self._silence]))[channel.latency :]
        equalized, variance = self._modem.equalize(shaper.demodulate(received[: shaper.samples]))
        return True, np.array_equal(codec.decode(equalized[None], variance[None])[0], payload)
