"""A hub and its stations on one simulated frequency."""

from typing import Any

from ..radio.star_relay import Spoke, StarRelay, Urls
from ..waveform.profile import Profile
from .simulated_link import SimulatedLink

# Station n is n times this far from the hub, so that each has its own timing advance.
SPACING_KM = 5
_LIGHT_KM_PER_S = 299_792
# The first uplink brings the hub its noise and its interference, so the others have none.
_NO_INTERFERENCE: dict[str, Any] = {"tones": (), "bands": (), "pulses": ()}


class HubNetwork(SimulatedLink):
    """The hub is 10.0.0.1 and fd00::1. The stations have the next addresses, and are hidden."""

    def __init__(
        self, profile: Profile, channel_settings: dict[str, Any], snr_db: float, stations: int
    ) -> None:
        names = [f"station{number}" for number in range(1, stations + 1)]
        roles = {"hub": ["--role", "hub"]} | {name: ["--role", "station"] for name in names}
        super().__init__(profile, channel_settings, roles)
        rate_hz = profile.sample_rate_hz
        spokes = []
        for number, name in enumerate(names, 1):
            downlink = self._channel(2 * number - 1)
            uplink = self._channel(2 * number, **({} if number == 1 else _NO_INTERFERENCE))
            delay = round(number * SPACING_KM / _LIGHT_KM_PER_S * rate_hz)
            spokes.append(Spoke(self._urls(name), downlink, uplink, delay))
        self.relays.append(StarRelay(self._urls("hub"), spokes, rate_hz, snr_db))

    def is_up(self) -> bool:
        """The hub must also know each station's addresses."""
        rows = self.status("hub").get("stations", [])
        known = [row for row in rows if row["addresses"]]
        return len(known) == len(self.names) - 1 and super().is_up()

    def _urls(self, name: str) -> Urls:
        return Urls(self._url(name), self._rx_urls(name))
