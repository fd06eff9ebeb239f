import math
import time
from collections import deque
from typing import Any

import numpy as np
import pmt

from ..arrays import Array
from ..receive.conditions import FINDINGS, describe
from ..receive.slot_receiver import check_antennas
from ..receive.snapshot import MAP_DELAYS, MAP_DOPPLERS, MAX_SYMBOLS, map_axes
from ..receive.statistics import ANTENNA_SNRS
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import WORK_CALLED_PRODUCE, Block, Port
from ._plumbing.monitoring import DELAY_DOPPLER, MONITOR, SYMBOLS, Pace

_WINDOW_S = 2.0
_TELL_S = 5.0
_COPIES = 16  # of each reading, as the stock number sink waits for a SIMD vector of them
_FLOOR_DB = -40.0


class link_monitor(Block):
    """A receiver's `monitor` messages to streams for the stock Qt displays.

    Outputs: 1024 symbols for each picture; its delay-Doppler map in dB under the peak, 49 rows of
    Doppler, highest first, by 64 of delay; SNR in dB; packet error rate; and throughput in kb/s.
    The last two are over 2 s. What the receiver finds wrong with the air is in `findings`, and is
    logged every 5 s. With two `antennas`, two more outputs give each one's SNR.
    """

    def __init__(self, antennas: int = 1) -> None:
        self._snr_keys = ANTENNA_SNRS if check_antennas(antennas) > 1 else ()
        self._snrs = [0.0] * len(self._snr_keys)
        pictures = [Port(np.complex64, MAX_SYMBOLS), Port(np.float32, MAP_DELAYS * MAP_DOPPLERS)]
        super().__init__([], pictures + [Port(np.float32)] * (3 + len(self._snr_keys)))
        self.message_port_register_in(MONITOR)
        self.set_msg_handler(MONITOR, self._on_message)
        self._picture: list[Array] = []
        self._totals = {"snr_db": math.nan, "bytes": 0, "packets_ok": 0, "packets_failed": 0}
        self._history: deque[tuple[float, dict[str, float]]] = deque()
        self._error_rate, self._told_s = 0.0, -math.inf
        self.findings: dict[str, float] = {}
        self._pace = Pace()

    @staticmethod
    def map_extent(profile: ProfileLike = DEFAULT_PROFILE) -> list[float]:
        """The ends of the map's cells: two delays in microseconds, then two Dopplers in Hz."""
        delays_s, dopplers_hz = map_axes(load_profile(profile))
        axes = delays_s * 1e6, dopplers_hz
        return [float(end) for axis in axes for end in (axis[0], 2 * axis[-1] - axis[-2])]

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        fresh = dict(enumerate(self._picture))
        self._picture = []
        if self._pace.is_due():
            fresh |= {
                port: np.full(_COPIES, value) for port, value in enumerate(self._readings(), 2)
            }
        for port, values in fresh.items():
            outputs[port][: len(values)] = values
            self.gateway.produce(port, len(values))
        return WORK_CALLED_PRODUCE if fresh else 0

    def _readings(self) -> list[float]:
        now_s, totals = time.monotonic(), self._totals
        self._history.append((now_s, totals))
        while now_s - self._history[0][0] > _WINDOW_S:
            self._history.popleft()
        then_s, before = self._history[0]
        size, ok, failed = (
            totals[key] - before[key] for key in ("bytes", "packets_ok", "packets_failed")
        )
        if ok + failed:
            self._error_rate = failed / (ok + failed)
        kbps = size * 8e-3 / (now_s - then_s) if size else 0.0
        return [float(np.nan_to_num(totals["snr_db"])), self._error_rate, kbps, *self._snrs]

    def _tell(self, findings: dict[str, float]) -> None:
        self.findings = findings
        if findings and time.monotonic() - self._told_s > _TELL_S:
            self._told_s = time.monotonic()
            self.logger.warn(f"found {'; '.join(describe(findings))}")

    def _on_message(self, message: Any) -> None:
        try:
            if pmt.dict_has_key(message, SYMBOLS):
                symbols = pmt.c32vector_elements(pmt.dict_ref(message, SYMBOLS, pmt.PMT_NIL))
                spread = pmt.f32vector_elements(pmt.dict_ref(message, DELAY_DOPPLER, pmt.PMT_NIL))
                levels_db = 10 * np.log10(np.maximum(spread, 10 ** (_FLOOR_DB / 10)))
                from_top = levels_db.reshape(MAP_DOPPLERS, MAP_DELAYS)[::-1]
                self._picture = [np.resize(symbols, MAX_SYMBOLS), from_top.ravel()]
            else:
                values = pmt.to_python(message)
                self._totals = {key: float(values[key]) for key in self._totals}
                self._snrs = [float(values.get(key, 0)) for key in self._snr_keys]
                self._tell({key: float(values[key]) for key in FINDINGS if key in values})
        except (KeyError, TypeError, ValueError, RuntimeError):
            self.logger.warn("ignored a message that is not from a receiver's monitor port")
