"""Transmissions as independent radios record them, for the tests of following and alignment."""

import numpy as np
import soxr
from gnuradio import zakotfs
from helpers import gaussian

LEVEL = 0.25


def transmission(profile, packets, mcs=4, burst_format=1, gap=40):
    """Returns the samples of each burst, with `gap` zeros after it."""
    if burst_format == 1:
        bursts = [zakotfs.modulate_packet(packet, profile, mcs) for packet in packets]
    else:
        bursts = [zakotfs.modulate_burst([packet], profile, mcs) for packet in packets]
    return [np.pad(burst, (0, gap)) for burst in bursts]


def shifted(samples, frequency_hz, rate_hz):
    """`frequency_hz` is one value, or one for each sample."""
    return samples * np.exp(2j * np.pi * np.cumsum(frequency_hz / rate_hz + np.zeros(len(samples))))


def recorded(samples, profile, seed, snr_db=25, late=0, offset_hz=0, ppm=0):
    """A negative `late` starts the recording that many samples into the transmission."""
    rate_hz = profile.sample_rate_hz
    samples = np.pad(samples, (max(late, 0), 2000))[max(-late, 0) :].astype(np.complex64)
    if ppm:
        parts = soxr.resample(samples.view(np.float32).reshape(-1, 2), 1, 1 + ppm * 1e-6)
        samples = np.ascontiguousarray(parts).view(np.complex64).ravel()
    noise_rms = LEVEL * 10 ** (-snr_db / 20) * np.sqrt(rate_hz / profile.bandwidth_hz)
    noise = noise_rms * gaussian(np.random.default_rng(seed), len(samples))
    return (shifted(samples, offset_hz, rate_hz) + noise).astype(np.complex64)


def in_chunks(samples, size=50_000):
    return iter(np.array_split(samples, len(samples) // size + 1))


def decoded(chunks, profile, antennas=1):
    demodulate = zakotfs.Demodulator(profile, antennas=antennas)
    silence = np.zeros((antennas, 32 * profile.fft_size))
    return [data for part in [*(c.T for c in chunks), silence] for data, _ in demodulate(part)]
