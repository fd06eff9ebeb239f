"""SoapySDR's real HackRF and RTL-SDR drivers over the stand-ins of radio/soapy, and the air."""

from pathlib import Path

import numpy as np
import scipy.signal
import soxr
from commands import ISOLATE, output_of, run_json

SOURCES = Path(__file__).parent / "radio" / "soapy"
HACKRF = "--soapy", "driver=hackrf"
RTLSDR = "--soapy", "driver=rtlsdr"


def build_stand_ins(folder):
    flags = [
        "-std=c++20",
        "-O1",
        "-fcx-limited-range",
        "-shared",
        "-fPIC",
        "-Wall",
        "-Wextra",
        "-Werror",
    ]
    (folder / "modules").mkdir()
    for name in ("libhackrf", "librtlsdr"):
        library = folder / f"{name}.so.0"
        output_of(["g++", *flags, SOURCES / f"{name}.cc", "-o", library])
    module = folder / "modules" / "untimed.so"
    output_of(["g++", *flags, SOURCES / "untimed.cc", "-lSoapySDR", "-o", module])
    return folder


class SoapyBench:
    """A transmitter runs first, `propagate` makes the air from what it sent, and a receiver runs.

    The stand-ins' clocks are slowed, so that a busy computer still keeps up with them.
    """

    def __init__(self, stand_ins, folder):
        self._stand_ins = stand_ins
        self._folder = folder
        self._air_hz = 0
        self.sent = folder / "sent.ci8"
        self.air = folder / "air.cf32"
        self.log = folder / "stand-in.log"

    def prefix(self, isolate=ISOLATE, **settings):
        files = {"sent": self.sent, "air": self.air, "log": self.log}
        settings = {"pace": 0.25, "air_hz": self._air_hz} | files | settings
        return [
            *isolate,
            "env",
            f"LD_LIBRARY_PATH={self._stand_ins}",
            f"SOAPY_SDR_PLUGIN_PATH={self._stand_ins / 'modules'}",
            *(f"STAND_IN_{key.upper()}={value}" for key, value in settings.items()),
        ]

    def run(self, *args, status=0, **settings):
        return run_json(*args, prefix=self.prefix(**settings), status=status)

    def settings(self):
        """The last value that a stand-in was given for each setting."""
        lines = self.log.read_text().splitlines(True) if self.log.exists() else []
        return {line.split()[0]: float(line.split()[1]) for line in lines if line[-1] == "\n"}

    def untimed(self, own, other, **more):
        """The arguments of a modelled full-duplex radio, which hears the one named `other`."""
        rings = {"send_to": self._folder / f"ring{own}", "hear_from": self._folder / f"ring{other}"}
        pairs = {"driver": "untimed", "pace": 0.25} | rings | more
        return ",".join(f"{key}={value}" for key, value in pairs.items())

    def transmitted(self):
        """What left the HackRF's antenna, without the silence before and after it."""
        samples = np.fromfile(self.sent, np.int8).astype(np.float32).view(np.complex64) / 128
        busy = np.flatnonzero(samples)
        return samples[busy[0] : busy[-1] + 1]

    def propagate(self, freq_hz, tx_ppm=0, rx_ppm=0, rx_rate_hz=2.4e6):
        """Writes the band around `freq_hz` at the receiver's true rate, with the LO's leakage."""
        settings = self.settings()
        speed = 1 + tx_ppm * 1e-6
        rate_hz = settings["rate"] * speed
        samples = np.pad(self.transmitted(), (round(0.03 * rate_hz), 10_000)) + np.float32(0.01)
        turns = (settings["lo"] * speed - freq_hz) / rate_hz * np.arange(len(samples))
        self._write(samples * np.exp(2j * np.pi * turns), rate_hz, freq_hz, rx_ppm, rx_rate_hz)
        self.log.unlink()

    def broadcast(self, file, freq_hz, *flags, rx_rate_hz=2.4e6):
        """Puts a file on the air from an ideal transmitter, by way of a recording."""
        recording = self._folder / "broadcast.sigmf-data"
        rate_hz = run_json("tx", file, "--out", recording, *flags)["rate_hz"]
        samples = np.pad(np.fromfile(recording, np.complex64), round(0.03 * rate_hz))
        self._write(samples, rate_hz, freq_hz, 0, rx_rate_hz)

    def _write(self, samples, rate_hz, freq_hz, rx_ppm, rx_rate_hz):
        parts = samples.astype(np.complex64).view(np.float32).reshape(-1, 2)
        (0.5 * soxr.resample(parts, rate_hz, rx_rate_hz * (1 + rx_ppm * 1e-6))).tofile(self.air)
        self._air_hz = freq_hz


def centre_hz(samples, rate_hz):
    """The mean frequency of the samples' power."""
    hertz, density = scipy.signal.welch(samples, rate_hz, nperseg=1024, return_onesided=False)
    return hertz @ density / density.sum()
