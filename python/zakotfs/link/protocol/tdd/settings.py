"""The settings that a hub and a station have in common."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from ipaddress import IPv4Interface, IPv6Interface

from ....errors import InputError, check_flag
from ....waveform.profile import Profile
from ..adaptation import Adaptation
from ..fair_queue import FairQueue
from ..handshake import Handshake
from ..mac import COUNTS, GIVE_UP_S, check_give_up
from ..pdus import check_callsign
from .air_time import AirTime
from .messages import Signer

Interface = IPv4Interface | IPv6Interface
# This bounds the hub's table, and lets an announcement fit one burst at MCS 0 in most cases.
MAX_ADDRESSES = 16


class Settings:
    """`interfaces` are the node's own IP addresses. The other arguments are those of `Station`."""

    def __init__(
        self,
        profile: Profile,
        key: bytes | None,
        interfaces: Sequence[Interface],
        callsign: str = "",
        mcs: int | None = None,
        give_up_s: float = GIVE_UP_S,
        entropy: Callable[[int], bytes] = os.urandom,
        low_papr: bool = False,
    ) -> None:
        if len(interfaces) > MAX_ADDRESSES:
            raise InputError(
                f"with --role, give up to {MAX_ADDRESSES} addresses, not {len(interfaces)}"
            )
        self.interfaces = tuple(interfaces)
        self.callsign = check_callsign(callsign)
        self.give_up_s = check_give_up(give_up_s)
        self.low_papr = check_flag("low_papr", low_papr)
        self.entropy = entropy
        self.air = AirTime(profile)
        self.signer = Signer(key)
        self._profile = profile
        self._key = key
        self._mcs = mcs
        self.new_adaptation()  # This checks the MCS now, and not when a station first joins.

    def new_handshake(self) -> Handshake:
        return Handshake(self._key, self.callsign, self.entropy)

    def new_adaptation(self) -> Adaptation:
        return Adaptation(self._profile, self._mcs, self.low_papr)

    def new_queue(self) -> FairQueue:
        return FairQueue(self.give_up_s / 2)

    def new_counts(self) -> Counter[str]:
        return Counter(dict.fromkeys(COUNTS, 0))
