"""Reads a user's own channel from a file."""

import os
from pathlib import Path

from .impulse_response import ImpulseResponse
from .paths import PathList, load_paths

OwnChannel = PathList | ImpulseResponse


def load_channel(
    file: str | os.PathLike[str],
    time_spacing_s: float | None = None,
    delay_spacing_s: float | None = None,
) -> OwnChannel:
    """Returns the channel that a file holds."""
    return PathList(Path(file).name, load_paths(Path(file)))
