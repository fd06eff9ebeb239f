"""Keeps the receiver's stages for the slot formats that it has met, in bounded memory."""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile

# Each header states its own slot format, so a sender could otherwise fill the receiver's memory.
_RECENT_FORMATS = 4
Stage = TypeVar("Stage")


class FormatCache(Generic[Stage]):
    """Calls `make(profile, slot_format)` once for each format, and then returns the same stage.

    It keeps the pinned formats and the most recently used others. A format's entry holds the stages
    for its whole slot and for each of its shortened last slots.
    """

    def __init__(self, make: Callable[[Profile, SlotFormat], Stage]) -> None:
        def new_entry(profile: Profile, whole: SlotFormat) -> Callable[[SlotFormat], Stage]:
            return functools.cache(functools.partial(make, profile))

        self._recent = functools.lru_cache(_RECENT_FORMATS)(new_entry)
        self._pinned: dict[tuple[Profile, SlotFormat], Callable[[SlotFormat], Stage]] = {}

    def __call__(self, profile: Profile, slot_format: SlotFormat) -> Stage:
        key = profile, slot_format.whole
        entry = self._pinned.get(key) if self._pinned else None
        return (entry or self._recent(*key))(slot_format)

    def pin(self, profile: Profile, whole: SlotFormat) -> None:
        """Keeps this format's stages for as long as the cache exists."""
        if (profile, whole) not in self._pinned:
            self._pinned[profile, whole] = self._recent(profile, whole)
