"""A recording through the receiver."""

import contextlib
import itertools
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..arrays import Array
from ..blocks._plumbing.taps import ArraySource
from ..errors import InputError
from ..receive.estimate.paper_estimator import check_paper_pilot
from ..recordings.format_guess import likelier_format
from ..recordings.meter import SignalMeter
from ..recordings.opening import open_recording, paired
from ..recordings.samples import Recording
from ..recordings.signal_search import SignalSearch, Tuning
from ..waveform.profile import Profile
from ..waveform.profiles import (
    BUILT_IN,
    DEFAULT_PROFILE,
    ProfileLike,
    load_profile,
    profile_from_mapping,
)
from . import options
from .reception import Outcome, Reception
from .recording_options import Reading
from .running import Flowgraph


class Playback(contextlib.ExitStack):
    """Call `find`, and then `play` with a reception for the profile that it gave."""

    def __init__(
        self,
        paths: Sequence[Path],
        reading: Reading,
        profile: ProfileLike | None,
        antennas: int = 1,
    ) -> None:
        """Two antennas are two `paths`, or two neighbouring channels of one."""
        super().__init__()
        wanted = range(reading.channel, reading.channel + antennas // len(paths))
        opened = [
            self.enter_context(open_recording(path, reading.datatype, reading.rate_hz, wanted))
            for path in paths
        ]
        self._source = source = paired(*opened) if opened[1:] else opened[0]
        self.files, self._meter = source.files, SignalMeter()
        offset_hz, swap_iq = reading.offset_hz, reading.swap_iq
        known = _known_profile(profile, source)
        link = known or load_profile(DEFAULT_PROFILE)
        rate_hz = source.rate_hz or link.sample_rate_hz
        self._stated = self._tuning = Tuning(link, rate_hz, offset_hz or 0.0, swap_iq, antennas)
        others = () if known else tuple(BUILT_IN.values())
        may_move = offset_hz is None and not swap_iq
        self._search = SignalSearch(self._stated, others, may_move, bool(source.rate_hz))
        self._is_open = bool(others or may_move)
        self._bar = self.enter_context(options.progress_bar(source.samples, " samples"))
        self._chunks = self._metered()

    def find(self, receiver: str = "slot") -> Profile:
        if receiver == "paper":
            check_paper_pilot(self._stated.profile)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            if self._is_open:
                self._tuning = self._search(self._chunks)
        except KeyboardInterrupt:
            self._chunks = iter(())
        return self._tuning.profile

    def samples(self) -> Iterator[Array]:
        """At the profile's rate, with the signal at the centre."""
        return self._tuning(itertools.chain(self._search.kept(), self._chunks))

    def play(self, reception: Reception) -> Outcome:
        reception.meter, feed, tuning = (
            self._meter,
            ArraySource(self._tuning.antennas),
            self._tuning,
        )
        if tuning == self._stated:
            reception.earlier_failures = self._search.earlier_failures
        graph = Flowgraph(feed, reception.block)
        graph.join(feed, tuning.antennas, reception.block)
        graph.drive(self.samples(), feed.push, feed.finish)
        details = {"samples": self._meter.samples, "rate_hz": tuning.rate_hz}
        details |= {"offset_hz": tuning.offset_hz, "swap_iq": tuning.swap_iq}
        return Outcome(details, self.notes(), self._wrong_format(reception))

    def _metered(self) -> Iterator[Array]:
        for chunk in self._source.chunks:
            self._meter.add(chunk)
            options.show(self._bar, self._meter.samples)
            yield chunk

    def notes(self) -> list[str]:
        tuning, stated = self._tuning, self._stated
        assumed = "" if self._source.rate_hz else " (the profile's rate: none was given)"
        notes = [
            f"Read:     {self._meter.samples:,} samples at {tuning.rate_hz / 1e6:g} MS/s{assumed}, "
            f"{tuning.profile.name}"
        ]
        if tuning.profile != stated.profile:
            notes.append(f"Found:    the profile (--profile {tuning.profile.name})")
        if tuning.swap_iq != stated.swap_iq:
            notes.append("Found:    I and Q are swapped (--swap-iq)")
        if tuning.offset_hz != stated.offset_hz:
            notes.append(
                f"Found:    the signal off the centre (--offset {tuning.offset_hz / 1e3:.1f}k)"
            )
        return notes

    def _wrong_format(self, reception: Reception) -> str | None:
        raw, file = self._source.raw, reception.best
        if not raw or (file and file.complete) or not (name := likelier_format(raw)):
            return None
        cause = f"wrong format: these bytes do not look like {raw.stated.name}; try --format {name}"
        # Bytes that are mostly on the rails are, with the other sign, a very weak signal.
        is_unsure = raw.stated.sample_bytes == 2 and self._meter.clipped > self._meter.samples / 2
        return cause + ". If the format is right, the gain is far too high" * is_unsure


def _known_profile(given: ProfileLike | None, source: Recording) -> Profile | None:
    if given is not None:
        return load_profile(given)
    try:
        return None if source.profile is None else profile_from_mapping(source.profile)
    except InputError as error:
        raise InputError(f"the profile in {source.files[0]}: {error}") from None
