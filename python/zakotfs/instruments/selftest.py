"""Finds the gains and the highest MCS for a radio that hears itself through an attenuator."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..coding.mcs import MAX_MCS
from ..radio.usrp_settings import GAP_S, LEAD_S
from ..receive.chain import ReceiveChain
from ..receive.demodulator import Demodulator, FrontEnd
from ..receive.slot_receiver import SoftSlots
from ..waveform.modulator import Modulator
from ..waveform.packet import CHECK_BYTES, slot_bytes
from ..waveform.profile import Profile

_STEP_DB = 3
_PEAK_DBFS = -6  # no step may take I or Q above this, which leaves room for other data's peaks
_LEVEL_DBFS = -25  # the receiver's gain is raised to about this level, once the sender's is set
_GAIN_DB = 0.5  # a step that does not lower the EVM by this much is not worth its distortion
_PATIENCE = 2  # such steps in a row
# Of the sender's range. Beyond it, silence means that there is no cable.
_DEAF_SHARE = 2 / 3
_PROBE_SLOTS, _BURSTS, _TRIES = 4, 10, 3


class Heard(NamedTuple):
    samples: Array
    underflows: int = 0  # or late starts
    overflows: int = 0


class Reading(NamedTuple):
    """The last two are NaN if no burst was heard."""

    tx_gain_db: float
    rx_gain_db: float
    level_dbfs: float
    peak_dbfs: float
    snr_db: float
    evm_db: float

    @property
    def is_loud(self) -> bool:
        """Whether one more step of gain would come near clipping."""
        return self.peak_dbfs + _STEP_DB > _PEAK_DBFS


Loop = Callable[[Array, float, float], Heard]  # from samples, and the two gains in dB


class SelfTest:
    def __init__(self, profile: Profile, loop: Loop, on_reading: Callable[[Reading], None]) -> None:
        self._profile, self._loop, self._on_reading = profile, loop, on_reading
        self._silence = [round(s * profile.sample_rate_hz) for s in (2 * LEAD_S, GAP_S)]
        self.readings: list[Reading] = []
        self.underflows = self.overflows = 0
        # Format 1 has no filter, whose own error would hide the radio's.
        self._modulate = Modulator(profile, 1)
        size = _PROBE_SLOTS * slot_bytes(profile)[MAX_MCS] - CHECK_BYTES
        self._packet = np.random.default_rng(0).bytes(min(size, 65535))

    def find_gains(
        self, tx_range: tuple[float, float], rx_range: tuple[float, float], rx_gain_db: float
    ) -> Reading | None:
        """The reading at the gains to use, or None if none work."""
        (low_db, high_db), best, misses = tx_range, None, 0
        reading = self._read(low_db, rx_gain_db)
        while reading.peak_dbfs > _PEAK_DBFS:
            if reading.rx_gain_db <= rx_range[0]:
                return None
            reading = self._read(low_db, max(reading.rx_gain_db - 2 * _STEP_DB, rx_range[0]))
        while True:
            if reading.evm_db < (best.evm_db - _GAIN_DB if best else 0):
                best, misses = reading, 0
            elif best:
                misses += 1
            most_db = high_db if best else low_db + _DEAF_SHARE * (high_db - low_db)
            if reading.is_loud or misses == _PATIENCE or reading.tx_gain_db + _STEP_DB > most_db:
                break
            reading = self._read(reading.tx_gain_db + _STEP_DB, reading.rx_gain_db)
        while best and best.level_dbfs < _LEVEL_DBFS:
            if best.is_loud or best.rx_gain_db + _STEP_DB > rx_range[1]:
                break
            reading = self._read(best.tx_gain_db, best.rx_gain_db + _STEP_DB)
            if not reading.evm_db < best.evm_db + 2 * _GAIN_DB:
                break
            best = reading
        return best

    def highest_mcs(self, at: Reading) -> int | None:
        """The highest at which all of ten format-2 bursts arrive, by bisection."""
        works, fails = -1, MAX_MCS + 1
        while fails - works > 1:
            mcs = MAX_MCS if fails > MAX_MCS else (works + fails) // 2
            works, fails = (mcs, fails) if self._carries(mcs, at) else (works, mcs)
        return works if works >= 0 else None

    def _carries(self, mcs: int, at: Reading) -> bool:
        rng, modulate = np.random.default_rng(mcs), Modulator(self._profile, 2)
        packets = [rng.bytes(max(slot_bytes(self._profile)[mcs], 1)) for _ in range(_BURSTS)]
        bursts = [np.pad(modulate([packet], mcs), self._silence) for packet in packets]
        heard = self._hear(np.concatenate(bursts), at.tx_gain_db, at.rx_gain_db)
        return [data for data, _ in Demodulator(self._profile, "turbo")(heard)] == packets

    def _hear(self, samples: Array, tx_gain_db: float, rx_gain_db: float) -> Array:
        for _ in range(_TRIES):
            heard = self._loop(samples, tx_gain_db, rx_gain_db)
            self.underflows += heard.underflows
            self.overflows += heard.overflows
            if not (heard.underflows or heard.overflows):
                break
        return heard.samples

    def _read(self, tx_gain_db: float, rx_gain_db: float) -> Reading:
        burst, lead = self._modulate([self._packet], MAX_MCS), self._silence[0]
        heard = self._hear(np.pad(burst, self._silence), tx_gain_db, rx_gain_db)
        level, peak = heard[lead : lead + len(burst)].var(), np.abs(heard.view(np.float32)).max()
        snr, evm = self._quality(heard, level, heard[lead // 4 : lead].var())
        reading = Reading(tx_gain_db, rx_gain_db, *map(_db, (level, peak**2, snr, evm)))
        self.readings.append(reading)
        self._on_reading(reading)
        return reading

    def _quality(self, heard: Array, level: float, noise: float) -> tuple[float, float]:
        """SNR against the silence before the burst, and the error of its equalized symbols."""
        profile, slots = self._profile, list[SoftSlots]()
        chain = ReceiveChain(profile, "slot")
        for carriers, marks in FrontEnd(profile)(heard):
            chain(carriers, marks, observe=slots.append)
        sent = np.concatenate(list(self._modulate.encode([self._packet], MAX_MCS)[1]))
        if sum(len(soft.symbols) for soft in slots) != len(sent):
            return math.nan, math.nan
        errors = np.concatenate([soft.symbols for soft in slots]) - sent
        in_band = (noise + 1e-20) * profile.carriers / profile.fft_size
        return max(level - noise, 0) / in_band, power(errors).mean() / power(sent).mean()


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio + 1e-20)
