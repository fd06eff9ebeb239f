"""One direction of a SoapySDR device: its rate, frequency, filter, gain and stream.

An oscillator that is `ppm` fast runs both the LO and the sample clock at 1 + ppm / 1e6 times their
nominal values. Few drivers can correct that, so the LO is asked for a lower frequency, and the
resampler is given the true rate.
"""

from collections.abc import Mapping
from typing import Any

import SoapySDR

from ..errors import InputError, check_choice
from .interface import Direction
from .soapy_device import DIRECTIONS, Device
from .soapy_models import (
    Range,
    at_least,
    check_fit,
    choose_lo_offset,
    choose_rate,
    describe_ranges,
    max_carrier_offset_hz,
)
from .usrp_settings import RadioSettings

# The driver's tuning may miss by this much, which the digital mixer then makes up.
_TUNING_TOLERANCE_HZ = 1e3
# A stream is read and written in whole buffers of the driver, and at least this much at a time.
# Shorter pieces cost more calls, and longer ones add latency.
_PIECE_S = 0.003


class Port:
    """Call `set_rate`, `configure` and `open_stream` in that order, and then `activate`.

    `rate_hz` is the true rate of the device's samples, and `signal_hz` is the frequency at which
    the signal lies in them. `piece` is the number of samples to move in one call.
    """

    def __init__(self, device: Device, direction: Direction, channels: int = 1) -> None:
        self.soapy = device.soapy
        self.model = device.model
        self.direction = direction
        self.channels = list(range(channels))
        self.stream: Any = None
        self.rate_hz = 0.0
        self.signal_hz = 0.0
        self.piece = 0
        self._way = DIRECTIONS[direction]
        self._overall_db: float | None = None
        self._named_db: Mapping[str, float] = {}
        verb = "transmit" if direction == "tx" else "receive"
        if not device.channels(direction):
            raise InputError(f"the {self.model.name} cannot {verb}")
        if device.channels(direction) < channels:
            raise InputError(f"this {self.model.name} cannot {verb} on two channels")

    def rate_ranges(self) -> list[Range]:
        return _ranges(self.soapy.getSampleRateRange(self._way, 0))

    def frequency_ranges(self) -> list[Range]:
        # The overall range would include the RTL-SDR's correction in ppm, as if it were hertz.
        if "RF" in self.soapy.listFrequencies(self._way, 0):
            return _ranges(self.soapy.getFrequencyRange(self._way, 0, "RF"))
        return _ranges(self.soapy.getFrequencyRange(self._way, 0))

    def antennas(self) -> list[str]:
        return list(self.soapy.listAntennas(self._way, 0))

    def stage_ranges(self) -> dict[str, Range]:
        """Returns the range of each named gain stage, in dB."""
        names = self.soapy.listGains(self._way, 0)
        ranges = _ranges(self.soapy.getGainRange(self._way, 0, name) for name in names)
        return dict(zip(names, ranges, strict=True))

    def gain_range(self) -> Range:
        """Returns the range of the overall gain, in dB."""
        if steps := self.model.gain_steps_db.get(self.direction):
            stages = self.stage_ranges()
            return 0.0, sum(stages[name][1] for name in steps)
        return _ranges([self.soapy.getGainRange(self._way, 0)])[0]

    def stream_keys(self) -> list[str]:
        """Returns the keys of the arguments that the driver takes for a stream."""
        return [info.key for info in self.soapy.getStreamArgsInfo(self._way, 0)]

    def set_rate(self, band_hz: float, given_hz: float | None) -> None:
        rate_hz = choose_rate(self.model, self.rate_ranges(), band_hz, given_hz)
        for channel in self.channels:
            self.soapy.setSampleRate(self._way, channel, rate_hz)

    def configure(self, settings: RadioSettings, band_hz: float) -> dict[str, Any]:
        """Sets the gain, antenna, frequency and filter. Returns the settings in force."""
        nominal_hz = self.soapy.getSampleRate(self._way, 0)
        check_fit(self.model, nominal_hz, band_hz)
        speed = 1 + settings.ppm * 1e-6
        self.rate_hz = nominal_hz * speed
        self._choose_gain(settings.gain_db)
        if settings.antenna:
            antenna = check_choice("antenna", settings.antenna, self.antennas())
            for channel in self.channels:
                self.soapy.setAntenna(self._way, channel, antenna)
        freq_hz = settings.freq_hz
        offset_hz = choose_lo_offset(nominal_hz, band_hz, freq_hz, settings.lo_offset_hz)
        if settings.lo_offset_hz is None and not self._covers((freq_hz + offset_hz) / speed):
            offset_hz = -offset_hz
        self.signal_hz = freq_hz - speed * self._tune(freq_hz, (freq_hz + offset_hz) / speed)
        self._fit_filter(band_hz + 2 * (abs(offset_hz) + max_carrier_offset_hz(freq_hz)))
        antenna = self.soapy.getAntenna(self._way, 0)
        warning = f"no antenna port is selected; choose one of {', '.join(self.antennas())}"
        return {
            "device": self.model.name,
            "device_rate_hz": nominal_hz,
            "freq_hz": freq_hz,
            "antenna": antenna,
            "lo_offset_hz": offset_hz,
            "ppm": settings.ppm,
            "link_warning": warning if antenna == "NONE" else None,
            **self.gains(),
        }

    def gains(self) -> dict[str, Any]:
        """Returns the overall gain and that of each stage, as the driver states them."""
        names = self.soapy.listGains(self._way, 0)
        return {
            "gain_db": self.soapy.getGain(self._way, 0),
            "stage_gains_db": {name: self.soapy.getGain(self._way, 0, name) for name in names},
        }

    def set_gain(self, gain_db: float) -> None:
        """Sets the overall gain, in place of any named gains."""
        self._overall_db = gain_db
        self._named_db = {}
        self._apply_gains()

    def open_stream(self, args: Mapping[str, str]) -> None:
        defaults = self.model.receive_stream_args if self.direction == "rx" else {}
        self.stream = self.soapy.setupStream(
            self._way, SoapySDR.SOAPY_SDR_CF32, self.channels, {**defaults, **args}
        )
        # SoapyHackRF 0.3.3 loses or repeats samples if a call that spans two buffers times out.
        buffer = max(self.soapy.getStreamMTU(self.stream), 1)
        self.piece = buffer * -(-round(_PIECE_S * self.rate_hz) // buffer)

    def activate(self) -> None:
        code = self.soapy.activateStream(self.stream)
        if code:
            raise RuntimeError(f"its stream does not start ({SoapySDR.errToStr(code)})")
        # SoapyHackRF 0.3.3 switches its RF amplifier only while the stream runs.
        self._apply_gains()

    def deactivate(self) -> None:
        self.soapy.deactivateStream(self.stream)

    def close_stream(self) -> None:
        """Stops the stream. On a Pluto and a bladeRF, only closing it turns the transmitter off."""
        if self.stream is not None:
            try:
                self.deactivate()
            finally:
                self.soapy.closeStream(self.stream)
                self.stream = None

    def _choose_gain(self, given: float | Mapping[str, float] | None) -> None:
        """The default is the lowest gain to transmit, and the middle of the range to receive."""
        low_db, high_db = self.gain_range()
        self._overall_db = low_db if self.direction == "tx" else round((low_db + high_db) / 2)
        if isinstance(given, Mapping):
            stages = self.stage_ranges()
            self._named_db = {
                check_choice("gain stage", name, stages): gain_db for name, gain_db in given.items()
            }
            for name, gain_db in self._named_db.items():
                self._check_gain(f"{name} gain", gain_db, stages[name])
        elif given is not None:
            self._check_gain("gain", given, (low_db, high_db))
            self._overall_db = given
        for channel in self.channels:
            # Automatic gain control would change the level within a burst.
            if self.soapy.hasGainMode(self._way, channel):
                self.soapy.setGainMode(self._way, channel, False)
        self._apply_gains()

    def _check_gain(self, what: str, gain_db: float, limits: Range) -> None:
        low_db, high_db = limits
        if not low_db <= gain_db <= high_db:
            raise InputError(
                f"the {self.model.name}'s {what} is from {low_db:g} to {high_db:g} dB, "
                f"not {gain_db:g}"
            )

    def _apply_gains(self) -> None:
        shares = self._share_gain()
        for channel in self.channels:
            if not shares:
                self.soapy.setGain(self._way, channel, self._overall_db)
            for name, gain_db in {**shares, **self._named_db}.items():
                self.soapy.setGain(self._way, channel, name, gain_db)

    def _share_gain(self) -> dict[str, float]:
        """Shares the overall gain among the model's stages, in proportion to their ranges."""
        steps = self.model.gain_steps_db.get(self.direction)
        if not steps:
            return {}
        stages = self.stage_ranges()
        shares = {name: low_db for name, (low_db, _) in stages.items()}
        left_db = self._overall_db or 0.0
        _, span_db = self.gain_range()
        for name, step_db in steps.items():
            _, high_db = stages[name]
            wanted_db = left_db * high_db / span_db
            shares[name] = min(step_db * round(wanted_db / step_db), high_db)
            left_db = max(left_db - shares[name], 0.0)
            span_db -= high_db
        return shares

    def _covers(self, lo_hz: float) -> bool:
        return any(low <= lo_hz <= high for low, high in self.frequency_ranges())

    def _tune(self, freq_hz: float, lo_hz: float) -> float:
        """Tunes the LO, and returns its nominal frequency."""
        if self._covers(lo_hz):
            for channel in self.channels:
                self.soapy.setFrequency(self._way, channel, float(round(lo_hz)))
            tuned_hz = float(self.soapy.getFrequency(self._way, 0))
            if abs(tuned_hz - lo_hz) <= _TUNING_TOLERANCE_HZ:
                return tuned_hz
        raise InputError(
            f"the {self.model.name} cannot tune to {freq_hz / 1e6:g} MHz: its driver states "
            f"{describe_ranges(self.frequency_ranges())} MHz. Frequencies are in Hz, as in 915M"
        )

    def _fit_filter(self, width_hz: float) -> None:
        """Takes the narrowest analog filter that is `width_hz` wide, or as wide as the rate."""
        ranges = _ranges(self.soapy.getBandwidthRange(self._way, 0))
        if ranges and not self.model.sets_own_filter:
            for channel in self.channels:
                chosen_hz = at_least(ranges, min(width_hz, self.rate_hz))
                self.soapy.setBandwidth(self._way, channel, chosen_hz)


def _ranges(ranges: Any) -> list[Range]:
    return [(each.minimum(), each.maximum()) for each in ranges]
