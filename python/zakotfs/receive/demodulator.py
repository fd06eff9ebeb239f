"""The receiver on numpy arrays. This is the one place that joins `FrontEnd` and `ReceiveChain`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from threading import Thread
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_complex64
from ..errors import InputError
from ..waiting import shows_progress
from ..waveform.head import head_numerology
from ..waveform.ofdm import ofdm_kernel
from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from .burst_result import BurstCollector, BurstResult
from .chain import ReceiveChain
from .decode.packet_decoder import Packet
from .schedule import Marks
from .slot_receiver import DEFAULT_RECEIVER, Receiver, SlotReceiver, SoftSlots, check_antennas
from .sync.synchronizer import LOOKAHEAD_SYMBOLS, Synchronizer

# The most slots that go through the FFT in one call. It trades call overhead against cache use.
_BATCH_SLOTS = 8


class FrontEnd:
    """Synchronisation and OFDM demodulation: `burst_sync`, the FFT and the serializer, in numpy."""

    def __init__(self, profile: Profile, antennas: int = 1, surveys: bool = True) -> None:
        self.synchronize = Synchronizer(profile, antennas, surveys)
        self._carriers = profile.carriers
        self._ofdm = ofdm_kernel(profile.fft_size, profile.carriers)
        shape = _BATCH_SLOTS, antennas, profile.frames_per_slot, profile.fft_size
        self._cut = np.empty(shape, np.complex64)

    def __call__(self, samples: Array) -> Iterator[tuple[Array, Marks]]:
        """Takes `(n,)` or `(antennas, n)`, and yields carriers `(slots, antennas, F, K)`."""
        for bodies, marks in self.cut(samples):
            carriers = np.empty((*bodies.shape[:-1], self._carriers), np.complex64)
            self._ofdm.demodulate(bodies, carriers)
            yield carriers, marks

    def cut(self, samples: Array) -> Iterator[tuple[Array, Marks]]:
        """Synchronises only. It yields the FFT's input, in an array that the next step reuses."""
        streams = list(np.atleast_2d(samples))
        while len(streams[0]):
            consumed, slots, marks = self.synchronize(streams, self._cut)
            streams = [stream[consumed:] for stream in streams]
            if slots:
                yield self._cut[:slots], marks


