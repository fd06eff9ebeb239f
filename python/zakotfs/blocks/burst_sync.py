"""The first block of the receive chain, which finds bursts and cuts them into frames."""

from collections import Counter

import numpy as np
from gnuradio import gr

from ..arrays import Array
from ..receive.slot_receiver import check_antennas
from ..receive.sync.synchronizer import Synchronizer
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port, batch_slots
from ._plumbing.stall_watch import note_output
from ._plumbing.tags import add_burst, add_conditions, add_slot_lengths


class burst_sync(Block):
    """Finds bursts in a stream of samples, and outputs their frames as vectors for the stock FFT.

    It detects the preamble, reads the header, and tracks the sample clock. It removes the DC and
    carrier offsets, narrowband and pulsed interference, and the cyclic prefixes.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param antennas: The number of receive antennas, 1 or 2. Each has its own input. With 2, every
        slot comes out twice in a row, once for each antenna.

    Example::

        profile = zakotfs.load_profile("narrow-15k")
        forward = fft.fft_vcc(profile.fft_size, True, [], False)
        graph.connect(source, zakotfs.burst_sync(profile), forward, serializer)
    """

    def __init__(self, profile: ProfileLike = DEFAULT_PROFILE, antennas: int = 1) -> None:
        profile = load_profile(profile)
        antennas = check_antennas(antennas)
        self._profile = profile
        self._antennas = antennas
        slot = Port(np.complex64, antennas * profile.frames_per_slot, profile.fft_size)
        super().__init__([Port(np.complex64)] * antennas, [slot], batch_slots(profile))
        # Stating half the true rate makes GNU Radio give this block a longer input buffer.
        self.set_relative_rate(slot.items, 2 * profile.slot_samples)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._synchronize = Synchronizer(profile, antennas)
        self._earlier: Counter[str] = Counter()  # These are the counts before the last restart.

    def stats(self) -> dict[str, int]:
        """Returns counts of `samples`, `bursts_detected` and, among those, `headers_failed`."""
        return {key: count + self._earlier[key] for key, count in self._synchronize.stats().items()}

    def start(self) -> bool:
        if self._synchronize.stats()["samples"]:
            self._earlier = Counter(self.stats())
            self._synchronize = Synchronizer(self._profile, self._antennas)
        return super().start()

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames = self._profile.frames_per_slot
        antennas = self._antennas
        count = min(map(len, inputs))
        consumed, slots, marks = self._synchronize([each[:count] for each in inputs], outputs[0])
        add_slot_lengths(self, slots * antennas, frames)
        if slots and not self.stock_neighbours:
            note_output(self, "receive", self._profile.carriers)
        first = self.gateway.nitems_written(0)
        for slot, burst in marks.starts.items():
            add_burst(self, first + slot * antennas * frames, burst)
        for row, conditions in marks.conditions.items():
            add_conditions(self, first + row * frames, conditions)
        return self.advance_items([consumed] * antennas, [slots * antennas * frames])
