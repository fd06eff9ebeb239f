"""The map: which waveform carries more, at each pair of a delay and a Doppler shift.

In each cell, each waveform gets the profile that `design_profile` gives for that delay and Doppler.
Whole bursts pass through a COST 207 channel whose last tap is scaled to that delay, and through the
synchroniser and the `turbo` receiver. The rate in b/s/Hz is

    (1 - packet error rate) * payload bits / (the burst's duration * the occupied bandwidth)

at the highest MCS that loses at most a tenth of its bursts. The search for that MCS is a staircase
that starts from the designer's expectation. Its result is then measured on fresh seeds.
"""

import csv
import io
import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..channels.channel import Scenario, path_profile
from ..channels.cost207 import COST207
from ..coding.mcs import MAX_MCS
from ..errors import InputError, check_choice, check_number
from ..output import replacing
from ..waveform.design.designer import design_profile, offer_of
from ..waveform.design.search import BANDWIDTH_LIMITS_HZ
from ..waveform.profile import Profile
from ..waveform.profiles import profile_to_mapping
from .burst_link import Traffic
from .search import BLER_LIMIT, Row, Steps, bler_interval
from .study import Outcome, run_searches
from .trial import Errors, Trial

FORMAT_VERSION = 1
WAVEFORMS = ("zak", "ofdm")
# One MCS step changes the rate by 6 to 15%, and the search can err by a step. A smaller lead than
# this is therefore called a tie.
TIE = 0.1
_RECEIVER = "turbo"
# A trial has this many bursts, which is also all that the search spends on a hopeless MCS.
_TRIAL_BURSTS = 5
# If the fresh seeds lose more than this share, the search was lucky and the MCS is lowered.
_MOST_LOSS = 2 * BLER_LIMIT


@dataclass(frozen=True)
class MapSettings:
    """What a map sweeps, and what all its cells share. `bursts` is the number measured in each."""

    delays_s: Sequence[float]
    dopplers_hz: Sequence[float]
    bandwidth_hz: float
    tsnr_db: float
    model: str
    fading: str
    impairments: tuple[tuple[str, Any], ...]
    packet_bytes: int
    bursts: int
    seed: int

    def __post_init__(self) -> None:
        check_choice("channel model of a map", self.model, COST207)
        check_number("the bandwidth", self.bandwidth_hz, *BANDWIDTH_LIMITS_HZ)


