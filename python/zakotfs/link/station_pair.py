"""The two stations of a two-frequency link, joined by a simulated channel."""

from typing import Any

from ..radio.channel_relay import ChannelRelay
from ..waveform.profile import Profile
from .simulated_link import SimulatedLink


class StationPair(SimulatedLink):
    """The near end is 10.0.0.1 and fd00::1, and the far end is 10.0.0.2 and fd00::2."""

    def __init__(self, profile: Profile, channel_settings: dict[str, Any], snr_db: float) -> None:
        super().__init__(profile, channel_settings, {"near": [], "far": []})
        rate_hz = profile.sample_rate_hz
        for seed, (sender, receiver) in enumerate([("near", "far"), ("far", "near")], 1):
            channel = self._channel(seed)
            urls = self._url(sender), self._rx_urls(receiver)
            self.relays.append(ChannelRelay(channel, rate_hz, snr_db, *urls))
