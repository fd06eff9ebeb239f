"""The receiver on numpy arrays, from the same parts as the blocks."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..arrays import Array, as_complex64
from ..errors import InputError
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ..waveform.timing import carrier_indices
from .chain import ReceiveChain
from .decode.packet_decoder import Packet
from .schedule import Marks
from .slot_receiver import DEFAULT_RECEIVER, Receiver, check_antennas
from .sync.synchronizer import Synchronizer

_BATCH_SLOTS = 8


class FrontEnd:
    """`burst_sync` and the stock FFT and serializer, in numpy."""

    def __init__(self, profile: Profile, antennas: int = 1) -> None:
        self.synchronize = Synchronizer(profile, antennas)
        self._carriers = carrier_indices(profile)
        shape = _BATCH_SLOTS, antennas, profile.frames_per_slot, profile.fft_size
        self._cut = np.empty(shape, np.complex64)

    def __call__(self, samples: Array) -> Iterator[tuple[Array, Marks]]:
        """From `(n,)` or `(antennas, n)`, batches of slots of carriers, with their marks."""
        streams = list(np.atleast_2d(samples))
        while len(streams[0]):
            consumed, slots, marks = self.synchronize(streams, self._cut)
            streams = [stream[consumed:] for stream in streams]
            if slots:
                yield scipy.fft.fft(self._cut[:slots]).take(self._carriers, axis=-1), marks


class Demodulator:
    """What `receiver` does, without a flowgraph. Calls continue one stream of samples.

    With two `antennas` the samples have the shape `(2, n)`.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        antennas: int = 1,
    ) -> None:
        profile, self._antennas = load_profile(profile), check_antennas(antennas)
        self._chain = ReceiveChain(profile, receiver, self._antennas)
        self._front_end = FrontEnd(profile, self._antennas)

    def __call__(self, samples: ArrayLike) -> list[Packet]:
        """The packets that these samples complete, each a pair of its bytes and its metadata."""
        streams = as_complex64(samples)
        if self._antennas == 1:
            streams = streams.ravel()
        elif streams.ndim != 2 or len(streams) != self._antennas:
            raise InputError(f"two antennas' samples have the shape (2, n), not {streams.shape}")
        return [packet for batch in self._front_end(streams) for packet in self._chain(*batch)]

    def stats(self) -> dict[str, int]:
        """`samples`, `bursts_detected`, `headers_failed`, `packets_ok` and `packets_failed`."""
        return self._front_end.synchronize.stats() | self._chain.packets.stats()

    def findings(self) -> dict[str, float]:
        """The interference and the excess delay or Doppler of the last burst, decoded or not."""
        return dict(self._chain.packets.findings)
