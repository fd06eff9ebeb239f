import os
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..arrays import Array
from ..errors import InputError
from ..link.protocol.keys import read_key
from ..link.protocol.station import GIVE_UP_S, Station
from ..link.protocol.stream import MAX_PACKET_BYTES
from ..link.modem_adapter import Transceiver
from ..receive.slot_receiver import check_antennas
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import Block, Port
from ._plumbing.pdus import make_pdu, pdu_bytes

_IN, _OUT, _STATUS = pmt.intern("in"), pmt.intern("out"), pmt.intern("status")


class link_station(Block):
    """One end of a two-way link: PDUs on `in` and `out`, and a continuous stream each way.

    It sends a lead of zeros, and then one sample for each that it receives. Give `key_file`, or
    else `open=True`. Each second of samples, `status` gets what `stats` gives.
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
    ) -> None:
        if bool(key_file) == bool(open):
            raise InputError("give either key_file, or open=True to send in the clear")
        profile, antennas = load_profile(profile), check_antennas(antennas)
        station = Station(
            profile, read_key(key_file) if key_file else None, callsign, mcs, give_up_s
        )
        self._transceiver = Transceiver(profile, station, self._deliver, antennas)
        self._lead = len(self._transceiver.lead())
        super().__init__([Port(np.complex64)] * antennas, [Port(np.complex64)], self._lead)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._on_pdu)
        self.message_port_register_out(_OUT)
        self.message_port_register_out(_STATUS)
        self._status, self._published_s = self._transceiver.status(), 0.0

    def stats(self) -> dict[str, Any]:
        """The status of `zakotfs link`, without its rates."""
        return dict(self._status)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(not self._lead)] * ninputs

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        (out,) = outputs
        if lead := self._lead:
            out[:lead], self._lead = 0, 0
            return lead
        count = min(len(out), *map(len, inputs))
        out[:count] = self._transceiver.exchange(np.array([each[:count] for each in inputs]))
        self._status = status = self._transceiver.status()
        if status["time_s"] >= self._published_s + 1:
            self._published_s = status["time_s"]
            self.message_port_pub(
                _STATUS, pmt.to_pmt(status | {"problem": status["problem"] or ""})
            )
            if status["problem"]:
                self.logger.warn(status["problem"])
        return self.advance(count)

    def _deliver(self, packet: bytes) -> None:
        self.message_port_pub(_OUT, make_pdu(packet))

    def _on_pdu(self, message: Any) -> None:
        try:
            self._transceiver.send(pdu_bytes(message, MAX_PACKET_BYTES))
        except InputError as error:
            self.logger.warn(f"PDU not sent: {error}")
