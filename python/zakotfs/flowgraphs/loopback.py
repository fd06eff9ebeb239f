"""The flowgraph of `zakotfs loopback`: a transmitter, a simulated channel and a receiver."""

from collections.abc import Callable
from typing import Any

from ..arrays import Array
from ..blocks._plumbing.taps import ArraySink
from ..blocks.channel import channel
from ..channels.channel import Scenario
from ..receive.sync.synchronizer import LOOKAHEAD_SYMBOLS
from .reception import Reception
from .running import Flowgraph
from .sending import OnProgress, Transfer

# With a display, a short transfer is spread over this time. It would otherwise be over at once.
_WATCHED_S = 4.0


def run_loopback(
    transfer: Transfer,
    reception: Reception,
    scenario: Scenario,
    snr_db: float,
    seed: int,
    on_progress: OnProgress | None = None,
    on_samples: Callable[[Array], None] | None = None,
) -> dict[str, Any]:
    """Sends the file through a channel that is drawn anew for each burst, and returns the result.

    `on_samples` is called with each batch of samples that leaves the channel.
    """
    profile = transfer.profile
    fading = channel(
        profile.sample_rate_hz,
        profile.bandwidth_hz,
        **scenario.channel_settings,
        snr_db=snr_db,
        seed=seed,
        redraw=True,
    )
    # The receiver's interference canceller looks ahead, so it needs samples after the last burst.
    # So do a free numerology and a user's own channel, whose echoes may outlast the default gap.
    gap_s = None
    if scenario.impairments or scenario.paths or not profile.has_nr_prefix:
        gap_s = LOOKAHEAD_SYMBOLS / profile.spacing_hz
        if scenario.paths:
            gap_s += scenario.max_delay_s + fading.latency / profile.sample_rate_hz
    sender = transfer.transmitter(gap_s)

    def observe(samples: Array) -> None:
        reception.meter.add(samples)
        if on_samples:
            on_samples(samples)

    tap = ArraySink(observe, antennas=reception.antennas)
    graph = Flowgraph(sender, fading, reception.block, tap)
    graph.connect(sender, fading)
    graph.join(fading, reception.antennas, reception.block, tap)
    reception.connect_display(graph)
    sent = transfer.send(graph, sender, on_progress, _WATCHED_S if reception.display else 0.0)
    return reception.conclude() | sent
