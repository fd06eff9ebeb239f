"""The flowgraph of `zakotfs loopback`: a transmitter, a simulated channel and a receiver."""

from collections.abc import Mapping
from typing import Any

from ..blocks._plumbing.taps import ArraySink
from ..blocks.channel import channel
from ..channels.channel import Scenario
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from ..waveform.profile import Profile
from ..waveform.profiles import load_profile
from .reception import Reception
from .running import Flowgraph
from .sending import OnProgress, Transfer


def profile_for(scenario: Scenario) -> Profile:
    """Returns the scenario's built-in profile, with a wider pilot region if its delays need one."""
    profile = load_profile(scenario.profile)
    if scenario.max_delay_s <= profile.max_delay_s:
        return profile
    return profile.replace(name=f"{profile.name}, long strip", max_delay_s=scenario.max_delay_s)


def run_loopback(
    transfer: Transfer,
    reception: Reception,
    scenario: Scenario,
    impairments: Mapping[str, Any],
    snr_db: float,
    seed: int,
    on_progress: OnProgress | None = None,
) -> dict[str, Any]:
    """Sends the file through a channel that is drawn anew for each burst, and returns the result.

    `impairments` are further keyword arguments of the `channel` block.
    """
    profile = transfer.profile
    # The receiver's interference canceller looks ahead, so it needs samples after the last burst.
    # So does a free numerology, whose echoes may outlast the default gap.
    needs_gap = impairments or not profile.has_nr_prefix
    gap_s = LOOKAHEAD_SYMBOLS / profile.spacing_hz if needs_gap else None
    sender = transfer.transmitter(gap_s)
    fading = channel(
        profile.sample_rate_hz,
        profile.bandwidth_hz,
        **scenario.channel_settings,
        **impairments,
        snr_db=snr_db,
        seed=seed,
        redraw=True,
    )
    tap = ArraySink(reception.meter.add, antennas=reception.antennas)
    graph = Flowgraph(sender, fading, reception.block, tap)
    graph.connect(sender, fading)
    graph.join(fading, reception.antennas, reception.block, tap)
    sent = transfer.send(graph, sender, on_progress)
    return reception.conclude() | sent
