"""What the dashboard knows of one receiver. The receiver's side writes it, and the window reads it.

A write only replaces or appends a value, and all the stores are bounded. So a window that is slow,
hidden or frozen never makes the receiver wait, and nothing piles up behind it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..receive.findings import FINDINGS, describe
from ..receive.snapshot import Snapshot
from ..receive.statistics import ANTENNA_SNRS
from ..transfer.file_packets import HEADER_BYTES, REPAIR, FileHeader
from .rates import WINDOW_S, RateWindow, Totals

HISTORY_S = 30.0
PACKETS_SHOWN = 4
# A receiver sends ten readings a second, so this leaves room for twice that.
_MAX_HISTORY = int(20 * HISTORY_S)
# This many bytes of a packet fill the width of a large screen.
_BYTES_SHOWN = 300
# A finding that comes and goes with the fading stays long enough to be read.
_FINDING_HOLD_S = 3.0


class Readouts(NamedTuple):
    """The dashboard's three numbers. One that is not known is NaN."""

    snr_db: float = math.nan
    error_rate: float = math.nan
    goodput_bps: float = math.nan


class View(NamedTuple):
    """All that the dashboard shows of one receiver at one moment.

    Attributes:
        readouts: The present numbers.
        history: `(n, 4)` rows of a time, which is 0 now and negative before, and the readouts then.
        snapshot: The latest constellation and map, if there has been one.
        status: A sentence on the state of the reception.
        findings: A sentence for each kind of interference, or excess delay or Doppler.
        packets: A line of text for each of the latest packets, the newest last.
    """

    readouts: Readouts = Readouts()
    history: Array = np.empty((0, 4))
    snapshot: Snapshot | None = None
    status: str = "Waiting for a burst."
    findings: tuple[str, ...] = ()
    packets: tuple[str, ...] = ()


class Feed:
    """Collects one receiver's readings, snapshots and packets. Any thread may call any method."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._rates = RateWindow()
        self._totals = Totals()
        self._readouts = Readouts()
        self._antenna_snrs_db: list[float] = []
        self._history: deque[tuple[float, ...]] = deque(maxlen=_MAX_HISTORY)
        self._findings: dict[str, float] = {}
        self._found_s = -math.inf
        self._heard_s = -math.inf
        self._snapshot: Snapshot | None = None
        self._packets: deque[bytes] = deque(maxlen=PACKETS_SHOWN)
        self._status: str | None = None
        self._last_view: View | None = None

    def add_snapshot(self, snapshot: Snapshot) -> None:
        with self._lock:
            self._snapshot = snapshot
            self._heard_s = self._clock()

    def add_packet(self, data: bytes) -> None:
        with self._lock:
            self._packets.append(data[:_BYTES_SHOWN])

    def add_readings(self, readings: Mapping[str, float], status: str | None = None) -> None:
        """Takes the numbers of a `monitor` message. A `status` replaces the count of packets."""
        totals = Totals.of(readings)
        snr_db = float(readings["snr_db"])
        antenna_snrs_db = [float(readings[key]) for key in ANTENNA_SNRS if key in readings]
        findings = {key: float(readings[key]) for key in FINDINGS if key in readings}
        describe(findings)  # This raises a KeyError now if a finding is incomplete.
        with self._lock:
            now_s = self._clock()
            if self._history and self._rates.is_silent(now_s):
                self._history.append((now_s, *Readouts()))  # The curves have a gap here.
            self._rates.add(totals, now_s)
            self._totals = totals
            self._readouts = Readouts(snr_db, self._rates.error_rate, self._rates.goodput_bps)
            self._antenna_snrs_db = antenna_snrs_db
            self._history.append((now_s, *self._readouts))
            self._heard_s = now_s
            self._status = status
            if findings:
                self._findings = findings
                self._found_s = now_s

    def finish(self, result: Mapping[str, Any], status: str) -> None:
        """Freezes the view on the whole reception, whose `result` is what `rx --json` prints."""
        totals = self._totals._replace(
            packets_ok=result["packets_ok"], packets_failed=result["packets_failed"]
        )
        # The result's SNR is the mean over the packets that arrived.
        snr_db = result["snr_db"] if totals.packets_ok else self._readouts.snr_db
        readouts = Readouts(snr_db, totals.error_rate, totals.goodput_bps)
        self._last_view = self.view()._replace(
            readouts=readouts, findings=_sentences(result["findings"]), status=status
        )

    def view(self) -> View:
        if self._last_view:
            return self._last_view
        with self._lock:
            now_s = self._clock()
            rows = list(self._history)
            packets = list(self._packets)
            findings = self._findings if now_s - self._found_s < _FINDING_HOLD_S else {}
            readouts = self._readouts
            if now_s - self._heard_s > WINDOW_S and rows:
                readouts = Readouts(goodput_bps=0.0)
            snapshot = self._snapshot
            status = self._status or self._describe(now_s - self._heard_s)
        history = np.reshape(np.array(rows, float), (-1, 4)) - [now_s, 0, 0, 0]
        history = history[history[:, 0] >= -HISTORY_S]
        texts = tuple(map(packet_text, packets))
        return View(readouts, history, snapshot, status, _sentences(findings), texts)

    def _describe(self, silent_s: float) -> str:
        if math.isinf(silent_s):
            return View().status
        sentences = ["Receiving." if silent_s <= WINDOW_S else f"No burst for {silent_s:,.0f} s."]
        if self._history:
            totals = self._totals
            sentences.append(
                f"Packets: {totals.packets_ok:,.0f} good, {totals.packets_failed:,.0f} failed."
            )
        if len(self._antenna_snrs_db) > 1 and silent_s <= WINDOW_S:
            sentences.append("Antennas: {:.1f} and {:.1f} dB.".format(*self._antenna_snrs_db))
        return " ".join(sentences)


def _sentences(findings: dict[str, float]) -> tuple[str, ...]:
    return tuple(f"Found {line}.".replace(" us.", " µs.") for line in describe(findings))


def packet_text(data: bytes) -> str:
    """Returns a packet as one line: its text if it is printable UTF-8, and otherwise hexadecimal.

    A packet of a file is shown without its header.
    """
    header = FileHeader.of(data)
    if header and header.kind == REPAIR:
        return f"(repair packet {header.place:,})"
    if header:
        data = data[HEADER_BYTES:]
    # The packet's ends may cut through a character.
    text = " ".join(data.decode(errors="replace").strip("\ufffd").split())
    if text and text.isprintable() and "\ufffd" not in text and len(text) > len(data) / 8:
        return text
    return data.hex(" ")
