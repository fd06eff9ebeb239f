"""Times each kernel alone, on the slots that the receiver finds in the workload's signal."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..coding.benchmark import ldpc_throughput_mbps
from ..receive.demodulator import Demodulator
from ..waveform.encoder import BurstEncoder
from ..waveform.transforms import zak_transform
from .workload import Workload

_SAMPLES = 1 << 20
# Each kernel is called repeatedly for this much CPU time.
_EACH_S = 0.15
# These are (K, N): the largest 5G NR code block at rates 1/3 and 0.85, and a short one.
_LDPC_CASES = ((8448, 25344), (8448, 9936), (1040, 2296))


def kernel_speeds(work: Workload, signal: Path) -> dict[str, float]:
    """Returns each kernel's speed, in millions of samples of signal per CPU-second."""
    profile = work.profile
    samples = work.read(signal, _SAMPLES)
    synchronize, chain, runs = Demodulator(profile, work.receiver, work.antennas).trace(samples)
    stages = chain.slots
    slots = sum(len(soft.symbols) for soft in runs)
    if not slots:
        return {}
    cut = np.empty(
        (slots + 1, work.antennas, profile.frames_per_slot, profile.fft_size), np.complex64
    )
    transform = zak_transform(profile.delay_bins, profile.doppler_bins)
    frames = np.concatenate([soft.frames.ravel() for soft in runs if soft.frames is not None])
    carriers = np.empty_like(frames)
    transform.idfzt(frames, carriers)
    encode = BurstEncoder(profile, work.burst_format)
    packet = work.packets()[:1]
    bursts = round(slots / encode(packet, work.mcs)[0].slots) or 1

    def on_runs(stage: Callable[[Any], Any]) -> Callable[[], None]:
        def call() -> None:
            for soft in runs:
                stage(soft)

        return call

    calls: dict[str, Callable[[], Any]] = {
        "synchroniser": lambda: synchronize(list(samples), cut),
        "dfzt": lambda: transform.dfzt(carriers, frames),
        "estimator": on_runs(lambda s: stages.estimate(s.run, s.frames)),
        "equalizer": on_runs(lambda s: stages.equalize(s.run, s.frames, s.estimate)),
        "equalizer_in_full": on_runs(
            lambda s: stages.equalizer(s.run)(s.frames, s.estimate.channel, s.estimate.frame_noise)
        ),
        "decoder": on_runs(chain.packets),
        "encoder": lambda: [list(encode(packet, work.mcs)[1]) for _ in range(bursts)],
        "idfzt": lambda: transform.idfzt(frames, carriers),
    }
    return {
        name: slots * profile.slot_samples * _calls_per_s(call) / 1e6
        for name, call in calls.items()
    }


def _calls_per_s(call: Callable[[], Any]) -> float:
    count = 0
    spent_s = 0.0
    start_s = time.thread_time()
    while spent_s < _EACH_S:
        call()
        count += 1
        spent_s = time.thread_time() - start_s
    return count / spent_s


def ldpc_speeds() -> list[dict[str, float]]:
    """Returns the LDPC decoder's throughput in information bits, for each code size."""
    return [{"k": k, "n": n, "mbps": ldpc_throughput_mbps(k, n, 0.5)} for k, n in _LDPC_CASES]
