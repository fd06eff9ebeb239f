"""The explanation that a station gives when its link does not work."""

import enum
import math

from .timers import LOST_S, MAX_ROUND_TRIP_S


class Problem(enum.Enum):
    """A cause, with its message. The most specific causes come first."""

    HUB_IS_FULL = "the hub already has 8 stations"
    NOT_RECEIVED = "the far end does not receive this station"
    WRONG_KEY = "the far end has another key"
    PEER_IS_OPEN = "the far end is open, and this one has a key"
    PEER_IS_KEYED = "the far end has a key, and this one is open"
    OTHER_VERSION = "the hub speaks another version of the protocol"
    OTHER_HUB = "another hub uses this frequency"
    PEER_HAS_NO_ROLE = "a two-frequency station is received; start it with --role"
    PEER_IS_HUB = "a hub is received; start this station with --role station"
    OTHER_SESSION = "the only bursts received belong to another station's session"
    UNDECODED = "bursts are received, but they do not decode"


# The signs of these problems also appear briefly in a normal handshake or fade.
_MUST_PERSIST = {Problem.NOT_RECEIVED, Problem.OTHER_SESSION, Problem.UNDECODED}


class Symptoms:
    """The recent signs of each problem.

    Every node transmits several times a second, so the signs of a real problem keep coming. A
    problem is forgotten one second after its last sign.
    """

    def __init__(self) -> None:
        self._first_s = dict.fromkeys(Problem, -math.inf)
        self._last_s = dict.fromkeys(Problem, -math.inf)

    def note(self, problem: Problem, now_s: float) -> None:
        if now_s - self._last_s[problem] > LOST_S:
            self._first_s[problem] = now_s
        self._last_s[problem] = now_s

    def current(self, now_s: float) -> Problem | None:
        for problem in Problem:
            least_s = MAX_ROUND_TRIP_S if problem in _MUST_PERSIST else 0
            is_recent = now_s - self._last_s[problem] <= LOST_S
            if is_recent and self._last_s[problem] - self._first_s[problem] >= least_s:
                return problem
        return None
