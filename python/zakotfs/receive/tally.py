"""Accumulates the measurements and channel conditions of consecutive slots of one burst."""

from ..arrays import Array
from ..waveform.burst import Burst
from ..waveform.profile import Profile
from .conditions import Conditions
from .findings import Evidence, findings
from .slot_receiver import SoftSlots
from .statistics import noise_and_power, received_power, slot_measures, summarise

# The signal counts as at least this share of the received power (-30 dB), as in the reported SNR.
_LEAST_SIGNAL = 1e-3


class Tally:
    """The slots that one report covers: a whole burst, or the part that completed some packets."""

    def __init__(self, profile: Profile, antennas: int) -> None:
        self._profile = profile
        self._antennas = antennas
        self._measures: list[list[float]] = []
        self._conditions: list[tuple[Conditions, float]] = []
        self._priors: list[Array] = []
        self._frames = 0

    @property
    def slots(self) -> int:
        return len(self._measures)

    def add(self, soft: SoftSlots, rows: range) -> None:
        """Adds the slots `rows` of `soft`."""
        statistics = soft.statistics[rows.start : rows.stop]
        self._measures += slot_measures(statistics)
        self._frames += len(rows) * soft.run.slot_format.shape[0]
        if soft.estimate and soft.estimate.priors is not None and soft.estimate.priors.dtype.names:
            self._priors.append(soft.estimate.priors[rows.start : rows.stop])
        if soft.run.conditions:
            received = received_power(statistics).ravel().tolist()
            by_row = soft.run.pick(soft.run.conditions, rows.start, rows.stop)
            self._conditions += [(found, received[row]) for row, found in by_row.items()]

    def means(self) -> list[float]:
        """Returns the mean of `slot_measures` over the slots."""
        return [sum(column) / self.slots for column in zip(*self._measures, strict=True)]

    def summarise(self, burst: Burst) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the measurements and the findings. There must be at least one slot."""
        rows = self.slots * self._antennas
        drift_hz = sum(found.drift_hz for found, _ in self._conditions) / rows
        measured = summarise(self._profile, self._measures, burst.cfo_hz + drift_hz)
        evidence = Evidence(
            rows=rows,
            frames=self._frames,
            conditions=self._conditions,
            signal_power=self._signal_power() if self._conditions else 0.0,
            doppler_spread_hz=measured["doppler_spread_hz"],
            priors=self._priors,
        )
        return measured, findings(self._profile, evidence)

    def _signal_power(self) -> float:
        """Returns the mean power of the wanted signal, over the slots and the antennas."""
        powers = [
            max(received - noise, _LEAST_SIGNAL * received)
            for noise, received in noise_and_power(self.means())
        ]
        return sum(powers) / len(powers) + 1e-36
