"""The receiver's result for one burst, whether or not its payload decoded."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..waveform.burst import Burst
from ..waveform.head import framed_samples
from ..waveform.header import Header
from .decode.packet_decoder import Packet, PacketDecoder
from .slot_receiver import SoftSlots
from .statistics import delay_spread_s, noise_and_power
from .tally import Tally


@dataclass(frozen=True, eq=False)
class BurstResult:
    """What the receiver learned from one burst whose preamble and header it could read.

    `Demodulator.bursts` returns these. The measurements and findings cover the whole burst, and
    are there even if no packet decoded.

    Attributes:
        sample: The index of the burst's first sample in the stream.
        duration_s: The burst's length as its header states it, with the preamble and the header.
        mcs: The modulation and coding scheme of the payload.
        header: The burst's header, or None in format 1. Its `block` is the number of
            the transport block, and its `attempt` counts the HARQ retransmissions.
        packets: The packets that passed their CRC, each a pair `(data, metadata)`. A HARQ
            retransmission yields only the packets that earlier transmissions did not.
        is_decoded: Whether the whole payload has now been decoded.
        is_truncated: Whether the stream ended, or another burst began, before the last slot.
        measurements: `snr_db`, `cfo_hz`, `doppler_spread_hz` and `delay_spread_s`. Both spreads
            are rms values. With two antennas there are also `antenna0_snr_db` and
            `antenna1_snr_db`, and `snr_db` is the higher of the two.
        findings: Interference, and delay or Doppler beyond the profile's limits. It is empty on a
            clean channel.
        noise_power: The noise power for each antenna, in the units of `received_power`.
        received_power: The power of signal plus noise for each antenna, after the FFT.
        symbols: The equalized data symbols in the order sent, or None unless the `Demodulator`
            was made with `keep_symbols=True`.

    Example:
        >>> import numpy as np
        >>> from gnuradio import zakotfs
        >>> samples = np.pad(zakotfs.modulate_burst([b"hello"], mcs=10, block=7), 500)
        >>> (result,) = zakotfs.Demodulator().bursts(samples)
        >>> result.mcs, result.header.block, result.is_decoded, result.findings
        (10, 7, True, {})
        >>> [packet.data for packet in result.packets]
        [b'hello']
    """

    sample: int
    duration_s: float
    mcs: int
    header: Header | None
    packets: list[Packet]
    is_decoded: bool
    is_truncated: bool
    measurements: dict[str, float]
    findings: dict[str, float]
    noise_power: tuple[float, ...]
    received_power: tuple[float, ...]
    symbols: Array | None = field(repr=False)


@dataclass
class _Reception:
    """What has been gathered so far for the burst that is being received."""

    burst: Burst
    tally: Tally
    delay_spread_s: float
    packets: list[Packet] = field(default_factory=list)
    symbols: list[Array] = field(default_factory=list)
    is_decoded: bool = False


class BurstCollector:
    """Decodes runs of equalized slots, and groups the outcome by burst."""

    def __init__(self, decoder: PacketDecoder, keep_symbols: bool) -> None:
        self._decoder = decoder
        self._profile = decoder.receiver.profile
        self._keep_symbols = keep_symbols
        self._current: _Reception | None = None

    @property
    def pending_sample(self) -> int | None:
        """The first sample of the burst that has begun but not ended, if there is one."""
        return self._current.burst.sample if self._current else None

    def __call__(self, soft: SoftSlots) -> list[BurstResult]:
        """Returns the results of the bursts that end in these slots."""
        results = []
        for segment, rows, packets in self._decoder.decode_segments(soft):
            burst = segment.burst
            if burst is None:
                continue
            if self._current is None or self._current.burst is not burst:
                results += self.close(is_truncated=True)
                self._current = self._begin(burst, soft, rows.start)
            current = self._current
            current.tally.add(soft, rows)
            current.packets += packets
            current.is_decoded = self._decoder.is_decoded
            if self._keep_symbols:
                current.symbols.append(soft.symbols[rows.start : rows.stop].ravel())
            if segment.first + segment.slots == burst.slots:
                results += self.close(is_truncated=False)
        return results

    def close(self, is_truncated: bool) -> list[BurstResult]:
        """Ends the current burst and returns its result. The list is empty between bursts."""
        current = self._current
        if current is None:
            return []
        self._current = None
        burst = current.burst
        measurements, findings = current.tally.summarise(burst)
        noise_power, received_power = zip(*noise_and_power(current.tally.means()), strict=True)
        result = BurstResult(
            sample=burst.sample,
            duration_s=framed_samples(self._profile, burst) / self._profile.sample_rate_hz,
            mcs=burst.mcs,
            header=burst.header,
            packets=current.packets,
            is_decoded=current.is_decoded,
            is_truncated=is_truncated,
            measurements=measurements | {"delay_spread_s": current.delay_spread_s},
            findings=findings,
            noise_power=noise_power,
            received_power=received_power,
            symbols=np.concatenate(current.symbols) if self._keep_symbols else None,
        )
        return [result]

    def _begin(self, burst: Burst, soft: SoftSlots, row: int) -> _Reception:
        """The delay spread changes slowly, so it is measured on the first slot only."""
        assert soft.estimate
        spread_s = delay_spread_s(self._profile, soft.estimate[row])
        return _Reception(burst, Tally(self._profile, soft.run.antennas), spread_s)
