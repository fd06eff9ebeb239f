"""Opens recordings for a command, with a progress bar."""

import contextlib
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..recordings.playback import Playback, Reading
from ..waveform.profiles import ProfileLike
from . import options


@contextlib.contextmanager
def open_playback(
    paths: Sequence[Path], reading: Reading, profile: ProfileLike | None, antennas: int = 1
) -> Iterator[Playback]:
    """Yields a `Playback`. From now on SIGTERM acts like Ctrl-C, which keeps what was received."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with options.progress_bar(None, " samples") as bar:

        def on_progress(samples: int, total: int | None) -> None:
            bar.total = total
            options.show(bar, samples)

        with Playback(paths, reading, profile, antennas, on_progress) as playback:
            yield playback
