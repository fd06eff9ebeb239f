"""The read-ahead buffer of one of the two recordings that alignment.py joins."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..waveform.profile import Profile
from .burst_scout import BurstScout, Sighting, latency
from .samples import NO_SAMPLES, SampleBuffer

# A pipe reports a pause every 0.2 s. After this many in a row, the other radio goes on alone.
_PAUSES_TO_STALL = 3


class RadioStream:
    """One radio's samples that have been read but not yet output, with the bursts among them."""

    def __init__(self, chunks: Iterator[Array], profile: Profile) -> None:
        self.buffer = SampleBuffer()
        self.sightings: deque[Sighting] = deque()
        self.has_ended = False
        self.pauses = 0
        self.lone_bursts = 0
        self._chunks = chunks
        self._scout = BurstScout(profile)
        self._latency = latency(profile)
        self._busy_until = 0
        # Only zeros follow this index.
        self._signal_end = 0

    def read(self) -> None:
        chunk = next(self._chunks, None)
        if chunk is None:
            self._finish()
        elif len(chunk):
            self.pauses = 0
            trailing_zeros = int(np.argmax(chunk[::-1] != 0))
            self.buffer.append(chunk)
            if chunk[-1 - trailing_zeros]:
                self._signal_end = self.buffer.end - trailing_zeros
            self.sightings.extend(self._scout(chunk))
        else:
            self.pauses += 1

    def _finish(self) -> None:
        """Completes a cut-off last burst with zeros, which the receiver will spend on it anyway."""
        self.has_ended = True
        ends = [self._busy_until, *(sighting.end for sighting in self.sightings)]
        missing = max(ends) - self.buffer.end
        if missing > 0:
            self.buffer.append(np.broadcast_to(np.complex64(0), missing))

    @property
    def held(self) -> int:
        return self.buffer.end - self.buffer.start

    @property
    def is_stalled(self) -> bool:
        return self.pauses >= _PAUSES_TO_STALL and not self.has_ended

    @property
    def remaining(self) -> float:
        """The number of samples before the recording ends, or infinity until that is known."""
        return self.ahead(self._signal_end) if self.has_ended else math.inf

    @property
    def known(self) -> float:
        """How far ahead all bursts are known. A stream that has stopped counts as silent."""
        return math.inf if self.has_ended or self.is_stalled else self.held - self._latency

    @property
    def busy(self) -> int:
        """The number of samples that remain of the burst in progress."""
        return max(self._busy_until - self.buffer.start, 0)

    @property
    def next_start(self) -> float:
        """The number of samples before the next burst."""
        return self.ahead(self.sightings[0].start) if self.sightings else math.inf

    def ahead(self, index: int) -> int:
        """Returns the number of samples still to be output before `index`."""
        return max(index - self.buffer.start, 0)

    def begin_burst(self) -> None:
        self._busy_until = self.sightings.popleft().end

    def take(self, count: int) -> Array:
        """Removes and returns the next `count` samples, or as many as there are."""
        samples = np.concatenate([NO_SAMPLES, *self.buffer.take_until(self.buffer.start + count)])
        while count and self.sightings and self.sightings[0].start < self.buffer.start:
            self.begin_burst()
        return samples

    def safe_length(self, wanted: int) -> int:
        """Returns about `wanted` samples as a length that does not end inside a burst."""
        for sighting in self.sightings:
            if self.ahead(sighting.start) < wanted < self.ahead(sighting.end):
                wanted = self.ahead(sighting.start) or self.ahead(sighting.end)
                break
        return min(wanted, self.held)
