"""Compares the bursts that `measure` receives with its known pattern.

The uncoded BER, the EVM and the SNR are each a ratio of two sums over n bursts, R = sum a / sum b.
Errors within one burst are correlated by fading, so the burst is the statistical sample, and the
ratio estimator's standard error is std(a - R b) / (mean(b) sqrt(n)).
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ..arrays import Array, power
from ..coding.hard_bits import bit_errors
from ..coding.mcs import mcs_parameters
from ..receive.burst_result import BurstResult
from ..receive.demodulator import Demodulator
from ..receive.slot_receiver import Receiver
from ..receive.statistics import ANTENNA_SNRS
from ..sim.search import bler_interval
from ..waveform.header import BLOCK_NUMBERS
from .plan import Case, Pattern

# A header's block number wraps at 256. Up to this many wraps are tried when a burst is identified,
# so the count survives the loss of 16 * 256 = 4,096 bursts in a row.
_MAX_WRAPS = 16

Row = dict[str, Any]
Interval = tuple[float, float, float]  # These are the estimate, and its lower and upper 95% bounds.


class _Tally(NamedTuple):
    """What one received burst adds to its row. The powers have an entry for each antenna."""

    bits: int
    bit_errors: int
    error_energy: float
    symbol_energy: float
    noise_power: tuple[float, ...]
    received_power: tuple[float, ...]
    has_arrived: bool


class Analyser:
    """Receives a stream, and keeps a tally for each burst of the pattern, by its number."""

    def __init__(self, pattern: Pattern, receiver: Receiver, antennas: int = 1) -> None:
        self.antennas = antennas
        self.tallies: dict[int, _Tally] = {}
        self.other_bursts = 0
        self._pattern = pattern
        self._demodulate = Demodulator(pattern.plan.profile, receiver, antennas, keep_symbols=True)
        self._next_number = 0

    def __call__(self, chunks: Iterable[Array]) -> None:
        """Continues the stream with chunks of shape `(n,)` or `(n, antennas)`."""
        for chunk in chunks:
            for result in self._demodulate.bursts(chunk.T):
                self._count(result)

    def finish(self) -> None:
        """Ends the stream, and counts the bursts that the receiver still held."""
        for result in self._demodulate.flush():
            self._count(result)

    def rows(self, sent: int) -> list[Row]:
        """Returns a row for each case, given that the pattern's first `sent` bursts were sent."""
        cases = self._pattern.cases
        return [self._row(case, range(i, sent, len(cases))) for i, case in enumerate(cases[:sent])]

    def _count(self, result: BurstResult) -> None:
        match = self._identify(result)
        if match is None or result.symbols is None:
            self.other_bursts += 1
            return
        number, sent = match
        sent = sent[: len(result.symbols)]
        bits_per_symbol = mcs_parameters(result.mcs)[0]
        self._next_number = number + 1
        self.tallies[number] = _Tally(
            bits=bits_per_symbol * len(sent),
            bit_errors=bit_errors(result.symbols, sent, bits_per_symbol),
            error_energy=float(power(result.symbols - sent).sum()),
            symbol_energy=float(power(sent).sum()),
            noise_power=result.noise_power,
            received_power=result.received_power,
            has_arrived=[data for data, _ in result.packets] == [self._pattern.packet(number)],
        )

    def _identify(self, result: BurstResult) -> tuple[int, Array] | None:
        """Returns a burst's number in the pattern and the symbols sent, or None if it is foreign.

        The block number leaves a few candidates, and the rest of the header decides among them.
        """
        if result.header is None:
            return None
        first = self._next_number + (result.header.block - self._next_number) % BLOCK_NUMBERS
        for number in range(first, self._pattern.count, BLOCK_NUMBERS)[:_MAX_WRAPS]:
            expected, symbols = self._pattern.encoded(number)
            if expected.header == result.header:
                return number, np.concatenate([slots.ravel() for slots in symbols])
        return None

    def _row(self, case: Case, numbers: range) -> Row:
        plan = self._pattern.plan
        tallies = [self.tallies[number] for number in numbers if number in self.tallies]
        arrived = len([tally for tally in tallies if tally.has_arrived])
        lost = len(numbers) - arrived
        per = lost / len(numbers)
        per_low, per_high = bler_interval(lost, len(numbers))
        burst_s = self._pattern.burst_samples(case) / plan.profile.sample_rate_hz
        rate_bps = 8 * plan.packet_bytes / burst_s
        snrs_db = [_snr_db(tallies, antenna) for antenna in range(self.antennas)]
        figures = {
            "per": (per, per_low, per_high),
            "ber": _ber(tallies),
            "evm_db": _in_db(_ratio([(t.error_energy, t.symbol_energy) for t in tallies])),
            "snr_db": max(snrs_db, key=lambda snr: np.nan_to_num(snr[0], nan=-math.inf)),
            "goodput_bps": [rate_bps * (1 - loss) for loss in (per, per_high, per_low)],
        }
        if self.antennas > 1:
            figures |= zip(ANTENNA_SNRS, snrs_db, strict=True)
        row: Row = case._asdict() | {
            "sent": len(numbers),
            "received": len(tallies),
            "packets_ok": arrived,
            "bits": sum(tally.bits for tally in tallies),
            "bit_errors": sum(tally.bit_errors for tally in tallies),
        }
        for key, values in figures.items():
            row |= zip((key, f"{key}_low", f"{key}_high"), values, strict=True)
        return row


def _ber(tallies: list[_Tally]) -> Interval:
    """The interval is never narrower than it would be if bit errors were independent."""
    ber, low, high = _ratio([(tally.bit_errors, tally.bits) for tally in tallies])
    bits = sum(tally.bits for tally in tallies)
    if not bits:
        return ber, low, high
    least, most = bler_interval(sum(tally.bit_errors for tally in tallies), bits)
    return ber, float(np.fmin(low, least)), float(np.fmin(np.fmax(high, most), 1))


def _snr_db(tallies: list[_Tally], antenna: int) -> list[float]:
    powers = [(tally.received_power[antenna], tally.noise_power[antenna]) for tally in tallies]
    return _in_db(_ratio([(received - noise, noise) for received, noise in powers]))


def _ratio(pairs: list[tuple[float, float]]) -> Interval:
    """Returns the ratio of two sums, and its 95% interval by Student's t. NaN means unknown."""
    numerators, denominators = np.reshape(pairs, (-1, 2)).T
    if not denominators.sum():
        return math.nan, math.nan, math.nan
    ratio = float(numerators.sum() / denominators.sum())
    count = len(pairs)
    if count < 2:
        return ratio, math.nan, math.nan
    deviation = np.std(numerators - ratio * denominators, ddof=1)
    standard_error = deviation / denominators.mean() / math.sqrt(count)
    margin = float(scipy.special.stdtrit(count - 1, 0.975) * standard_error)
    return ratio, max(ratio - margin, 0), ratio + margin


def _in_db(values: Iterable[float]) -> list[float]:
    return [10 * math.log10(value) if value > 0 else math.nan for value in values]