class CellSearch:
    """Finds and measures one waveform's rate at one delay and one Doppler shift."""

    def __init__(
        self, settings: MapSettings, delay_s: float, doppler_hz: float, waveform: str
    ) -> None:
        self._settings = settings
        self._limits = delay_s, doppler_hz
        self._waveform = waveform
        self._traffic = Traffic(settings.packet_bytes, burst_format=2)
        last_tap_s = float(path_profile(settings.model, 0)[0].max())
        self._delay_scale = delay_s / last_tap_s
        self._scenario = Scenario(
            settings.model, 0.0, doppler_hz, "", last_tap_s, settings.fading, settings.impairments
        )

    def run(self) -> Steps[Row]:
        """Yields trials until it can return the row."""
        # A sweep takes every search to its first step at once, so the design must come after that.
        yield []
        settings = self._settings
        try:
            profile = design_profile(settings.bandwidth_hz, *self._limits, waveform=self._waveform)
        except InputError as error:
            return self._row() | {"refusal": str(error)}
        mcs = yield from self._highest_mcs(profile)
        most_lost = _MOST_LOSS * settings.bursts
        for stream in itertools.count(1):
            limit = most_lost if mcs else settings.bursts
            errors, _ = yield from self._send(profile, mcs, stream, settings.bursts, limit)
            if errors.failed <= limit:
                break
            mcs -= 1
        rate = self._traffic.rate(profile, mcs)
        per = errors.failed / settings.bursts
        low, high = bler_interval(errors.failed, settings.bursts)
        return self._row() | {
            "se": (1 - per) * rate,
            "se_low": (1 - high) * rate,
            "se_high": (1 - low) * rate,
            "mcs": mcs,
            "per": per,
            "heads_missed": errors.missed,
            "profile": profile_to_mapping(profile),
        }

    def _row(self) -> Row:
        """Returns the row of a waveform that has no profile for this cell."""
        delay_s, doppler_hz = self._limits
        row: Row = {"delay_s": delay_s, "doppler_hz": doppler_hz, "waveform": self._waveform}
        row |= dict.fromkeys(("se", "se_low", "se_high"), 0.0)
        return row | dict.fromkeys(("mcs", "per", "heads_missed", "profile", "refusal"))

    def _highest_mcs(self, profile: Profile) -> Steps[int]:
        """Climbs while the MCS passes, and descends while it fails. Returns 0 if none passes."""
        bursts = max(self._settings.bursts // 2, 1)
        most_lost = BLER_LIMIT * bursts
        # The MCS `passed` is known to pass, and `failed` to fail.
        passed = -1
        failed = MAX_MCS + 1
        mcs = offer_of(profile).mcs
        while failed - passed > 1:
            errors, sent = yield from self._send(profile, mcs, 0, bursts, most_lost)
            if errors.failed <= most_lost:
                passed = mcs
                step = 1
            else:
                failed = mcs
                # Losing every burst shows that the threshold is more than one step away.
                step = -2 if errors.failed == sent else -1
            mcs = min(max(mcs + step, passed + 1), failed - 1)
        return max(passed, 0)

    def _send(
        self, profile: Profile, mcs: int, stream: int, bursts: int, most_lost: float
    ) -> Steps[tuple[Errors, int]]:
        """Returns the errors and the bursts sent. It stops once more than `most_lost` are lost."""
        settings = self._settings
        common = self._scenario, profile, _RECEIVER, self._traffic, settings.tsnr_db, mcs
        errors = Errors()
        sent = 0
        while sent < bursts and errors.failed <= most_lost:
            count = min(_TRIAL_BURSTS, bursts - sent)
            seeds = settings.seed, stream, sent, count
            more = yield [Trial(*common, *seeds, delay_scale=self._delay_scale)]
            errors = Errors.total([errors, *more])
            sent += count
        return errors, sent


def run_map(
    settings: MapSettings,
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> Outcome:
    """Simulates the map. With a `folder`, it resumes from there and writes the results there."""
    cells = itertools.product(settings.delays_s, settings.dopplers_hz, WAVEFORMS)
    searches = [CellSearch(settings, *cell) for cell in cells]
    outcome = run_searches(searches, folder, workers, scheduler, on_progress)
    if folder:
        _write(map_document(settings, outcome.rows), folder)
    return outcome


def winner(zak: float, ofdm: float) -> str:
    """Returns `zak`, `ofdm` or `tie` for two rates, or `neither` if both are zero."""
    if not (zak or ofdm):
        return "neither"
    if zak > (1 + TIE) * ofdm:
        return "zak"
    return "ofdm" if ofdm > (1 + TIE) * zak else "tie"


def map_document(settings: MapSettings, rows: Sequence[Row]) -> dict[str, Any]:
    """Returns the content of map.json. The rows of a cell are Zak-OTFS's and then CP-OFDM's."""
    cells = [
        {
            "delay_s": zak["delay_s"],
            "doppler_hz": zak["doppler_hz"],
            "zak": zak["se"],
            "ofdm": ofdm["se"],
            "winner": winner(zak["se"], ofdm["se"]),
        }
        for zak, ofdm in zip(rows[0::2], rows[1::2], strict=True)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": vars(settings) | {"impairments": dict(settings.impairments)},
        "cells": cells,
        "rows": list(rows),
    }


def _write(document: dict[str, Any], folder: Path) -> None:
    from .map_plot import draw_map  # This imports matplotlib, which is slow.

    table = io.StringIO()
    writer = csv.DictWriter(table, list(document["cells"][0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(document["cells"])
    contents = {
        "map.json": json.dumps(document, indent=1).encode(),
        "map.csv": table.getvalue().encode(),
        "map.png": draw_map(document),
    }
    for name, content in contents.items():
        with replacing(folder / name) as file:
            file.write(content)
