"""The option `--gui`, which opens the dashboard for `rx`, `loopback` and `link`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from ..gui.link_feed import LinkFeed
from ..gui.remote import RemoteWindow, check_display
from ..receive.demodulator import Demodulator

# `link` uses this module too, and runs without GNU Radio's runtime, which a flowgraph would load.
if TYPE_CHECKING:
    from ..flowgraphs.display import ReceptionDisplay


def _check(context: click.Context, parameter: click.Parameter, is_wanted: bool) -> bool:
    """Refuses the option before the command opens a radio or a file."""
    if is_wanted:
        check_display()
    return is_wanted


gui_option = click.option(
    "--gui",
    is_flag=True,
    callback=_check,
    help="Open a window with the delay-Doppler map, the constellation, the SNR, the packet error "
    "rate and the goodput. It needs a display.",
)


class ReceptionWindow:
    """The window of a command that receives a file. It closes when the command ends.

    `display` is for the `Reception`, and is None if no window is wanted.
    """

    def __init__(self, is_wanted: bool, title: str, has_packets: bool = False) -> None:
        self.display: ReceptionDisplay | None = None
        if is_wanted:
            from ..flowgraphs import display

            self._window = RemoteWindow(title, has_packets)
            click.get_current_context().call_on_close(self._window.close)
            self.display = display.ReceptionDisplay(self._window.feed)

    @contextlib.contextmanager
    def kept_open(self) -> Iterator[None]:
        """Wraps the printing of the result, and then waits for the user to close the window.

        It also waits if data is missing, but not if Ctrl-C ended the reception.
        """
        try:
            yield
        finally:
            if self.display and not self.display.is_interrupted and self._window.is_on_screen:
                with contextlib.suppress(KeyboardInterrupt):
                    click.echo("Close the window, or press Ctrl-C, to end.", err=True)
                    self._window.wait()


@contextlib.contextmanager
def link_window(
    is_wanted: bool, demodulator: Demodulator
) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yields a function that takes each status of a link. The window closes with the link."""
    if not is_wanted:
        yield lambda status: None
        return
    with contextlib.closing(RemoteWindow("zakotfs link")) as window:
        yield LinkFeed(window.feed, demodulator)