class Demodulator:
    """The whole receiver, from samples to packets, without a flowgraph.

    Successive calls continue one stream, so the samples may come in pieces of any size. Call the
    object itself for the packets alone, or call `bursts` for a result for each burst.

    Args:
        profile: A profile's name, the path of a YAML file, or a `Profile`.
        receiver: `"paper"`, `"slot"`, `"turbo"` or a `CustomReceiver`.
        antennas: The number of receive antennas, 1 or 2. With 2, samples have the shape `(2, n)`.
        keep_symbols: Whether each `BurstResult` carries its equalized symbols. The equalizer then
            never stops early, so that the symbols are fit for EVM and uncoded BER.

    Example:
        >>> import numpy as np
        >>> from gnuradio import zakotfs
        >>> samples = np.pad(zakotfs.modulate_burst([b"one", b"two"]), 500)
        >>> demodulate = zakotfs.Demodulator("narrow-15k")
        >>> [data for data, metadata in demodulate(samples)]
        [b'one', b'two']
        >>> demodulate.stats()["packets_ok"]
        2
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        antennas: int = 1,
        *,
        keep_symbols: bool = False,
    ) -> None:
        self._profile = load_profile(profile)
        self._antennas = check_antennas(antennas)
        self._chain = ReceiveChain(self._profile, receiver, self._antennas)
        if keep_symbols:
            self._chain.slots.may_stop = False
        self._collector = BurstCollector(self._chain.packets, keep_symbols)
        self._front_end = FrontEnd(self._profile, self._antennas)
        self._earlier_counts: Counter[str] = Counter()  # These are from streams that have ended.
        # A display of the package's own may set this. It is shown each run of equalized slots.
        self.observer: Callable[[SlotReceiver, SoftSlots], None] | None = None

    def __call__(self, samples: ArrayLike) -> list[Packet]:
        """Returns the packets that these samples complete, each a pair `(data, metadata)`.

        A packet is returned as soon as it is decoded, which may be before its burst ends.
        """
        batches = self._front_end(self._streams(samples))
        return [packet for batch in batches for packet in self._chain(*batch)]

    def bursts(self, samples: ArrayLike) -> list[BurstResult]:
        """Returns a result for each burst that ends in these samples, decoded or not.

        A burst whose header cannot be read gives no result, and counts in `stats` as
        `headers_failed`. Use either this method or the plain call for one stream, not both.
        """
        return [result for soft in self._equalized(samples) for result in self._collector(soft)]

    def flush(self) -> list[BurstResult]:
        """Ends the stream, and returns the results that `bursts` has not returned yet.

        A burst that the end of the stream cuts short is among them. The next samples start a new
        stream, whose first sample has the index 0. The counts of `stats` carry on.
        """
        # The interference canceller holds back a few symbols, which this silence pushes out.
        padding = LOOKAHEAD_SYMBOLS * head_numerology(self._profile).fft_size
        results = self.bursts(np.zeros((self._antennas, padding), np.complex64))
        results += self._collector.close(is_truncated=True)
        self._chain.packets.abandon()
        self._earlier_counts.update(self._front_end.synchronize.stats())
        self._earlier_counts["samples"] -= padding
        self._front_end = FrontEnd(self._profile, self._antennas)
        return results

    def stats(self) -> dict[str, int]:
        """Returns the counts so far.

        They are `samples`, `bursts_detected`, `headers_failed`, `packets_ok` and `packets_failed`.
        """
        counts = self._front_end.synchronize.stats()
        totals = {key: count + self._earlier_counts[key] for key, count in counts.items()}
        return totals | self._chain.packets.stats()

    def findings(self) -> dict[str, float]:
        """Returns the interference and the excess delay or Doppler of the last burst."""
        return dict(self._chain.packets.findings)

    # The remaining methods serve the package's own modules, and are not part of the public API.

    @property
    def pending_sample(self) -> int | None:
        """The first sample of a burst that `bursts` has begun to receive but not yet returned."""
        return self._collector.pending_sample

    @shows_progress()
    def prepare(self, slot_formats: Iterable[SlotFormat] = ()) -> Thread:
        """Builds and keeps every table for the profile's slot format and for `slot_formats`.

        Otherwise a table is built when a burst first needs it, which stalls a real-time thread.
        The returned thread builds the tables that are seldom needed, while reception goes on.
        """
        return self._chain.slots.prepare_all(slot_formats)

    def trace(self, samples: ArrayLike) -> "Trace":
        """Receives the samples, and exposes the stages and their data to the benchmarks."""
        runs = []
        for soft in self._equalized(samples):
            runs.append(soft)
            self._chain.packets(soft)
        return Trace(self._front_end.synchronize, self._chain, runs)

    def _equalized(self, samples: ArrayLike) -> Iterator[SoftSlots]:
        for carriers, marks in self._front_end(self._streams(samples)):
            for soft in self._chain.equalize(carriers, marks):
                if self.observer:
                    self.observer(self._chain.slots, soft)
                yield soft

    def _streams(self, samples: ArrayLike) -> Array:
        streams = as_complex64(samples)
        if self._antennas == 1:
            return streams.ravel()
        if streams.ndim != 2 or len(streams) != self._antennas:
            raise InputError(f"two antennas' samples have the shape (2, n), not {streams.shape}")
        return streams


class Trace(NamedTuple):
    """The stages of a `Demodulator`, and the runs of equalized slots that passed between them."""

    synchronize: Synchronizer
    chain: ReceiveChain
    runs: list[SoftSlots]
