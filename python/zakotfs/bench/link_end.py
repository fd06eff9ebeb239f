"""Measures the receiving station of a link alone, in real time, during a download.

Two stations first run against each other through scenario I at 18 dB, as fast as they can. One
always has TCP segments to send, and the other answers every second segment with a TCP ACK. The
samples that reach the receiving station are recorded.

That station then runs again, alone and with the same session key, exactly as `zakotfs link` runs
it on hardware. A stand-in for the radio plays the recording by the wall clock and never waits. So
the station does all its work, and modulates its own bursts too, but no processor time goes to the
other station or to the channel. The radio's driver and the kernel's TCP are left out as well.
"""

import math
import random
import struct
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..channels.channel import SCENARIOS, Channel
from ..link.modem_adapter import ModemAdapter
from ..link.protocol.station import Station
from ..link.running import HARDWARE, RunningStation, pace_for
from ..link.tun import Tun
from ..radio.interface import Capabilities, Event, EventKind, Radio, Received
from ..receive.pipeline import Pace
from ..waveform.head import burst_level
from ..waveform.profile import Profile

_SCENARIO = "I"
_SNR_DB = 18
_KEY = bytes(range(32))
# A segment fills an Ethernet MTU. Its headers are those of IPv4 and of TCP with timestamps.
_PACKET_BYTES = 1500
_HEADER_BYTES = 52
# The sender's queue holds this many bits for each hertz of bandwidth, which is two full bursts.
_QUEUED_BITS_PER_HZ = 0.05
# The handshake and the first channel reports take under this time, which is not measured.
_SETTLE_S = 0.3
# A recording lasts at least this long after that, and has at most this many samples (420 MB).
_LEAST_S = 0.2
_MOST_SAMPLES = 50 << 20
# Samples take this many steps from one station to the other, which is about a radio's lead.
_STEPS_IN_FLIGHT = 4
_OVERLOAD_COUNTS = ("overflows", "slots_hurried", "bursts_shed")


def _tcp_packet(data_bytes: int) -> bytes:
    """Returns an IPv4 packet with a TCP segment whose only flag is ACK."""
    ip_header = struct.pack(">BxH5xB10x", 0x45, _HEADER_BYTES + data_bytes, 6)
    tcp_header = struct.pack(">12xBB18x", 8 << 4, 0x10)
    return ip_header + tcp_header + bytes(data_bytes)


class _Download:
    """Stands in for the receiving station's TUN device, and for the TCP receiver behind it."""

    def __init__(self) -> None:
        self.segments = 0
        self._acknowledged = 0
        self._ack = _tcp_packet(0)

    def write(self, packet: bytes) -> None:
        self.segments += 1

    def read(self) -> Iterator[bytes]:
        while self._acknowledged + 2 <= self.segments:
            self._acknowledged += 2
            yield self._ack

    def check(self) -> None:
        """Does nothing, because this device cannot be deleted."""

    def problem(self) -> None:
        """Returns nothing, because this device is never down."""

    def modem(self, profile: Profile, pace: Pace) -> ModemAdapter:
        """Returns the receiving station. Its entropy is seeded, so its session key repeats."""
        station = Station(profile, _KEY, entropy=random.Random(1).randbytes)
        return ModemAdapter(profile, station, self.write, 1, self.read, pace)


def _mbps(segments: int, seconds: float) -> float:
    return 8e-6 * segments * (_PACKET_BYTES - _HEADER_BYTES) / seconds


