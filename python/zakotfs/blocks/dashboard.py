"""A Qt display of one or two receivers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from ..environment import explained_imports
from ..errors import InputError, check_flag
from ..gui.feed import Feed
from ._plumbing.base import Block
from ._plumbing.monitoring import WARNING_INTERVAL_S, RateLimit, feed_message
from ._plumbing.pdus import pdu_bytes

_MAX_RECEIVERS = 2


class dashboard(Block):
    """Shows a receiver's delay-Doppler map, constellation, SNR, packet error rate and goodput.

    Connect the receiver's `monitor` port to `monitor`, and put `widget()` into a Qt window. A
    second receiver goes to `monitor2`, and is shown beside the first on the same scales. The block
    only keeps the latest messages, so it never holds a receiver up.

    :param titles: A title for each receiver, so one or two of them. A title may be empty.
    :param show_packets: Also shows the latest PDUs that arrive on `packets` and `packets2`.
    :param show_readouts: Clear it if no decoder is connected, as then there are no readings.

    Example::

        board = zakotfs.dashboard(["Roof antenna"], show_packets=True)
        graph.msg_connect(receiver, "monitor", board, "monitor")
        graph.msg_connect(receiver, "out", board, "packets")
    """

    def __init__(
        self,
        titles: str | Sequence[str] = ("",),
        *,
        show_packets: bool = False,
        show_readouts: bool = True,
    ) -> None:
        titles = [titles] if isinstance(titles, str) else titles
        if not isinstance(titles, Sequence) or not 1 <= len(titles) <= _MAX_RECEIVERS:
            raise InputError(
                f"titles must have a text for each of 1 or 2 receivers, not {titles!r}"
            )
        self._titles = [str(title) for title in titles]
        self._show_packets = check_flag("show_packets", show_packets)
        self._show_readouts = check_flag("show_readouts", show_readouts)
        super().__init__([], [])
        self._feeds = [Feed() for _ in titles]
        self._widget: Any = None
        self._warning_limit = RateLimit(WARNING_INTERVAL_S)
        for feed, suffix in zip(self._feeds, ("", "2"), strict=False):
            self._add_port(f"monitor{suffix}", functools.partial(feed_message, feed))
            self._add_port(f"packets{suffix}", functools.partial(_feed_packet, feed))

    def widget(self) -> Any:
        """Returns the dashboard's QWidget. Call it in Qt's thread, once a QApplication exists."""
        if self._widget is None:
            with explained_imports():
                from ..gui.widget import Dashboard, QtWidgets
            if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
                raise InputError(
                    "the dashboard needs a QApplication. In GRC, set Generate Options to QT GUI"
                )
            sources = [feed.view for feed in self._feeds]
            self._widget = Dashboard(sources, self._titles, self._show_readouts, self._show_packets)
        return self._widget

    def _add_port(self, name: str, take: Callable[[Any], None]) -> None:
        def handle(message: Any) -> None:
            try:
                take(message)
            except InputError as error:
                if self._warning_limit.is_due():
                    self.logger.warn(f"ignored a message on {name}: {error}")

        # GNU Radio finds a handler as an attribute of the block, by the handler's name.
        handle.__name__ = f"_on_{name}"
        setattr(self, handle.__name__, handle)
        self.message_port_register_in(pmt.intern(name))
        self.set_msg_handler(pmt.intern(name), handle)


def _feed_packet(feed: Feed, message: Any) -> None:
    feed.add_packet(pdu_bytes(message))
