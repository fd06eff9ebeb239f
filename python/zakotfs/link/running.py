"""A running station: the one loop that moves samples between any radio and the modem adapter.

A worker thread runs the protocol, serves the TUN device, modulates, and passes samples to and from
the radio. The caller's thread only shows the status. Where `pace_for` asks for it, reception has
two more threads (receive/pipeline.py). A back end's own threads serve its sockets or its driver.
"""

import gc
import os
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError
from ..radio.interface import (
    BURST_PREFIX_S,
    BURST_SUFFIX_S,
    SILENCE_S,
    Radio,
    RadioError,
    radio_failure,
)
from ..radio.stream_credit import STREAM_LEAD_S
from ..radio.timing import BurstSender
from ..receive.pipeline import Pace
from ..waveform.profile import Profile
from .modem_adapter import STEP_S, ModemAdapter
from .protocol.mac import Horizon
from .protocol.tdd.timing import TURNAROUND_S
from .status import RateMeter, without_samples
from .tun import Tun, TunError

_TICK_S = 0.05
_STATUS_INTERVAL_S = 1.0
# A working driver reports its own failure after SILENCE_S. One that is much later is stuck.
_STUCK_S = SILENCE_S + 3
# Every wait of a working radio is far shorter than this.
_STOP_S = 2.0
# After a stall, older samples than this are dropped. They are several round trips old, so the
# peer's ARQ has already sent their data again.
_MAX_BACKLOG_S = 0.1
# A radio without timestamps delivers buffers of up to about this length. Taking each in one step
# adds no latency, and saves processor time.
_UNTIMED_STEP_S = 0.008
# Optional turbo passes may bring the receiver up to this share of the time, by a design choice.
# With ZeroMQ, the channel and the other station usually need the same processor.
_HARDWARE_TURBO_LOAD = 0.5
_STREAM_TURBO_LOAD = 0.2
# Up to this bandwidth, a station needs well under one core.
_ONE_CORE_BANDWIDTH_HZ = 3e6
# A granted burst cannot be put off. So it is still tried while this share of the lead is left.
_LAST_CHANCE_SHARE = 0.25

NEEDS_TIMESTAMPS = (
    "--role needs a radio that starts each burst at a stated time, and with --soapy bursts leave "
    "whenever the driver takes them. Use --usrp, or leave out --role and give two frequencies"
)


class Timing(NamedTuple):
    """How bursts are handed to a kind of radio."""

    # A burst is handed over this long before its start. Late bursts raise that to `max_lead_s`.
    lead_s: float
    max_lead_s: float
    # The next burst is made when those already handed over end within the lead plus this time.
    ahead_s: float
    # Each burst starts with zeros for this long.
    prefix_s: float


# Hardware needs the next burst before the last one ends, so it is made two steps early. The lead
# covers the decoding and modulation of a burst, and may double four times.
HARDWARE = Timing(lead_s=0.008, max_lead_s=0.128, ahead_s=2 * STEP_S, prefix_s=BURST_PREFIX_S)
# A stream waits for the station, so each burst is made at the last moment.
STREAM = Timing(lead_s=STREAM_LEAD_S, max_lead_s=STREAM_LEAD_S, ahead_s=0.0, prefix_s=0.0)


def pace_for(profile: Profile, timing: Timing, is_scheduled: bool = False) -> Pace:
    """Returns how a station's receiver should use the processor with this kind of radio."""
    if timing is HARDWARE:
        return Pace(has_threads=True, sheds=True, turbo_load=_HARDWARE_TURBO_LOAD)
    # A stream waits for the station, so threads help only where one core is too slow.
    has_threads = profile.bandwidth_hz > _ONE_CORE_BANDWIDTH_HZ and len(os.sched_getaffinity(0)) > 1
    # Threads deliver a beacon later by the stream's clock, which would lengthen every round trip.
    return Pace(has_threads and not is_scheduled, sheds=False, turbo_load=_STREAM_TURBO_LOAD)


