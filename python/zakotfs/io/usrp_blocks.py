"""GNU Radio's USRP source and sink, set up for a profile."""

from collections import Counter
from typing import Any

import pmt
from gnuradio import uhd

from .radio import RadioSettings, check_rate, configure, open_device

# Zeros before a burst, for the transmit switch and filters to settle, and after it to flush them.
LEAD_S, GAP_S = 200e-6, 100e-6
_EVENTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_bursts",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}


def open_usrp(
    settings: RadioSettings, rate_hz: float, transmit: bool
) -> tuple[Any, dict[str, Any]]:
    """The block, and the settings in force. A sink sends each `packet_len` as one burst."""
    stream = uhd.stream_args(cpu_format="fc32", otw_format=settings.wire_format, channels=[0])

    def make(args: str) -> Any:
        return (
            uhd.usrp_sink(args, stream, "packet_len") if transmit else uhd.usrp_source(args, stream)
        )

    block = open_device(settings.args, make, lambda block: block.get_clock_rate(0))
    actual = configure(block, settings, rate_hz, transmit, uhd.tune_request)
    check_rate(actual["rate_hz"], rate_hz)
    return block, actual


class TransmitEvents:
    """Counts what a sink reports on `async_msgs`."""

    def __init__(self) -> None:
        self.counts = Counter(dict.fromkeys(_EVENTS.values(), 0))

    def __call__(self, message: Any) -> None:
        codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
        names = (pmt.symbol_to_string(pmt.nth(i, codes)) for i in range(pmt.length(codes)))
        self.counts.update(_EVENTS[name] for name in names if name in _EVENTS)
