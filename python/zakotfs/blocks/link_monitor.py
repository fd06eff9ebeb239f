"""A block that turns a receiver's `monitor` messages into streams for the stock Qt displays."""

import math
import time
from typing import Any

import numpy as np
import pmt

from ..arrays import Array
from ..gui.rates import RateWindow, Totals
from ..receive.findings import FINDINGS, describe
from ..receive.slot_receiver import check_antennas
from ..receive.snapshot import MAP_DELAYS, MAP_DOPPLERS, MAX_SYMBOLS, map_axes
from ..receive.statistics import ANTENNA_SNRS
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import WORK_CALLED_PRODUCE, Block, Port
from ._plumbing.monitoring import DELAY_DOPPLER, MONITOR, SYMBOLS, WARNING_INTERVAL_S, RateLimit

# Each reading is repeated, because the stock number sink waits for a whole SIMD vector of floats.
_COPIES = 16
_MAP_FLOOR_DB = -40.0
_FIRST_READING_PORT = 2


class link_monitor(Block):
    """Turns a receiver's `monitor` messages into streams for the stock Qt displays.

    ======  ==========================================================================
    Output  Contents
    ======  ==========================================================================
    0       1024 equalized symbols for each snapshot
    1       its delay-Doppler map in dB below the peak: 49 Doppler rows of 64 delays
    2       SNR in dB
    3       packet error rate
    4       throughput in kb/s
    5, 6    with two antennas, the SNR of each
    ======  ==========================================================================

    The error rate and the throughput cover the last 2 s. Throughput counts time in received
    samples, so it does not depend on the speed of the computer. Interference and other findings are
    logged every 5 s, and the latest are kept in `findings`.

    :param antennas: The number of receive antennas, 1 or 2.

    Example::

        monitor = zakotfs.link_monitor()
        graph.msg_connect(receiver, "monitor", monitor, "monitor")
        graph.connect((monitor, 0), constellation_sink)
    """

    def __init__(self, antennas: int = 1) -> None:
        self._antenna_keys = ANTENNA_SNRS if check_antennas(antennas) > 1 else ()
        self._antenna_snrs_db = [0.0] * len(self._antenna_keys)
        self._snr_db = 0.0
        self._error_rate = 0.0
        self._rates = RateWindow()
        snapshot = [Port(np.complex64, MAX_SYMBOLS), Port(np.float32, MAP_DELAYS * MAP_DOPPLERS)]
        super().__init__([], snapshot + [Port(np.float32)] * len(self._readings()))
        self.message_port_register_in(MONITOR)
        self.set_msg_handler(MONITOR, self._on_message)
        self._snapshot: list[Array] = []
        self._reading_limit = RateLimit()
        self._warning_limit = RateLimit(WARNING_INTERVAL_S)
        self.findings: dict[str, float] = {}

    @staticmethod
    def map_extent(profile: ProfileLike = DEFAULT_PROFILE) -> list[float]:
        """Returns the ends of the map's axes: two delays in microseconds, then two shifts in Hz."""
        delays_s, dopplers_hz = map_axes(load_profile(profile))
        extent = []
        for axis in (delays_s * 1e6, dopplers_hz):
            step = axis[-1] - axis[-2]
            extent += [float(axis[0]), float(axis[-1] + step)]
        return extent

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        fresh = dict(enumerate(self._snapshot))
        self._snapshot = []
        if self._reading_limit.is_due():
            for port, value in enumerate(self._readings(), _FIRST_READING_PORT):
                fresh[port] = np.full(_COPIES, value)
        for port, values in fresh.items():
            outputs[port][: len(values)] = values
            self.gateway.produce(port, len(values))
        return WORK_CALLED_PRODUCE if fresh else 0

    def _readings(self) -> list[float]:
        rates = self._rates
        kbps = 0.0 if rates.is_silent(time.monotonic()) else rates.goodput_bps / 1e3
        known = np.nan_to_num([self._snr_db, self._error_rate, kbps])
        return [*known, *self._antenna_snrs_db]

    def _on_message(self, message: Any) -> None:
        try:
            if pmt.dict_has_key(message, SYMBOLS):
                self._take_snapshot(message)
            else:
                self._take_readings(pmt.to_python(message))
        except (KeyError, TypeError, ValueError, RuntimeError):
            self.logger.warn("ignored a message that is not from a receiver's monitor port")

    def _take_snapshot(self, message: Any) -> None:
        symbols = pmt.c32vector_elements(pmt.dict_ref(message, SYMBOLS, pmt.PMT_NIL))
        powers = pmt.f32vector_elements(pmt.dict_ref(message, DELAY_DOPPLER, pmt.PMT_NIL))
        levels_db = 10 * np.log10(np.maximum(powers, 10 ** (_MAP_FLOOR_DB / 10)))
        highest_doppler_first = levels_db.reshape(MAP_DOPPLERS, MAP_DELAYS)[::-1]
        self._snapshot = [np.resize(symbols, MAX_SYMBOLS), highest_doppler_first.ravel()]

    def _take_readings(self, values: dict[str, Any]) -> None:
        self._rates.add(Totals.of(values), time.monotonic())
        if not math.isnan(self._rates.error_rate):
            self._error_rate = self._rates.error_rate
        self._snr_db = float(values["snr_db"])
        self._antenna_snrs_db = [float(values.get(key, 0)) for key in self._antenna_keys]
        self.findings = {key: float(values[key]) for key in FINDINGS if key in values}
        if self.findings and self._warning_limit.is_due():
            self.logger.warn(f"found {'; '.join(describe(self.findings))}")
