"""Plays one or two recordings as the stream that the receiver takes.

Each recording is opened, searched for the signal, and followed in frequency. Two recordings are
then aligned with each other.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from ..arrays import Array, as_complex64
from ..errors import InputError
from ..receive.estimate.paper_estimator import check_paper_pilot
from ..waveform.profile import Profile
from ..waveform.profiles import (
    BUILT_IN,
    DEFAULT_PROFILE,
    ProfileLike,
    load_profile,
    profile_from_mapping,
)
from .alignment import Aligner
from .burst_scout import trailing_silence
from .format_guess import likelier_format
from .meter import SignalMeter
from .opening import check_same_rate, open_recording, paired
from .samples import NO_SAMPLES, Recording
from .signal_follower import SignalFollower
from .signal_search import SignalSearch, Tuning

# This is called with the number of samples read so far, and with their total if that is known.
OnProgress = Callable[[int, int | None], None]
# Two antennas are aligned and combined, or combined just as they are, or one is used alone.
View = Literal["aligned", "as recorded", 0, 1]


@dataclasses.dataclass(frozen=True)
class Reading:
    """What the user has stated about a recording. None leaves a value to be found."""

    datatype: str | None = None
    rate_hz: float | None = None
    channel: int = 0
    offset_hz: float | None = None
    swap_iq: bool = False

    @property
    def is_given(self) -> bool:
        return self != Reading()


class Playback(contextlib.ExitStack):
    """Call `find` to get the profile, and then iterate over `samples`.

    Two `antennas` are either two `paths`, or two neighbouring channels of one recording.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        reading: Reading,
        profile: ProfileLike | None,
        antennas: int = 1,
        on_progress: OnProgress | None = None,
        view: View = "aligned",
    ) -> None:
        super().__init__()
        self._paths = paths
        self._reading = reading
        self._on_progress = on_progress
        wanted = range(reading.channel, reading.channel + antennas // len(paths))
        opened = [
            self.enter_context(open_recording(path, reading.datatype, reading.rate_hz, wanted))
            for path in paths
        ]
        check_same_rate(opened)
        self.files = tuple(file for each in opened for file in each.files)
        self.antennas = 1 if isinstance(view, int) else antennas
        self.meter = SignalMeter()
        self.is_interrupted = False
        self._known = _known_profile(profile, opened)
        self._sources = sources = _viewed(opened, view)
        link = self._known or load_profile(DEFAULT_PROFILE)
        self._stated = Tuning(
            link,
            sources[0].rate_hz or link.sample_rate_hz,
            reading.offset_hz or 0.0,
            reading.swap_iq,
            self.antennas // len(sources),
        )
        self._found = self._stated
        self._may_move = reading.offset_hz is None and not reading.swap_iq
        others = () if self._known else tuple(BUILT_IN.values())
        has_rate = bool(sources[0].rate_hz)
        self._searches = [
            SignalSearch(self._stated, others, self._may_move, has_rate) for _ in sources
        ]
        self._counts = [0] * len(sources)
        self._chunks = [self._metered(index) for index in range(len(sources))]
        self._followers: list[SignalFollower] = []
        self._aligner: Aligner | None = None
        # These headers failed in samples that the search has not kept for the receiver.
        self.earlier_failures = 0

    def find(self, receiver: str = "slot") -> Profile:
        """Reads until a signal is found, and returns its profile. Ctrl-C ends the recording."""
        if receiver == "paper":
            check_paper_pilot(self._stated.profile)
        try:
            if self._may_move or not self._known:
                found = self._search()
                self._found = found or self._stated
                # If there was no signal, there is no point in searching the same samples again.
                self._may_move = self._may_move and found is not None
        except KeyboardInterrupt:
            self.is_interrupted = True
            self._chunks = [iter(()) for _ in self._sources]
        if self._found == self._stated:
            self.earlier_failures = max(search.earlier_failures for search in self._searches)
        return self._found.profile

    def samples(self) -> Iterator[Array]:
        """Yields chunks at the profile's sample rate, with the signal at the centre."""
        found = self._found
        stated = found._replace(offset_hz=self._stated.offset_hz, swap_iq=self._stated.swap_iq)
        # The signal was found in one recording, and may lie at the stated place in the other.
        alternative = stated if len(self._sources) > 1 else None
        streams = []
        for search, chunks in zip(self._searches, self._chunks, strict=True):
            follower = SignalFollower(found, self._may_move, alternative)
            self._followers.append(follower)
            streams.append(follower(itertools.chain(search.kept(), chunks)))
        if len(streams) == 1:
            return streams[0]
        self._aligner = Aligner(found.profile, *streams)
        return itertools.chain(self._aligner, [trailing_silence(found.profile, self.antennas)])

    def retries(self) -> Iterator[tuple[str, "Playback"]]:
        """Yields other ways to play two antennas, each with a description.

        Decoding each antenna alone as well guarantees that two never deliver less than one.
        A pipe cannot be read again, so it has no retries.
        """
        if self.antennas == 1 or not all(_is_regular(file) for file in self.files):
            return
        views: dict[View, str] = {0: "the first antenna alone", 1: "the second antenna alone"}
        if len(self._paths) > 1:
            views["as recorded"] = "the two recordings without alignment"
        for view, description in views.items():
            arguments = (self._paths, self._reading, self._known, self.antennas, self._on_progress)
            with Playback(*arguments, view) as retry:
                yield description, retry

    @property
    def tuning(self) -> Tuning:
        """The tuning of the first recording, at its first burst."""
        return self._followers[0].first_tuning if self._followers else self._found

    def details(self) -> dict[str, Any]:
        """Returns the keys that a recording adds to the result of `rx`."""
        details: dict[str, Any] = {
            "samples": max(self._counts),
            "rate_hz": self.tuning.rate_hz,
            "offset_hz": self.tuning.offset_hz,
            "swap_iq": self.tuning.swap_iq,
            "retunes": sum(follower.retunes for follower in self._followers),
        }
        if self._aligner:
            details["shared_bursts"] = self._aligner.shared_bursts
        return details

    def notes(self) -> list[str]:
        """Returns lines that tell the user how the recording was read."""
        tuning = self.tuning
        assumed = "" if self._sources[0].rate_hz else " (the profile's rate: none was given)"
        notes = [
            f"Read:     {max(self._counts):,} samples at {tuning.rate_hz / 1e6:g} MS/s{assumed}, "
            f"{tuning.profile.name}"
        ]
        if tuning.profile != self._stated.profile:
            notes.append(f"Found:    the profile (--profile {tuning.profile.name})")
        places = {(f.first_tuning.offset_hz, f.first_tuning.swap_iq) for f in self._followers}
        # The flags apply to the whole input, so they are offered only if they fit all of it.
        if len(places) <= 1 and not any(follower.retunes for follower in self._followers):
            notes += self._flags_found()
        for follower in self._followers:
            if follower.retunes and follower.span_hz:
                first_hz, last_hz = follower.span_hz
                notes.append(
                    f"Followed: the signal from {first_hz / 1e3:+.1f} to {last_hz / 1e3:+.1f} kHz "
                    f"(retunes: {follower.retunes:,})"
                )
        if self._aligner:
            shared = self._aligner.shared_bursts
            notes.append(f"Aligned:  {shared:,} bursts that both recordings hold")
        return notes

    def wrong_format(self) -> str | None:
        """Returns a diagnosis if raw samples look like another format than the stated one."""
        raw = self._sources[0].raw
        name = likelier_format(raw) if raw else None
        if raw is None or name is None:
            return None
        cause = f"wrong format: these bytes do not look like {raw.stated.name}; try --format {name}"
        # Bytes that are mostly on the rails look like a very weak signal of the other signedness.
        if raw.stated.sample_bytes == 2 and self.meter.clipped > self.meter.samples / 2:
            cause += ". If the format is right, the gain is far too high"
        return cause

    def _flags_found(self) -> list[str]:
        notes = []
        if self.tuning.swap_iq != self._stated.swap_iq:
            notes.append("Found:    I and Q are swapped (--swap-iq)")
        if self.tuning.offset_hz != self._stated.offset_hz:
            offset = f"{self.tuning.offset_hz / 1e3:.1f}k"
            notes.append(f"Found:    the signal off the centre (--offset {offset})")
        return notes

    def _search(self) -> Tuning | None:
        """Searches the recordings in step, until one of them shows a signal."""
        streams = [itertools.chain(chunks, [NO_SAMPLES]) for chunks in self._chunks]
        for number, chunks in enumerate(itertools.zip_longest(*streams), 1):
            # Bytes in a wrong format look like a train of pulses, and each like a preamble. The
            # format is judged after 1, 2, 4, 8 and more chunks, because that takes time too.
            if not self._known and number.bit_count() == 1 and self.wrong_format():
                for search in self._searches:
                    search.give_up_doubly_spread_profiles()
            results = [
                search.feed(chunk)
                for search, chunk in zip(self._searches, chunks, strict=True)
                if chunk is not None
            ]
            found = next(filter(None, results), None)
            if found:
                return found
        return None

    def _metered(self, index: int) -> Iterator[Array]:
        total = max(source.samples or 0 for source in self._sources) or None
        for chunk in self._sources[index].chunks:
            self.meter.add(chunk)
            self._counts[index] += len(chunk)
            if self._on_progress:
                self._on_progress(max(self._counts), total)
            yield chunk


def _viewed(opened: list[Recording], view: View) -> list[Recording]:
    if view == "aligned":
        return opened
    if view == "as recorded":
        return [paired(*opened)]
    if len(opened) > 1:
        return [opened[view]]
    chunks = (as_complex64(chunk[:, view]) for chunk in opened[0].chunks)
    return [dataclasses.replace(opened[0], chunks=chunks)]


def _is_regular(path: Path) -> bool:
    return str(path) != "-" and path.is_file()


def _known_profile(given: ProfileLike | None, opened: list[Recording]) -> Profile | None:
    """Returns the profile that the user gave, or else the first that a recording stores."""
    if given is not None:
        return load_profile(given)
    for recording in opened:
        if recording.profile is not None:
            try:
                return profile_from_mapping(recording.profile)
            except InputError as error:
                raise InputError(f"the profile in {recording.files[0]}: {error}") from None
    return None
