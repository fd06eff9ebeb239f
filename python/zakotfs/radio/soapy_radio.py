"""The SoapySDR back end of `Radio`: one device, or one to transmit and another to receive.

Each device runs at a rate of its own, and the samples are resampled to and from the radio's. No
device's timestamps are used, so the radio's clock is the host's, and bursts leave as soon as those
before them have gone.
"""

import contextlib
import math
import threading
import time
from collections.abc import Iterator, Mapping

import numpy as np
import SoapySDR

from ..arrays import Array, as_complex64
from ..errors import InputError, check_choice
from ..recordings.meter import SignalMeter
from ..waveform.profile import Profile
from .batch_writer import POLL_S, BatchWriter
from .down_converter import DownConverter
from .interface import Capabilities, Direction, Event, EventKind, Radio, RadioError, Received
from .soapy_device import DRIVER_ERRORS, Device, find_one, soapy_errors
from .soapy_models import max_carrier_offset_hz
from .soapy_port import Port
from .soapy_reader import SoapyReader
from .usrp_settings import RadioSettings

# A thread that stays inside the driver for this long at closing is given up.
_THREAD_S = 2.0
# The whole of closing is given up after this long.
_CLOSE_S = 10.0
# A bladeRF's driver keeps a status for each batch until it is read. Two reads keep up with that.
_STATUS_READS = 2


