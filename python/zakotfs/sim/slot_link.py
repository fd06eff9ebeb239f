"""Sends one slot through a time-domain channel to a receiver that knows its timing."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, as_complex64, phasor
from ..channels.channel import Channel
from ..coding import SlotCodec
from ..coding.hard_bits import bit_errors
from ..coding.mcs import mcs_parameters
from ..receive.chain import ReceiveChain
from ..receive.equalize.unconstrained import UnconstrainedModem
from ..receive.estimate.interface import Estimate
from ..receive.own_receiver import named_receiver
from ..receive.schedule import Marks
from ..receive.slot_receiver import Receiver, SoftSlots
from ..waveform.burst import Burst
from ..waveform.layout import slot_layout
from ..waveform.ofdm import Window, demodulate, modulate
from ..waveform.packet import CHECK_BYTES, Codecs, split_packet
from ..waveform.profile import Profile
from ..waveform.timing import carrier_indices, slot_timing
from ..waveform.transforms import idfzt

# A genie receiver is told the true channel. Its other stages are those of the receiver named here.
GENIES = {"genie": "slot", "genie-turbo": "turbo"}
# This many samples follow an unconstrained frame, so that its echoes leave the channel.
_SILENCE = 256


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
    """Returns a slot's payload bits over its duration times its bandwidth."""
    if isinstance(numerology, Profile):
        symbols = slot_layout(numerology.slot_format).symbols
        extent = numerology.slot_samples / numerology.sample_rate_hz * numerology.bandwidth_hz
    else:
        m = numerology.delay_bins
        n = numerology.doppler_bins
        symbols = (m - 2 * numerology.delay_taps - 3) * n
        extent = m * n + numerology.guard_s * numerology.bandwidth_hz
    return 8 * SlotCodec(mcs, symbols).payload_bytes / extent


def chain_receiver(name: str) -> Receiver:
    """Returns the receive chain's `receiver` argument for a name that `sim` accepts."""
    return named_receiver(GENIES.get(name, name))


class OfdmLink:
    """Zak-OTFS over CP-OFDM, or plain CP-OFDM, without a preamble or a synchroniser."""

    def __init__(self, profile: Profile, receiver: str, antennas: int = 1) -> None:
        self._profile = profile
        self._layout = slot_layout(profile.slot_format)
        self.sample_rate_hz = profile.sample_rate_hz
        self.signal_power = profile.carriers * self._layout.carrier_power
        self._codecs = Codecs(profile)
        genie = self._truth if receiver in GENIES else None
        self._chain = ReceiveChain(profile, chain_receiver(receiver), antennas, genie)
        self._may_stop = self._chain.slots.may_stop
        self._window = Window(profile)
        # An extra frame on each side gives the slot the inter-symbol interference of a stream.
        self._order = np.arange(-1, profile.frames_per_slot + 1) % profile.frames_per_slot
        self._prefixes = [profile.prefix_lengths[frame] for frame in self._order]
        self._lead = self._prefixes[0] + profile.fft_size

    def samples(self, mcs: int) -> int:
        """Returns the samples that pass before a slot has ended."""
        return self._lead + self._profile.slot_samples

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        """Returns True, because no slot can be missed, and whether its packet arrived."""
        return True, self._send(mcs, channel, rng, is_exact=False)[0]

    def count_bits(
        self, mcs: int, channel: Channel, rng: np.random.Generator
    ) -> tuple[bool, int, int]:
        """Returns whether the packet arrived, the bit errors before decoding, and the bit count."""
        arrived, sent, received = self._send(mcs, channel, rng, is_exact=True)
        bits = mcs_parameters(mcs)[0]
        return arrived, bit_errors(received, sent, bits), bits * sent.size

    def _send(
        self, mcs: int, channel: Channel, rng: np.random.Generator, is_exact: bool
    ) -> tuple[bool, Array, Array]:
        self._chain.slots.may_stop = self._may_stop and not is_exact
        self._channel = channel
        profile = self._profile
        codec = self._codecs[mcs]
        has_room = codec.payload_bytes > CHECK_BYTES
        if has_room:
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
        samples = np.pad(samples, (0, channel.response_latency))
        received = np.atleast_2d(channel(samples))[:, self._lead + channel.latency :]
        carriers = np.array([[demodulate(profile, stream) for stream in received]])
        slots: list[SoftSlots] = []
        burst = Burst(mcs, len(packet), 1) if has_room else Burst(mcs, 1, 2)
        packets = self._chain(carriers, Marks({0: burst}), observe=slots.append)
        if has_room:
            arrived = [data for data, _ in packets] == [packet]
        else:
            # The slot is too small for a packet's CRC, so its transport block is compared instead.
            arrived = np.array_equal(codec.decode(slots[0].symbols, slots[0].variance)[0], block)
        return arrived, symbols, slots[0].symbols

    def _truth(self, frames: Array, conditions: object) -> Estimate:
        """Returns the true channel. What arrives after the cyclic prefix counts as noise.

        A path that overruns the prefix by the fraction x of a symbol keeps the amplitude 1 - x. The
        rest of its power, 1 - (1 - x)^2 = x (2 - x), becomes interference.
        """
        profile = self._profile
        channel = self._channel
        timing = slot_timing(profile)
        lead_s = self._lead / profile.sample_rate_hz
        gains = np.array(channel.antenna_gains) * phasor(
            channel.dopplers_hz * (lead_s - channel.delays_s) + channel.cfo_hz * lead_s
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
        shifts_hz = channel.dopplers_hz + channel.cfo_hz
        terms = responses[:, None] @ timing.moments(shifts_hz).transpose(0, 2, 1)
        frame_noise = np.repeat(noise[:, None], profile.frames_per_slot, axis=1).astype(np.float32)
        return Estimate(as_complex64(terms), frame_noise, frame_noise[:, 0])


class UnconstrainedLink:
    """The paper's reference: Zak-OTFS with its own pulse shaping, sampled twice per 1/B."""

    def __init__(self, numerology: Unconstrained) -> None:
        m = numerology.delay_bins
        n = numerology.doppler_bins
        self._modem = UnconstrainedModem(m, n, numerology.delay_taps, numerology.pulse)
        self.sample_rate_hz = 2 * numerology.bandwidth_hz
        # Each symbol has an energy of 2, and a frame has 2 M N samples.
        self.signal_power = self._modem.symbols / (m * n)

    def samples(self, mcs: int) -> int:
        """Returns the samples that pass before a frame has ended."""
        return self._modem.shaper.samples

    def carry(self, mcs: int, channel: Channel, rng: np.random.Generator) -> tuple[bool, bool]:
        """Returns True, because no frame can be missed, and whether its payload arrived."""
        shaper = self._modem.shaper
        codec = SlotCodec(mcs, self._modem.symbols)
        payload = rng.integers(0, 256, (1, codec.payload_bytes), np.uint8)
        packet = shaper.modulate(self._modem.assemble(codec.encode(payload)[0]))
        received = channel(np.pad(packet, (0, _SILENCE + channel.response_latency)))[
            channel.latency :
        ]
        equalized, variance = self._modem.equalize(shaper.demodulate(received[: shaper.samples]))
        return True, np.array_equal(codec.decode(equalized[None], variance[None])[0], payload)
