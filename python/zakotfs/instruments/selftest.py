"""Finds the gains and the highest MCS for a radio that receives itself through an attenuator.

Each *reading* sends one known burst, and measures from the received samples y

    level = var(y during the burst)
    SNR   = (level - noise) / (noise K / FFT size), with noise = var(y before the burst)
    EVM   = mean |equalized symbol - sent symbol|^2 / mean |sent symbol|^2

where K is the number of carriers, so that only the noise in the signal's band counts. Noise falls
as the transmit gain rises, while the amplifier's distortion grows. The search stops where the EVM,
which contains both, stops falling. Its steps and limits are design choices, not measurements.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, power
from ..coding.mcs import MAX_MCS
from ..radio.interface import BURST_PREFIX_S, BURST_SUFFIX_S, Radio, RadioError, radio_failure
from ..radio.loopback import RadioLoop
from ..receive.demodulator import Demodulator
from ..waveform.modulator import Modulator
from ..waveform.packet import CHECK_BYTES, slot_bytes, slot_payload
from ..waveform.profile import Profile

_STEP_DB = 3
# No step may take I or Q above this level, which leaves room for the peaks of other data.
_PEAK_DBFS = -6
# Once the transmit gain is set, the receive gain is raised until the level is about this.
_LEVEL_DBFS = -25
# A step that lowers the EVM by less than this does not count as an improvement.
_IMPROVEMENT_DB = 0.5
# The search ends after this many steps in a row without an improvement.
_MAX_FAILED_STEPS = 2
# If nothing is received within this share of the transmit gain's range, the cable is taken to be
# missing. Going on to full power could then harm an unterminated amplifier.
_BLIND_SHARE = 2 / 3
_SLOTS_IN_A_READING = 4
_MAX_PACKET_BYTES = 65535
# An MCS works if this many bursts in a row arrive.
_BURSTS_IN_A_TRIAL = 10
# A transmission that suffers an underflow or an overflow is made up to this many times.
_MAX_TRIES = 3
# This floor keeps the logarithm of a silent signal finite.
_TINY = 1e-20


class Reading(NamedTuple):
    """The measurements at one pair of gains. SNR and EVM are NaN if no burst was received."""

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


class SelfTest:
    """The test of one radio that is open in both directions. It reports each reading at once.

    With `low_papr` it sends low-PAPR bursts, whose EVM includes their own clipping. It tries no MCS
    above `max_mcs`.
    """

    def __init__(
        self,
        profile: Profile,
        radio: Radio,
        on_reading: Callable[[Reading], None],
        low_papr: bool = False,
        max_mcs: int = MAX_MCS,
    ) -> None:
        self._profile = profile
        self._low_papr = low_papr
        self._max_mcs = max_mcs
        self._capabilities = radio.capabilities
        self._loop = RadioLoop(radio)
        self._on_reading = on_reading
        # The zeros before a burst are doubled, because the noise is measured there.
        self._silence = radio.to_samples(2 * BURST_PREFIX_S), radio.to_samples(BURST_SUFFIX_S)
        self._readings: list[Reading] = []
        self._underflows = 0
        self._overflows = 0
        # Burst format 1 has no transmit filter, whose own error would hide the radio's.
        self._modulate = Modulator(profile, 1, low_papr=low_papr)
        size = _SLOTS_IN_A_READING * slot_bytes(profile)[MAX_MCS] - CHECK_BYTES
        self._packet = np.random.default_rng(0).bytes(min(size, _MAX_PACKET_BYTES))

    def run(self, rx_gain_db: float, max_tx_gain_db: float = math.inf) -> dict[str, Any]:
        """Starts from this receive gain, and returns what `zakotfs radio selftest` reports."""
        best = None
        mcs = None
        try:
            best = self._find_gains(rx_gain_db, max_tx_gain_db)
            mcs = self._highest_mcs(best) if best else None
            cause = self._diagnose(best) if mcs is None else None
            self._loop.close()
        except RadioError as error:
            cause = radio_failure(error)
        return {
            **(best._asdict() if best else dict.fromkeys(Reading._fields)),
            "profile": self._profile.name,
            "highest_mcs": mcs,
            "underflows": self._underflows,
            "overflows": self._overflows,
            "readings": [reading._asdict() for reading in self._readings],
            "complete": cause is None,
            "diagnosis": cause,
        }

    def _find_gains(self, rx_gain_db: float, max_tx_gain_db: float) -> Reading | None:
        """Returns the reading at the gains to use, or None if no gains work."""
        lowest_tx_db, highest_tx_db = self._capabilities.tx_gain_range_db
        lowest_rx_db, _ = self._capabilities.rx_gain_range_db
        reading = self._read(lowest_tx_db, rx_gain_db)
        while reading.peak_dbfs > _PEAK_DBFS:
            if reading.rx_gain_db <= lowest_rx_db:
                return None
            reading = self._read(lowest_tx_db, max(reading.rx_gain_db - 2 * _STEP_DB, lowest_rx_db))
        best = self._raise_tx_gain(reading, min(highest_tx_db, max_tx_gain_db))
        return self._raise_rx_gain(best) if best else None

    def _raise_tx_gain(self, reading: Reading, highest_db: float) -> Reading | None:
        blind_limit_db = reading.tx_gain_db + _BLIND_SHARE * (highest_db - reading.tx_gain_db)
        best: Reading | None = None
        failed_steps = 0
        while True:
            if reading.evm_db < (best.evm_db - _IMPROVEMENT_DB if best else 0):
                best = reading
                failed_steps = 0
            elif best:
                failed_steps += 1
            next_db = reading.tx_gain_db + _STEP_DB
            is_at_limit = next_db > (highest_db if best else blind_limit_db)
            if reading.is_loud or is_at_limit or failed_steps == _MAX_FAILED_STEPS:
                return best
            reading = self._read(next_db, reading.rx_gain_db)

    def _raise_rx_gain(self, best: Reading) -> Reading:
        _, highest_db = self._capabilities.rx_gain_range_db
        while best.level_dbfs < _LEVEL_DBFS:
            if best.is_loud or best.rx_gain_db + _STEP_DB > highest_db:
                break
            reading = self._read(best.tx_gain_db, best.rx_gain_db + _STEP_DB)
            if math.isnan(reading.evm_db) or reading.evm_db >= best.evm_db + 2 * _IMPROVEMENT_DB:
                break
            best = reading
        return best

    def _highest_mcs(self, at: Reading) -> int | None:
        """Tries the highest MCS first, and then bisects. Returns None if no MCS works."""
        if self._carries(self._max_mcs, at):
            return self._max_mcs
        works = -1
        fails = self._max_mcs
        while fails - works > 1:
            mcs = (works + fails) // 2
            if self._carries(mcs, at):
                works = mcs
            else:
                fails = mcs
        return works if works >= 0 else None

    def _carries(self, mcs: int, at: Reading) -> bool:
        rng = np.random.default_rng(mcs)
        modulate = Modulator(self._profile, 2, low_papr=self._low_papr)
        size = max(slot_payload(self._profile, mcs), 1)
        packets = [rng.bytes(size) for _ in range(_BURSTS_IN_A_TRIAL)]
        bursts = [np.pad(modulate([packet], mcs), self._silence) for packet in packets]
        received = self._exchange(np.concatenate(bursts), at.tx_gain_db, at.rx_gain_db)
        return [data for data, _ in Demodulator(self._profile, "turbo")(received)] == packets

    def _exchange(self, samples: Array, tx_gain_db: float, rx_gain_db: float) -> Array:
        """Sends the samples, and returns what was received meanwhile."""
        for _ in range(_MAX_TRIES):
            heard = self._loop(samples, tx_gain_db, rx_gain_db)
            self._underflows += heard.underflows
            self._overflows += heard.overflows
            if not (heard.underflows or heard.overflows):
                break
        return self._loop.cut_to_burst(samples, heard.samples)

    def _read(self, tx_gain_db: float, rx_gain_db: float) -> Reading:
        burst = self._modulate([self._packet], MAX_MCS)
        received = self._exchange(np.pad(burst, self._silence), tx_gain_db, rx_gain_db)
        start, _ = self._silence
        level = received[start : start + len(burst)].var()
        peak = np.abs(received.view(np.float32)).max()
        # The first quarter of the silence is left out, as the receiver is still settling.
        noise = received[start // 4 : start].var()
        in_band_noise = (noise + _TINY) * self._profile.carriers / self._profile.fft_size
        evm = self._evm(received)
        snr = math.nan if math.isnan(evm) else max(level - noise, 0) / in_band_noise
        reading = Reading(tx_gain_db, rx_gain_db, _db(level), _db(peak**2), _db(snr), _db(evm))
        self._readings.append(reading)
        self._on_reading(reading)
        return reading

    def _evm(self, received: Array) -> float:
        """Returns the EVM as a ratio of powers, or NaN unless the whole burst was received."""
        results = Demodulator(self._profile, "slot", keep_symbols=True).bursts(received)
        _, slots = self._modulate.encode([self._packet], MAX_MCS)
        sent = np.concatenate(list(slots)).ravel()
        symbols = results[0].symbols if len(results) == 1 else None
        if symbols is None or results[0].is_truncated or len(symbols) > len(sent):
            return math.nan
        # A profile that asks for format 3 leaves out the padding of its last slot.
        sent = sent[: len(symbols)]
        return float(power(symbols - sent).mean() / power(sent).mean())

    def _diagnose(self, best: Reading | None) -> str:
        last = self._readings[-1]
        if self._underflows + self._overflows >= len(self._readings):
            return "this computer does not keep up with the radio; try a narrower profile"
        if best:
            return f"bursts are received, but at an EVM of {best.evm_db:.0f} dB no MCS works"
        if last.is_loud:
            return "clipping at the lowest gains; add attenuation"
        return (
            f"no signal up to a transmit gain of {last.tx_gain_db:g} dB; check the cable and its "
            "ports, or use less attenuation"
        )


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio + _TINY)
