"""The parts of the SoapySDR back end that need no driver."""

import time

import numpy as np
import pytest
import scipy.signal
from gnuradio import zakotfs
from gnuradio.zakotfs.radio.batch_writer import BatchWriter
from gnuradio.zakotfs.radio.down_converter import DownConverter
from gnuradio.zakotfs.radio.soapy_models import MODELS, choose_lo_offset, choose_rate
from hypothesis import given
from hypothesis import strategies as st

PROFILE = zakotfs.load_profile("narrow-15k")
RATES = {
    "hackrf": [(n * 1e6, n * 1e6) for n in range(1, 21)],
    "rtlsdr": [(225001, 300e3), (900001, 3.2e6)],
    "plutosdr": [(260e3, 61.44e6)],
    "bladerf": [(520834, 61.44e6)],
}


@given(st.sampled_from(sorted(RATES)), st.floats(10e3, 25e6), st.floats(30e6, 6e9))
def test_the_chosen_rate_exists_and_holds_the_signal(driver, band_hz, freq_hz):
    try:
        rate_hz = choose_rate(MODELS[driver], RATES[driver], band_hz)
    except zakotfs.InputError:
        assert band_hz > {"hackrf": 18e6, "rtlsdr": 2.16e6, "plutosdr": 4.95e6}[driver]
        return
    offset_hz = abs(choose_lo_offset(rate_hz, band_hz, freq_hz))
    assert any(low <= rate_hz <= high for low, high in RATES[driver])
    assert offset_hz + band_hz / 2 <= 0.45 * rate_hz + 1
    assert offset_hz > band_hz / 2 or (offset_hz == 0 and band_hz > 0.4 * rate_hz)


class Transmitter:
    """Takes part of each write, as drivers do, and has a queue without any limit."""

    def __init__(self):
        self.parts = []
        self.ends = []
        self.times_s = []

    def write(self, samples, ends_batch):
        self.parts.append(samples[:3000].copy())
        self.times_s.append(time.monotonic())
        if ends_batch and len(samples) <= 3000:
            self.ends.append(sum(map(len, self.parts)))
        return len(self.parts[-1])


@pytest.mark.parametrize("device_hz", [1.92e6, 2.1e6, 8e6 * 1.00008])
def test_a_batch_holds_its_whole_burst_and_ends_in_zeros_on_a_buffer(device_hz):
    device = Transmitter()
    writer = BatchWriter(device.write, 1.92e6, device_hz, 500e3, 4096, 8192)
    tone = np.exp(2j * np.pi * 100e3 / 1.92e6 * np.arange(5000)) * np.hanning(5000) * 0.9
    for _ in range(2):
        writer.put(tone.astype(np.complex64))
        writer.flush()
    assert writer.close(60)
    samples = np.concatenate(device.parts)
    assert all(end % 4096 == 0 and samples[end - 1] == 0 for end in device.ends)
    for batch in (samples[: device.ends[0]], samples[device.ends[1] : device.ends[2]]):
        # The whole of the tone's area lies at 100 + 500 kHz.
        area = abs(batch @ np.exp(-2j * np.pi * 600e3 / device_hz * np.arange(len(batch))))
        assert area / device_hz == pytest.approx(abs(tone).sum() / 1.92e6, rel=1e-3)


def test_a_deep_queue_does_not_fill_even_if_the_clock_is_slow():
    """A busy computer only writes later, so this bound holds at any load."""
    device = Transmitter()
    writer = BatchWriter(device.write, 1e5, 1e5, 0.0, 512, 0)
    began_s = time.monotonic()
    for _ in range(100):
        while writer.waiting_s > 0.012:
            assert time.monotonic() < began_s + 100
            time.sleep(0.002)
        writer.put(np.full(1000, 2, np.complex64))
    writer.flush()
    assert writer.close(60)
    written_s = np.cumsum([len(part) for part in device.parts]) / (1e5 * (1 - 200e-6))
    assert written_s[-1] > 1 and (written_s - (np.array(device.times_s) - began_s)).max() < 0.04
    assert np.concatenate(device.parts).real.max() < 1


def convert(packets, gap_s, start_hz, drift_hz_per_s=0.0, lead_s=0.03, snr_db=20):
    """Returns the packets that arrive through a down-converter, and the converter."""
    gap = round(gap_s * 1.92e6)
    bursts = [np.pad(zakotfs.modulate_burst([each], PROFILE, 8), (0, gap)) for each in packets]
    sent = np.pad(np.concatenate(bursts), (round(lead_s * 1.92e6), 400_000))
    stream = scipy.signal.resample_poly(sent, 5, 4)
    seconds = np.arange(len(stream)) / 2.4e6
    stream *= np.exp(2j * np.pi * (540e3 + start_hz + drift_hz_per_s * seconds / 2) * seconds)
    rms = 0.25 * 10 ** (-snr_db / 20) * (2.4e6 / 720e3 / 2) ** 0.5
    stream += np.random.default_rng(0).normal(0, rms, 2 * len(stream)).view(complex) + 0.3
    converter = DownConverter(2.4e6, 1.92e6, 540e3, 1, PROFILE, 480e3)
    receive = zakotfs.Demodulator(PROFILE, "slot")
    chunks = np.array_split(stream.astype(np.complex64), len(stream) // 16384)
    return [data for chunk in chunks for data, _ in receive(converter(chunk))], converter


@pytest.mark.parametrize(
    ("offset_hz", "lead_s"), [(-450e3, 0.01), (-135e3, 0.098), (110e3, 0.05), (240e3, 0.104)]
)
def test_the_burst_that_reveals_the_offset_arrives_once(offset_hz, lead_s):
    packet = np.random.default_rng(1).bytes(300)
    arrived, converter = convert([packet], 0, offset_hz, lead_s=lead_s, snr_db=8)
    assert arrived == [packet] and converter.offset_hz == pytest.approx(offset_hz, abs=500)


def test_a_drift_beyond_the_receivers_range_loses_no_burst():
    """The offset passes from 119 to 131 kHz, and the receiver alone loses those over 127 kHz."""
    rng = np.random.default_rng(2)
    packets = [rng.bytes(300) for _ in range(60)]
    arrived, converter = convert(packets, 0.045, 119e3, 4e3)
    assert arrived == packets and converter.offset_hz > 129e3
