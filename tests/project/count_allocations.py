"""Prints each kernel's allocations for 2 slots and for 12. A call's own are the same for both."""

import ctypes
import json
import sys

import numpy as np
from gnuradio import zakotfs
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.receive.equalize.equalizer import Equalizer
from gnuradio.zakotfs.receive.estimate.observations import observations
from gnuradio.zakotfs.receive.estimate.slot_estimator import SlotEstimator, new_choices
from gnuradio.zakotfs.receive.sync.synchronizer import Synchronizer
from gnuradio.zakotfs.waveform.layout import slot_layout
from gnuradio.zakotfs.waveform.packet import slot_bytes
from gnuradio.zakotfs.waveform.transforms import zak_transform

counter = ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")
profile = zakotfs.load_profile(sys.argv[1])
layout, synchronize = slot_layout(profile.slot_format), Synchronizer(profile)
estimator, equalizer = (kind(profile, layout.format) for kind in (SlotEstimator, Equalizer))
codec, transform = zakotfs.coding.SlotCodec(16, layout.symbols), zak_transform(profile.carriers, 1)
counts = {}
for slots in (12, 2, 12):
    payload = np.ones((slots, codec.payload_bytes), np.uint8)
    symbols = codec.encode(payload)
    frames = layout.assemble(symbols)
    estimate, variance = estimator(frames, {}), np.full(symbols.shape, 0.01, np.float32)
    burst = zakotfs.modulate_packet(bytes(slots * slot_bytes(profile)[16] - 4), profile, 16)
    cut = np.empty((13, 14, profile.fft_size), np.complex64)
    outputs = estimate.channel, estimate.frame_noise, np.empty(slots, _kernels.SLOT_REPORT)
    none = np.empty(0, np.complex64), *np.empty((2, 0), np.float32)
    calls = {
        "synchroniser": (synchronize._kernel.process, burst, burst[:0], cut),
        "estimator": (
            estimator._kernel.estimate,
            observations(profile, layout.format)(frames),
            *outputs,
            new_choices(1),
        ),
        "equalizer": (
            equalizer.kernel.equalize,
            frames,
            *outputs[:2],
            *none,
            symbols,
            variance,
            none[1],
            np.empty(slots, np.uint8),
        ),
        "encoder": (codec._kernel.encode, payload, 0, symbols),
        "decoder": (codec._kernel.decode, symbols, variance, 0, 40),
        "dfzt": (transform.dfzt, frames, frames),
    }
    for name, (kernel, *args) in calls.items():
        before = counter.value
        kernel(*args)
        counts.setdefault(name, []).append(counter.value - before)
print(json.dumps({name: values[1:] for name, values in counts.items()}))
