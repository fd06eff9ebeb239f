"""After a pause or a loss, the sample streams restart with as much in flight as before."""

import pytest
from gnuradio.zakotfs.radio.stream_credit import StreamCredit
from hypothesis import given
from hypothesis import strategies as st

RATE_HZ = 10_000
LEAD = 50
TICK_S = 0.004


class Ring:
    """Each station's samples go to the next one, through a relay that runs in real time."""

    def __init__(self, stations):
        self.now_s = 0.0
        self.credits = [StreamCredit(RATE_HZ, 0.0) for _ in range(stations)]
        self.in_flight = [0] * stations

    def run(self, seconds, is_paused=False, to_lose=0):
        """Returns the samples that the first station received."""
        received = 0
        for _ in range(round(seconds / TICK_S)):
            self.now_s += TICK_S
            for index, credit in enumerate(self.credits):
                count = 0 if is_paused else min(self.in_flight[index - 1], round(TICK_S * RATE_HZ))
                self.in_flight[index - 1] -= count
                lost = min(count, to_lose)
                to_lose -= lost
                if count > lost:
                    credit.note_received(count - lost, self.now_s)
                    received += count - lost if index == 0 else 0
                else:
                    credit.note_silence(self.now_s)
                if credit.due:
                    self.in_flight[index] += credit.due
                    credit.note_sent(credit.due, self.now_s)
        return received


@given(st.integers(1, 2), st.floats(0, 4), st.floats(0.1, 20))
def test_a_pause_leaves_the_latency_as_it_was(stations, before_s, pause_s):
    ring = Ring(stations)
    ring.run(before_s)
    ring.run(pause_s, is_paused=True)
    ring.run(2)
    assert sum(ring.in_flight) == stations * LEAD
    assert ring.run(1) == pytest.approx(RATE_HZ)


@given(st.integers(1, 2), st.integers(2 * LEAD, 60 * LEAD), st.floats(0, 3))
def test_a_loss_restarts_the_stream_with_no_more_latency(stations, lost, pause_s):
    ring = Ring(stations)
    ring.run(0.5)
    ring.run(pause_s, is_paused=True)
    ring.run(10, to_lose=lost)
    assert 0 < sum(ring.in_flight) <= stations * LEAD
    assert all(ring.run(0.2) > 0 for _ in range(10))