class SoapyRadio(Radio):
    """Transmits with the settings `tx`, receives with `rx`, or does both, at exactly `rate_hz`.

    `band_hz` is the signal's bandwidth. With a `profile`, the receiver follows the carrier of that
    profile's bursts, and adds `offset_hz` and `measured_ppm` to `actual["rx"]`.
    """

    def __init__(
        self,
        rate_hz: float,
        band_hz: float,
        tx: RadioSettings | None,
        rx: RadioSettings | None,
        profile: Profile | None = None,
    ) -> None:
        self.rate_hz = rate_hz
        self.actual = {}
        self._opened_s = time.monotonic()
        self._devices: list[Device] = []
        self._ports: dict[Direction, Port] = {}
        self._writer: BatchWriter | None = None
        self._reader: SoapyReader | None = None
        # This lock is held while the receiver is being started or stopped.
        self._switching = threading.Lock()
        self._reported_underflows = 0
        self._meter = SignalMeter()
        # These are converted samples that have not been returned yet, and the time of the first.
        self._ready = np.zeros((0, 0), np.complex64)
        self._time = 0
        self._follows_gap = False
        given: dict[Direction, RadioSettings | None] = {"tx": tx, "rx": rx and rx.receiver()}
        sides = {direction: settings for direction, settings in given.items() if settings}
        try:
            with soapy_errors("set up the radio"):
                self._open(sides)
                self._set_up(sides, band_hz)
                self._start(sides, profile)
        except BaseException:
            with contextlib.suppress(RadioError):
                self.close()
            raise

    def _open(self, sides: Mapping[Direction, RadioSettings]) -> None:
        addresses = {direction: find_one(settings.args) for direction, settings in sides.items()}
        for direction, settings in sides.items():
            if not self._devices or addresses["tx"] != addresses["rx"]:
                self._devices.append(Device(addresses[direction]))
                _choose_references(self._devices[-1], settings)
            self._ports[direction] = Port(self._devices[-1], direction, settings.channels)
        # Different arguments can name one device, for which SoapySDR then returns the same object.
        is_shared = self._devices[0].soapy.this == self._devices[-1].soapy.this
        if len(sides) == 2 and is_shared and not self._devices[0].is_full_duplex:
            raise InputError(
                f"the {self._devices[0].model.name} cannot receive while it transmits. Add a "
                "second radio to receive, as in --rx-soapy driver=rtlsdr"
            )

    def _set_up(self, sides: Mapping[Direction, RadioSettings], band_hz: float) -> None:
        settings = next(iter(sides.values())).driver_settings
        known = [key for device in self._devices for key in device.setting_keys()]
        known += [key for port in self._ports.values() for key in port.stream_keys()]
        for key, value in settings.items():
            if key not in known:
                choices = ", ".join(dict.fromkeys(known)) or "none"
                raise InputError(f"the driver has no setting {key!r}; it lists {choices}")
            for device in self._devices:
                if key in device.setting_keys():
                    device.soapy.writeSetting(key, value)
        # The two directions of a device may share a clock, so both rates are set before either
        # is read back.
        for direction, port in self._ports.items():
            port.set_rate(band_hz, sides[direction].device_rate_hz)
        for direction, port in self._ports.items():
            actual = port.configure(sides[direction], band_hz)
            self.actual[direction] = {"rate_hz": self.rate_hz} | actual
        for port in self._ports.values():
            port.open_stream({key: settings[key] for key in port.stream_keys() if key in settings})
        gains = {direction: port.gain_range() for direction, port in self._ports.items()}
        self.capabilities = Capabilities(
            " and ".join(device.model.name for device in self._devices),
            has_timestamps=False,
            is_full_duplex=len(self._devices) == 2 or self._devices[0].is_full_duplex,
            rx_channels=sides["rx"].channels if "rx" in sides else 0,
            tx_channels=1 if "tx" in sides else 0,
            rx_gain_range_db=gains.get("rx", (0.0, 0.0)),
            tx_gain_range_db=gains.get("tx", (0.0, 0.0)),
        )

    def _start(self, sides: Mapping[Direction, RadioSettings], profile: Profile | None) -> None:
        if port := self._ports.get("rx"):
            reach_hz = max_carrier_offset_hz(sides["rx"].freq_hz)
            self._convert = DownConverter(
                port.rate_hz, self.rate_hz, port.signal_hz, len(port.channels), profile, reach_hz
            )
        if port := self._ports.get("tx"):
            port.activate()
            self._writer = BatchWriter(
                self._write,
                self.rate_hz,
                port.rate_hz,
                port.signal_hz,
                port.piece,
                port.model.transmit_queue_samples,
            )

    @contextlib.contextmanager
    def _streaming(self) -> Iterator[None]:
        """Turns a driver's exceptions into RadioError."""
        try:
            yield
        except DRIVER_ERRORS as error:
            raise RadioError(str(error)) from None

    def now(self) -> int:
        return self.to_samples(time.monotonic() - self._opened_s)

    def start_receiving(self, at: int | None = None, max_backlog_s: float = math.inf) -> None:
        """Starts the stream at once, whatever `at` is."""
        port = self._ports["rx"]
        with self._switching, self._streaming():
            port.activate()
            self._reader = SoapyReader(port, max_backlog_s)
        self._ready = np.zeros((len(port.channels), 0), np.complex64)
        self._time = self.now()

    def receive(self, most: int, timeout_s: float = 0.1) -> Received:
        """The times count the samples returned, because the length of a gap is unknown."""
        if not self._ready.size:
            self._refill(most, timeout_s)
        samples = self._ready[:, :most]
        self._ready = self._ready[:, most:]
        received = Received(as_complex64(samples), self._time, self._follows_gap)
        self._time += samples.shape[1]
        if samples.size:
            self._follows_gap = False
        return received

    def _refill(self, most: int, timeout_s: float) -> None:
        ratio = self._ports["rx"].rate_hz / self.rate_hz
        reader = self._reader
        piece = reader.take(round(most * ratio), timeout_s) if reader else None
        if piece is None:
            return
        if piece.follows_gap:
            self.overflows += 1
            self._follows_gap = True
        chunk = as_complex64(piece.samples.T if len(piece.samples) > 1 else piece.samples[0])
        self._meter.add(chunk)
        self.clipped_samples = round(self._meter.clipped / ratio)
        self._ready = np.atleast_2d(self._convert(chunk).T)
        offset_hz = self._convert.offset_hz
        if offset_hz is not None:
            actual = self.actual["rx"]
            actual["offset_hz"] = offset_hz
            # A receiver whose oscillator is fast finds the signal below its own frequency.
            actual["measured_ppm"] = actual["ppm"] - offset_hz / actual["freq_hz"] * 1e6

    def stop_receiving(self) -> None:
        with self._switching, self._streaming():
            if self._reader:
                if not self._reader.stop(_THREAD_S):
                    raise RadioError("its driver does not answer")
                self._reader = None
                self._ports["rx"].deactivate()

    def send(self, samples: Array, at: int | None = None) -> None:
        """Sends the burst after those before it, whatever `at` is."""
        if not self._writer:
            raise ValueError("this radio was opened only to receive")
        self._writer.put(samples)

    def waiting_s(self) -> float | None:
        return self._writer.waiting_s if self._writer else None

    def flush(self) -> None:
        if self._writer:
            self._writer.flush()

    def _write(self, samples: Array, ends_batch: bool) -> int:
        port = self._ports["tx"]
        flags = SoapySDR.SOAPY_SDR_END_BURST if ends_batch else 0
        with self._streaming():
            count = port.soapy.writeStream(
                port.stream, [samples], len(samples), flags, timeoutUs=round(POLL_S * 1e6)
            ).ret
            # A bladeRF's driver times its wait by the receiver's clock, which must be running.
            if ends_batch and port.model.keeps_statuses and self._reader:
                for _ in range(_STATUS_READS):
                    port.soapy.readStreamStatus(port.stream, timeoutUs=0)
        # An underflow between batches is normal, and some drivers report it at the next write.
        if count < 0 and count not in (SoapySDR.SOAPY_SDR_TIMEOUT, SoapySDR.SOAPY_SDR_UNDERFLOW):
            raise RadioError(
                f"the {port.model.name}'s driver reports {SoapySDR.errToStr(count)}, as when the "
                "radio is unplugged"
            )
        return max(int(count), 0)

    def events(self, timeout_s: float = 0.0) -> list[Event]:
        if not self._writer:
            return []
        if timeout_s:
            time.sleep(timeout_s)
        self._writer.check()
        count = self._writer.underflows - self._reported_underflows
        self._reported_underflows += count
        return [Event(EventKind.UNDERFLOW)] * count

    def set_gain(self, direction: Direction, gain_db: float) -> None:
        # Asking for the gain in force keeps the way in which it is shared among the stages.
        port = self._ports[direction]
        with self._streaming():
            if gain_db != port.gains()["gain_db"]:
                port.set_gain(gain_db)

    def close(self) -> None:
        """Turns the transmitter off even after a failure, and even if Ctrl-C is pressed again."""
        failures: list[Exception] = []
        done = threading.Event()

        def shut_down() -> None:
            for stop in (self._stop_transmitter, self._stop_receiver):
                try:
                    stop()
                except DRIVER_ERRORS as error:
                    failures.append(error)
            if not failures:
                self._release()
            done.set()

        threading.Thread(target=shut_down, daemon=True).start()
        deadline_s = time.monotonic() + _CLOSE_S
        while not done.is_set() and time.monotonic() < deadline_s:
            with contextlib.suppress(KeyboardInterrupt):
                done.wait(deadline_s - time.monotonic())
        if failures or not done.is_set():
            raise RadioError(str(failures[0]) if failures else "its driver does not answer")

    def _stop_transmitter(self) -> None:
        port = self._ports.get("tx")
        if port is None or port.stream is None:
            return
        is_writer_out = not self._writer or self._writer.close(_THREAD_S)
        with contextlib.suppress(*DRIVER_ERRORS):
            port.set_gain(port.gain_range()[0])
        if not is_writer_out:
            # Closing the stream would free the buffers that the writer is still using.
            port.deactivate()
            raise RadioError("its driver does not answer")
        port.close_stream()

    def _stop_receiver(self) -> None:
        if "rx" in self._ports:
            self.stop_receiving()
            self._ports["rx"].close_stream()

    def _release(self) -> None:
        self._ports.clear()
        while self._devices:
            self._devices.pop().close()


def _choose_references(device: Device, settings: RadioSettings) -> None:
    soapy = device.soapy
    if settings.clock_source:
        choices = soapy.listClockSources()
        soapy.setClockSource(_choice(device, "clock source", settings.clock_source, choices))
    if settings.time_source:
        choices = soapy.listTimeSources()
        soapy.setTimeSource(_choice(device, "time source", settings.time_source, choices))


def _choice(device: Device, what: str, name: str, choices: tuple[str, ...]) -> str:
    if not choices:
        raise InputError(f"the {device.model.name}'s driver cannot choose a {what}")
    return check_choice(what, name, choices)