class RunningStation:
    """Runs the loop in a worker thread, so that no driver can hold up the status or Ctrl-C."""

    def __init__(self, modem: ModemAdapter, radio: Radio, timing: Timing, device: Tun) -> None:
        if modem.is_scheduled and not radio.capabilities.has_timestamps:
            raise InputError(NEEDS_TIMESTAMPS)
        self._modem = modem
        self._radio = radio
        self._timing = timing
        self._device = device
        self._sender = BurstSender(radio, timing.lead_s, timing.max_lead_s)
        self._prefix = radio.to_samples(timing.prefix_s)
        self._step_samples = modem.step
        if not radio.capabilities.has_timestamps:
            self._step_samples = radio.to_samples(_UNTIMED_STEP_S)
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._is_stopping = False
        self._error: Exception | None = None
        # The worker publishes these three, and the caller's thread only reads them.
        self._latest = self._snapshot()
        self._stepped_s = time.monotonic()
        self._received_s = time.monotonic()

    @property
    def is_working(self) -> bool:
        """Whether the worker may still use the radio or the TUN device, which must stay open."""
        return self._worker.is_alive()

    def stop(self) -> None:
        """Makes `run` return. It takes no lock, so a signal handler may call it."""
        self._is_stopping = True

    def run(self, seconds: float, show: Callable[[dict[str, Any]], None]) -> dict[str, Any]:
        """Calls `show` with the status each second, and returns the last one with a `diagnosis`."""
        deadline_s = time.monotonic() + seconds
        with_rates = RateMeter(time.monotonic())
        # A full garbage collection would visit every imported object, and stall the samples.
        gc.freeze()
        self._worker.start()
        try:
            while not (self._is_stopping or self._error) and time.monotonic() < deadline_s:
                time.sleep(_TICK_S)
                now_s = time.monotonic()
                if self._timing is HARDWARE and now_s - self._stepped_s > _STUCK_S:
                    self._error = RadioError("its driver does not answer")
                if now_s - with_rates.measured_s >= _STATUS_INTERVAL_S:
                    show(with_rates(self._status(), now_s))
        finally:
            silent_s = time.monotonic() - self._received_s
            self.stop()
            self._worker.join(_STOP_S)
        status = with_rates(without_samples(self._latest, silent_s), time.monotonic())
        return status | {"diagnosis": self._diagnosis(status)}

    def _status(self) -> dict[str, Any]:
        status = without_samples(self._latest, time.monotonic() - self._received_s)
        return status | {"problem": status["problem"] or self._device.problem()}

    def _diagnosis(self, status: dict[str, Any]) -> str | None:
        if isinstance(self._error, RadioError):
            return radio_failure(self._error)
        if isinstance(self._error, TunError):
            return str(self._error)
        if self._error:
            raise self._error
        if status["connections"]:
            return None
        return str(status["problem"] or "the far end was not heard")

    def _work(self) -> None:
        try:
            self._radio.start_receiving(max_backlog_s=_MAX_BACKLOG_S)
            while not self._is_stopping:
                self._step()
                if time.monotonic() - self._stepped_s > _TICK_S:
                    self._device.check()
                    self._latest = self._snapshot()
                    self._stepped_s = time.monotonic()
            self._radio.stop_receiving()
        except Exception as error:
            self._error = error
        self._modem.close()
        self._latest = self._snapshot()

    def _step(self) -> None:
        samples, start, _ = self._radio.receive(self._step_samples)
        if not samples.shape[1]:
            return
        self._received_s = time.monotonic()
        self._modem.receive(samples, start)
        self._sender.poll()
        if self._modem.is_scheduled:
            self._send_on_schedule(start + samples.shape[1])
        else:
            self._send_freely(start + samples.shape[1])

    def _send_freely(self, received: int) -> None:
        while self._sender.has_room(received, self._timing.ahead_s):
            sent = self._modem.poll()
            if not sent:
                break
            self._sender.send(self._modem.modulate(sent, self._prefix))

    def _send_on_schedule(self, received: int) -> None:
        radio = self._radio
        modem = self._modem
        suffix = radio.to_samples(BURST_SUFFIX_S)
        turnaround = radio.to_samples(TURNAROUND_S)
        while sent := modem.poll(self._horizon(received)):
            assert sent.start_s is not None
            start = (modem.origin or 0) + radio.to_samples(sent.start_s)
            # Rounding to samples may shorten the gap after the last burst by one.
            prefix = max(min(self._prefix, start - self._sender.schedule.free_at), 0)
            samples = modem.modulate(sent, prefix, suffix)
            self._sender.send_at(samples, start - prefix)
            modem.ignore(start - turnaround, start - prefix + len(samples) - suffix + turnaround)

    def _horizon(self, received: int) -> Horizon:
        """`received` is the radio's time at the end of the samples that have been received."""
        origin = self._modem.origin or 0
        rate_hz = self._radio.rate_hz
        now = self._radio.now()
        lead = self._sender.schedule.lead(now)
        usual_s = (now + lead + self._prefix - origin) / rate_hz
        if self._timing is STREAM:
            # The stream has been sent up to `usual_s`, and next goes one lead past `received`.
            return Horizon(usual_s, usual_s, (received + lead - origin) / rate_hz)
        soonest_s = usual_s - (1 - _LAST_CHANCE_SHARE) * lead / rate_hz
        return Horizon(soonest_s, usual_s, usual_s + self._timing.ahead_s)

    def _snapshot(self) -> dict[str, Any]:
        overflows = self._radio.overflows + self._modem.overflows
        status = self._modem.status() | {"overflows": overflows}
        if self._timing is HARDWARE:
            sent = self._sender.stats()
            status |= {key: sent[key] for key in ("late_bursts", "underflows", "lead_s")}
        return status
