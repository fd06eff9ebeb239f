"""The times that the hub and its stations agree on, and a station's view of the hub's clock."""

import math

from ..timers import SILENCE_S
from .messages import Beacon

# A node need not receive for this long before or after a burst of its own. The radio transmits
# zeros for 200 us before a burst while its switch and filters settle, and 100 us are margin.
TURNAROUND_S = 300e-6
# Each burst is followed by at least this much silence. The radio flushes its filters with 100 us of
# zeros, needs 20 us between two bursts, and starts the next with 200 us of zeros.
LEAST_GAP_S = 320e-6
# This is the longest reaction time that the hub allows for. It covers the longest lead of a USRP,
# 128 ms, with the time to decode a beacon on a busy host.
MAX_REACTION_S = 0.2
# The hub invites new stations at this interval, which takes 6% of the time at 720 kHz.
INVITATION_INTERVAL_S = 0.25
# The hub keeps a silent station's seat for this long, so that its session survives a fade.
SEAT_KEPT_S = 10.0

# Two clocks that are each 40 ppm off differ by 80 ppm, and the Doppler shift adds about 1 ppm.
_MAX_DRIFT = 100e-6
# The measured start of a burst moves by up to a cyclic prefix as its paths fade. This is twice
# the longest prefix of a built-in profile.
_JITTER_S = 50e-6
# The drift is measured over 2 to 4 s. A jitter of 2 us then causes an error of about 1 ppm.
_BASELINE_S = 2.0
# A shorter baseline than this gives a worse estimate than assuming no drift.
_LEAST_BASELINE_S = 0.25


class HubClock:
    """Follows one hub's clock, from the times that its beacons state and those of their arrival.

    `drift` is how much faster the local clock runs than the hub's, as a fraction.
    """

    def __init__(self) -> None:
        self.epoch = b""
        self.drift = 0.0
        self.heard_s = -math.inf
        self._hub_s = -math.inf
        # Each of these is a pair of the hub's time and the local time at an earlier beacon.
        self._older = self._newer = 0.0, 0.0

    def follow(self, beacon: Beacon, start_s: float) -> bool:
        """Returns whether to obey a beacon that began to arrive at `start_s`.

        While beacons keep coming, each must be of the same hub and arrive when its time says. That
        refuses a replay, even of a beacon that was missed. After a silence, the hub may have
        restarted or samples may have been lost, so any beacon but an old one of this hub will do.
        """
        hub_s = beacon.time_us * 1e-6
        is_same_hub = beacon.epoch == self.epoch
        elapsed_s = hub_s - self._hub_s
        if is_same_hub and elapsed_s <= 0:
            return False
        error_s = abs(start_s - self.heard_s - elapsed_s)
        if is_same_hub and error_s <= _JITTER_S + _MAX_DRIFT * elapsed_s:
            self._measure_drift(hub_s, start_s)
        elif start_s - self.heard_s > SILENCE_S:
            self._older = self._newer = hub_s, start_s
            self.drift = 0.0
        else:
            return False
        self.epoch = beacon.epoch
        self.heard_s = start_s
        self._hub_s = hub_s
        return True

    def local_s(self, offset_s: float) -> float:
        """Returns the local time that lies `offset_s` of the hub's time after the last beacon."""
        return self.heard_s + offset_s * (1 + self.drift)

    def _measure_drift(self, hub_s: float, local_s: float) -> None:
        if hub_s - self._newer[0] >= _BASELINE_S:
            self._older = self._newer
            self._newer = hub_s, local_s
        baseline_s = hub_s - self._older[0]
        if baseline_s >= _LEAST_BASELINE_S:
            drift = (local_s - self._older[1]) / baseline_s - 1
            self.drift = min(max(drift, -_MAX_DRIFT), _MAX_DRIFT)
