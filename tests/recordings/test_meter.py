"""The count of clipped samples, against its definition."""

import numpy as np
from gnuradio.zakotfs.recordings.meter import SignalMeter
from hypothesis import given
from hypothesis import strategies as st


@given(
    st.integers(0, 30_000), st.sampled_from([(), (2,)]), st.floats(0.05, 1), st.integers(0, 1000)
)
def test_clipped_samples_are_counted_wherever_they_lie(count, antennas, rms, seed):
    parts = np.random.default_rng(seed).normal(0, rms, (count, *antennas, 2)).clip(-1, 1)
    parts = parts.astype(np.float32)
    expected = (np.abs(parts) >= np.float32(0.98)).any(axis=-1).sum()
    meter = SignalMeter()
    meter.add(parts.view(np.complex64)[..., 0])
    assert meter.clipped == (expected if expected > 2 else 0)
