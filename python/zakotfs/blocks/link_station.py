"""The GNU Radio block that is one station of a link."""

import os
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..arrays import Array
from ..errors import InputError
from ..link.modem_adapter import ModemAdapter
from ..link.protocol.keys import key_warning, read_key
from ..link.protocol.mac import GIVE_UP_S
from ..link.protocol.station import Station
from ..link.protocol.stream import MAX_PACKET_BYTES
from ..link.status import without_samples
from ..radio.stream_credit import StreamCredit
from ..receive.slot_receiver import check_antennas
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port
from ._plumbing.pdus import make_pdu, pdu_bytes

_IN = pmt.intern("in")
_OUT = pmt.intern("out")
_STATUS = pmt.intern("status")
_STATUS_INTERVAL_S = 1


class link_station(Block):
    """One station of a two-way link, with a continuous stream of samples in each direction.

    Packets that arrive as PDUs on `in` come out of the far station's `out`, in order and once. The
    block sends 5 ms of zeros, and then one sample for each that it receives. If no samples arrive
    for half a second, it sends some more to restart the stream, and later takes them back. After
    each second of samples, the `status` port gets the result of `stats`.

    Args:
        profile: A profile's name, the path of a YAML file, or a `Profile`.
        key_file: The file of the key that both stations share, from `zakotfs link keygen`.
        open: Whether to send in the clear and trust any sender. Give either this or `key_file`.
        callsign: A call sign to send in the clear, on connecting and each minute.
        mcs: The MCS of all data. By default it adapts to the channel.
        antennas: The number of receive antennas, and so of input streams.
        give_up_s: The time after which an undelivered packet is dropped.
        low_papr: Whether to reduce the crest factor as far as each MCS allows, and scale each burst
            to just under full scale. That raises the mean power by up to 10 dB.

    Example::

        station = zakotfs.link_station("narrow-15k", open=True, callsign="N0CALL")
        graph.connect(source, station, sink)
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        key_file: str | os.PathLike[str] | None = None,
        *,
        open: bool = False,
        callsign: str = "",
        mcs: int | None = None,
        antennas: int = 1,
        give_up_s: float = GIVE_UP_S,
        low_papr: bool = False,
    ) -> None:
        if bool(key_file) == bool(open):
            raise InputError("give either key_file, or open=True to send in the clear")
        profile = load_profile(profile)
        antennas = check_antennas(antennas)
        key = read_key(key_file) if key_file else None
        station = Station(profile, key, callsign, mcs, give_up_s, low_papr=low_papr)
        self._modem = ModemAdapter(profile, station, self._deliver, antennas)
        self._credit = StreamCredit(profile.sample_rate_hz, time.monotonic())
        super().__init__([Port(np.complex64)] * antennas, [Port(np.complex64)], self._credit.lead)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._on_pdu)
        self.message_port_register_out(_OUT)
        self.message_port_register_out(_STATUS)
        self._status = self._modem.status()
        self._published_s = 0.0
        self._received_s = time.monotonic()
        warning = key_warning(key_file) if key_file else None
        if warning:
            self.logger.warn(warning)

    def stats(self) -> dict[str, Any]:
        """Returns the status of `zakotfs link`, without its rates.

        Once the flowgraph has stopped, this is the status at that moment.
        """
        silent_s = time.monotonic() - self._received_s if self.is_running else 0
        return dict(without_samples(self._status, silent_s))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # GNU Radio asks again every 250 ms while a block waits for input.
        can_send_alone = self._credit.due or self._credit.is_overdue(time.monotonic())
        return [0 if can_send_alone else 1] * ninputs

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (out,) = outputs
        available = min(map(len, inputs))
        if not available:
            self._credit.note_silence(time.monotonic())
        produced = self._transmit(out)
        consumed = 0
        while consumed < available and produced < len(out):
            count = min(self._modem.step, available - consumed, len(out) - produced)
            self._modem.receive(np.array([each[consumed : consumed + count] for each in inputs]))
            self._received_s = time.monotonic()
            self._credit.note_received(count, self._received_s)
            consumed += count
            produced += self._transmit(out[produced:])
        self._publish_status()
        return self.advance_items([consumed] * len(inputs), [produced])

    def _transmit(self, out: Array) -> int:
        """Writes the samples that are due, as far as they fit, and returns their number."""
        count = min(self._credit.due, len(out))
        if self._credit.sent < self._credit.lead:
            out[:count] = 0
        else:
            self._modem.transmit(out[:count])
        if count:
            self._credit.note_sent(count, time.monotonic())
        return count

    def _publish_status(self) -> None:
        status = self._modem.status()
        self._status = status
        if status["time_s"] < self._published_s + _STATUS_INTERVAL_S:
            return
        self._published_s = status["time_s"]
        self.message_port_pub(_STATUS, pmt.to_pmt(status | {"problem": status["problem"] or ""}))
        if status["problem"]:
            self.logger.warn(status["problem"])

    def _deliver(self, packet: bytes) -> None:
        self.message_port_pub(_OUT, make_pdu(packet))

    def _on_pdu(self, message: Any) -> None:
        try:
            self._modem.send(pdu_bytes(message, MAX_PACKET_BYTES))
        except InputError as error:
            self.logger.warn(f"PDU not sent: {error}")