def record(profile: Profile, seconds: float, path: Path) -> float:
    """Saves what the receiving station receives, and returns the Mb/s of TCP data in it."""
    rate_hz = profile.sample_rate_hz
    total_s = min(_SETTLE_S + max(seconds, _LEAST_S), _MOST_SAMPLES / rate_hz)
    download = _Download()
    station = Station(profile, _KEY, entropy=random.Random(2).randbytes)
    sender = ModemAdapter(profile, station, lambda _: None, 1)
    ends = sender, download.modem(profile, Pace())
    settings = SCENARIOS[_SCENARIO].channel_settings
    settings |= {"fading": "jakes", "snr_db": _SNR_DB}
    settings["signal_power"] = burst_level(profile).signal_power
    channels = [Channel(rate_hz, profile.bandwidth_hz, **settings, seed=seed) for seed in (1, 2)]
    in_flight = [np.zeros((2, sender.step), np.complex64) for _ in range(_STEPS_IN_FLIGHT)]
    segment = _tcp_packet(_PACKET_BYTES - _HEADER_BYTES)
    settled_segments = 0
    with path.open("wb") as file:
        while sender.now_s < total_s:
            while 8 * sender.status()["queued_bytes"] < _QUEUED_BITS_PER_HZ * profile.bandwidth_hz:
                sender.send(segment)
            sent = in_flight.pop(0)
            received = [channel(row) for channel, row in zip(channels, sent[::-1], strict=True)]
            received[1].tofile(file)
            in_flight.append(np.empty_like(sent))
            for end, samples, out in zip(ends, received, in_flight[-1], strict=True):
                end.receive(samples[None])
                end.transmit(out)
            if sender.now_s <= _SETTLE_S:
                settled_segments = download.segments
    return _mbps(download.segments - settled_segments, sender.now_s - _SETTLE_S)


class _Playback(Radio):
    """A radio that plays a recording by the wall clock. It only checks the times of bursts."""

    def __init__(self, samples: Array, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.capabilities = Capabilities("playback")
        self.actual = {}
        self.position = 0
        self._samples = samples
        self._started_s = math.nan
        self._max_backlog_s = math.inf
        self._events: list[Event] = []

    def now(self) -> int:
        return self.to_samples(time.monotonic() - self._started_s)

    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        self._started_s = time.monotonic()
        self._max_backlog_s = max_backlog_s

    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        wait_s = (self.position + most - self.now()) / self.rate_hz
        follows_gap = -wait_s > self._max_backlog_s
        if follows_gap:
            self.overflows += 1
            self.position = self.now() - most
        elif wait_s > 0:
            time.sleep(wait_s)
        start = self.position
        self.position += most
        return Received(self._samples[None, start : start + most].copy(), start, follows_gap)

    def stop_receiving(self) -> None:
        """Does nothing, because the recording plays only while it is read."""

    def send(self, samples: Array, at: int | None = None) -> None:
        if at is not None and at < self.now():
            self._events.append(Event(EventKind.LATE, at))
        elif at is not None:
            self._events.append(Event(EventKind.SENT, at + len(samples)))

    def events(self, timeout_s: float = 0.0) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def close(self) -> None:
        """Does nothing, because there is no device."""


def play(profile: Profile, path: Path) -> dict[str, Any]:
    """Runs the receiving station on a recording.

    `cores` is the processor time for each second, and `mbps` is the TCP data that was delivered.
    `is_real_time` says that no samples were lost, and nothing but turbo passes was shed.
    """
    samples = np.fromfile(path, np.complex64)
    radio = _Playback(samples, profile.sample_rate_hz)
    download = _Download()
    modem = download.modem(profile, pace_for(profile, HARDWARE))
    for thread in threading.enumerate():
        if thread.name == "tables":
            thread.join()
    running = RunningStation(modem, radio, HARDWARE, cast(Tun, download))
    total_s = len(samples) / profile.sample_rate_hz
    marks: list[tuple[float, float, int]] = []
    backlogs_s: list[float] = []

    def watch() -> None:
        time.sleep(_SETTLE_S)
        marks.append((time.monotonic(), time.process_time(), download.segments))
        while radio.position < len(samples):
            backlogs_s.append(modem.demodulator.backlog_s)
            time.sleep(_LEAST_S / 10)
        marks.append((time.monotonic(), time.process_time(), download.segments))
        running.stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    status = running.run(2 * total_s + 1, lambda _: None)
    watcher.join(1)
    wall_s, cpu_s, segments = np.subtract(marks[-1], marks[0])
    counts = {key: status[key] for key in (*_OVERLOAD_COUNTS, "late_bursts")}
    return counts | {
        "mbps": _mbps(segments, wall_s),
        "cores": cpu_s / wall_s,
        "max_backlog_ms": 1e3 * max(backlogs_s, default=math.nan),
        "bursts_sent": status["blocks"] + status["repeats"],
        "is_real_time": not any(counts[key] for key in _OVERLOAD_COUNTS),
    }
