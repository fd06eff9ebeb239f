"""Finds the SNR for 70% throughput with two antennas, as in the PUSCH tests of 3GPP TS 38.104.

Usage: conformance.py [PACKETS], where PACKETS is the number sent at each SNR (default 100).
docs/antennas.md has the results, and says how this test differs from 3GPP's.
"""

import sys
from typing import NamedTuple

import numpy as np
from gnuradio import zakotfs

PROFILE = zakotfs.load_profile("20mhz")
PACKETS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
HARQ_ATTEMPTS = 4
HARQ_ROUND_TRIP_S = 8e-3
TARGET_THROUGHPUT = 0.7
SNR_STEP_DB = 1.5
BURST_POWER = 0.25**2  # A burst has an rms amplitude of 0.25.


class Case(NamedTuple):
    model: str
    doppler_hz: float
    mcs: int
    packet_bytes: int  # This is chosen so that a packet takes about one slot.
    allowed_snr_db: float  # 3GPP requires the target throughput at this SNR.


CASES = (
    Case("TDLB100", 400, 2, 680, -2.1),
    Case("TDLC300", 100, 16, 4800, 10.0),
    Case("TDLA30", 10, 20, 6200, 12.4),
)


def throughput(case: Case, snr_db: float) -> float:
    """Returns the number of packets delivered, divided by the number of bursts sent.

    Each packet meets a new channel, which goes on fading between its HARQ retransmissions.
    """
    channel = zakotfs.Channel(
        PROFILE.sample_rate_hz,
        PROFILE.bandwidth_hz,
        model=case.model,
        max_doppler_hz=case.doppler_hz,
        fading="jakes",
        snr_db=snr_db,
        signal_power=BURST_POWER,
        antennas=2,
    )
    demodulate = zakotfs.Demodulator(PROFILE, "turbo", antennas=2)
    round_trip_samples = round(HARQ_ROUND_TRIP_S * PROFILE.sample_rate_hz)
    rng = np.random.default_rng(0)
    delivered = 0
    bursts = 0
    for number in range(PACKETS):
        packet = rng.bytes(case.packet_bytes)
        channel.redraw()
        for attempt in range(HARQ_ATTEMPTS):
            burst = zakotfs.modulate_burst(
                [packet], PROFILE, case.mcs, block=number, attempt=attempt
            )
            burst = np.pad(burst, 3 * PROFILE.fft_size)
            bursts += 1
            if [data for data, _ in demodulate(channel(burst))] == [packet]:
                delivered += 1
                break
            channel(np.zeros(round_trip_samples - len(burst)))
    return delivered / bursts


def report(case: Case) -> str:
    """Lowers the SNR in steps until the target is missed, and interpolates in the last step."""
    snrs_db = [case.allowed_snr_db]
    throughputs = [throughput(case, case.allowed_snr_db)]
    while throughputs[-1] >= TARGET_THROUGHPUT:
        snrs_db.append(snrs_db[-1] - SNR_STEP_DB)
        throughputs.append(throughput(case, snrs_db[-1]))
    line = (
        f"{case.model}-{case.doppler_hz}, MCS {case.mcs}: "
        f"{throughputs[0]:.0%} at {case.allowed_snr_db} dB"
    )
    if len(snrs_db) == 1:
        return f"{line}, which misses the target"
    needed_db = np.interp(
        TARGET_THROUGHPUT, [throughputs[-1], throughputs[-2]], [snrs_db[-1], snrs_db[-2]]
    )
    return f"{line}; {TARGET_THROUGHPUT:.0%} at {needed_db:.1f} dB"


for case in CASES:
    print(report(case))
