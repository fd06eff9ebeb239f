"""Closes a command's radio, and ends the command even if the radio cannot be closed.

A driver that is stuck never returns, and one whose device was unplugged may throw from its
destructor. Such a radio is *abandoned*: it is never destroyed, and once the command has saved and
printed everything, the process leaves without running destructors.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

# The entry point imports this module before it may load numpy, which the radio interface needs.
if TYPE_CHECKING:
    from ..radio.interface import Radio

_abandoned: list[object] = []


def abandon(holder: object) -> None:
    """Keeps `holder`, and so its radio, from ever being destroyed."""
    _abandoned.append(holder)


@contextlib.contextmanager
def holding(radio: "Radio") -> Iterator["Radio"]:
    """Closes the radio at the end of the `with` statement, or abandons it if that fails."""
    try:
        yield radio
    finally:
        try:
            radio.close()
        except (RuntimeError, KeyboardInterrupt):
            abandon(radio)


@contextlib.contextmanager
def sure_exit() -> Iterator[None]:
    """Wraps the whole program, and turns its exit into `os._exit` if a radio was abandoned."""
    try:
        yield
    except SystemExit as leaving:
        if _abandoned:
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(leaving.code if isinstance(leaving.code, int) else 1)
        raise
